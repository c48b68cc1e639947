"""The look that all pictures share: the colours, a grid of panels, their names, and one legend."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any

from kalman_offline._support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.gridspec import GridSpec, SubplotSpec

# Each colour has one meaning in all pictures. They come from Okabe and Ito's palette, and those of
# the outputs from Tol's, which readers with any colour vision can tell apart.
ESTIMATED = "#0072b2"
PREDICTED = "#009e73"
MISSING = "#e69f00"
REJECTED = "#d55e00"
INK = "#30343a"  # the data, and text
GREY = "#7b828c"  # what the rest is compared with
OUTPUT_COLORS = ("#aa4499", "#999933", "#332288", "#88ccee", "#882255", "#cc6677")

MOST_PANELS = 48
LARGEST = 1e300  # matplotlib's own arithmetic overflows not far beyond this
_LONGEST_NAME = 40
_CLOSE_UP_INCHES = 2.9
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # users' names are not markup


def matplotlib(module: str = "") -> ModuleType:
    return import_extra(f"matplotlib.{module}".rstrip("."), "plot", "A picture")


def grid(
    panels: int, columns: int, x_label: str, *, shared: bool = True, close_ups: int = 0
) -> tuple[Figure, list[Axes]]:
    """Make a figure, and its panels row by row. Close-ups follow, in a row of their own."""
    rows = -(-panels // columns)
    heights = rows * [max(1.45, 3.6 / rows**0.6)]
    if close_ups:
        heights.append(_CLOSE_UP_INCHES)
    inches = (max(9, 4 * columns), 0.9 + sum(heights))
    figure: Figure = matplotlib("figure").Figure(inches, layout="constrained", facecolor="white")
    layout = figure.add_gridspec(len(heights), columns * max(1, close_ups), height_ratios=heights)
    cells = _add_panels(figure, _places(layout, 0, panels, columns), shared)
    lowest = cells[-columns:]
    if close_ups:
        cells += _add_panels(figure, _places(layout, rows, close_ups, close_ups), shared)
        lowest += cells[panels:]
    for axes in lowest:
        axes.tick_params(labelbottom=True)
        axes.xaxis.offsetText.set_visible(True)
        label_x(axes, x_label)
    return figure, cells


def _places(layout: GridSpec, first_row: int, panels: int, columns: int) -> list[SubplotSpec]:
    width = layout.ncols // columns
    positions = (divmod(panel, columns) for panel in range(panels))
    return [layout[first_row + row, k * width : (k + 1) * width] for row, k in positions]


def _add_panels(figure: Figure, places: list[SubplotSpec], shared: bool) -> list[Axes]:
    cells = [figure.add_subplot(place) for place in places]
    for axes in cells:
        if shared and axes is not cells[0]:
            axes.sharex(cells[0])
        axes.tick_params(labelbottom=not shared)
        axes.xaxis.offsetText.set_visible(not shared)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=8.5)
        axes.yaxis.get_offset_text().set(size=8, color=INK, x=1, ha="right")
        axes.grid(color=INK, alpha=0.09, linewidth=0.7)
        axes.set_axisbelow(True)
    return cells


def label_x(axes: Axes, text: str) -> None:
    axes.set_xlabel(shown(text), size=9.5, color=INK, **_LITERAL)


def name_panel(axes: Axes, text: str, color: str = INK) -> None:
    axes.set_title(text, loc="left", y=1, pad=4, size=10, color=color, weight="bold", **_LITERAL)


def shown(name: str) -> str:
    """A user's name on one short line."""
    line = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(line) <= _LONGEST_NAME:
        return line
    half = _LONGEST_NAME // 2
    return f"{line[: half - 1]}…{line[-half:]}"


def finish(figure: Figure, note: str = "") -> Figure:
    """Add one legend for all panels, with each label once, and perhaps a note above them."""
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    inches = [0.55 + 0.065 * len(label) for label in handles]
    fits_one_line = sum(inches) < figure.get_figwidth()
    columns = len(inches) if fits_one_line else int(figure.get_figwidth() / max(inches))
    legend = figure.legend(
        handles.values(),
        handles.keys(),
        loc="outside lower center",
        ncols=max(1, columns),
        frameon=False,
        fontsize=9,
        labelcolor=INK,
        columnspacing=1.5,
    )
    for text in legend.get_texts():
        text.set(**_LITERAL)
    if note:
        figure.suptitle(note, size=10, color=INK, **_LITERAL)
    return figure
