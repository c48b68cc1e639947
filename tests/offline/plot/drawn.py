"""Read back what a figure shows."""

import numpy as np


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


def drawn(axes, label):
    """The points of the lines with this label, as x and y."""
    points = [line.get_xydata() for line in axes.lines if line.get_label() == label]
    return np.vstack([np.empty((0, 2)), *points]).T


def area(axes, label):
    (found,) = (each for each in axes.collections if each.get_label() == label)
    return [path.vertices for path in found.get_paths()]
