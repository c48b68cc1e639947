"""The look that all pictures share: a grid of panels, their names, and one legend."""

from types import ModuleType
from typing import TYPE_CHECKING, Any

from kalman_offline._support.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#999999")
BLUE, ORANGE, GREEN, RED = PALETTE[0], PALETTE[1], PALETTE[2], PALETTE[5]
INK, GREY, FAINT = "#30343a", "#7b828c", "#e8eaed"

MOST_PANELS = 48
_LONGEST_NAME = 40
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # users' names are not markup


def matplotlib(module: str = "") -> ModuleType:
    return import_extra(f"matplotlib.{module}".rstrip("."), "plot", "A picture")


def grid(
    panels: int, columns: int, x_label: str, *, shared: bool = True
) -> tuple["Figure", list["Axes"]]:
    """Make a figure, and its panels row by row. The lowest of each column carries the x axis."""
    rows = -(-panels // columns)
    size = (max(9, 4 * columns), 0.9 + rows * max(1.45, 3.6 / rows**0.6))
    figure: Figure = matplotlib("figure").Figure(size, layout="constrained", facecolor="white")
    cells = list(figure.subplots(rows, columns, sharex=shared, squeeze=False).flat)
    for spare in cells[panels:]:
        spare.remove()
    del cells[panels:]
    for axes in cells:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=8.5)
        axes.yaxis.get_offset_text().set(size=8, color=INK, x=1, ha="right")
        axes.grid(color=FAINT, linewidth=0.7)
        axes.set_axisbelow(True)
    for axes in cells[-columns:]:
        axes.tick_params(labelbottom=True)
        label_x(axes, x_label)
    return figure, cells


def label_x(axes: "Axes", text: str) -> None:
    axes.set_xlabel(shown(text), size=9.5, color=INK, **_LITERAL)


def name_panel(axes: "Axes", text: str, color: str = INK) -> None:
    axes.set_title(text, loc="left", y=1, pad=4, size=10, color=color, weight="bold", **_LITERAL)


def shown(name: str) -> str:
    """A user's name on one short line."""
    line = "".join(letter if letter.isprintable() else " " for letter in name)
    half = _LONGEST_NAME // 2
    return line if len(line) <= _LONGEST_NAME else f"{line[: half - 1]}…{line[-half:]}"


def finish(figure: "Figure", note: str = "") -> "Figure":
    """Add one legend for all panels, with each label once, and perhaps a note above them."""
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        handles.values(),
        handles.keys(),
        loc="outside lower center",
        ncols=max(
            1, int(figure.get_figwidth() / (0.6 + 0.065 * max(map(len, handles), default=0)))
        ),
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
