"""Write a picture as PNG, SVG or PDF."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from kalman_offline._support.atomic import replacing
from kalman_offline.plot._canvas import matplotlib
from kalman_online import KalmanError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By suffix. Without a date, the same picture is the same file.
_METADATA: dict[str, dict[str, None]] = {
    ".png": {},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}


def check_path(path: str | os.PathLike[str]) -> None:
    """Raise now if the picture's format is unknown or matplotlib is missing, before long work.

    Args:
        path: Where the picture is to go.

    Raises:
        KalmanError: If the suffix is not .png, .svg or .pdf, or matplotlib is not installed.

    Example:
        >>> from kalman_offline import plot
        >>> plot.check_path("gains.svg")
    """
    if Path(path).suffix.lower() not in _METADATA:
        raise KalmanError(
            f"{path}: The name does not tell the picture's format. End it in .png, .svg or .pdf."
        )
    matplotlib("figure")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format that the suffix names. The file appears only when whole.

    Args:
        figure: Any matplotlib figure.
        path: A name that ends in .png, .svg or .pdf.

    Raises:
        KalmanError: If the suffix is another.
        OSError: If the file cannot be written.

    Example:
        >>> from kalman_offline import Model, design, plot
        >>> plot.save(plot.gains(design(Model(A=1, C=1, Q=1, R=4))), "gains.svg")
    """
    check_path(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as stream, matplotlib().rc_context({"svg.hashsalt": "kalman"}):
        figure.savefig(stream, format=suffix[1:], dpi=150, metadata=_METADATA[suffix])
