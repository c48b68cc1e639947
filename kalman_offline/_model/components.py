"""Which states belong together, and which a builder appended for its own purposes.

The builders record both in the states' names, so that stored schedules and files keep them too.
"""

import re
from typing import NamedTuple

import numpy as np

from kalman_offline._model.column import column_entries
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_SHARED_NOISE = re.compile(r"shared_noise_\d+(_lag\d+)*")
_MEMBER = re.compile(r"(?P<component>ar|season_[\d.e+]+)_(cos|sin|past)\d+")


class Component(NamedTuple):
    """Some states, which add `weights @ x[states]` to the outputs.

    For a regressor, that is further multiplied by the row's value in `column`. The weights of a
    state that no output sees directly, such as a slope, are zero.
    """

    name: str
    states: tuple[int, ...]
    weights: Array  # outputs × states: its columns of C, with any time axis in front
    column: str | None = None


def shared_noise_names(size: int) -> list[str]:
    """Return the names of the states that `models.correlated` appends."""
    return [f"shared_noise_{i + 1}" for i in range(size)]


def own_states(model: StateSpace) -> Array:
    """Return a mask that is False for the states that `models.correlated` appended."""
    return np.array([not _SHARED_NOISE.fullmatch(name) for name in model.states])


def components(model: StateSpace) -> tuple[Component, ...]:
    """Return the model's own states in groups: a season or an AR term is one, as is any other."""
    groups: dict[str, list[int]] = {}
    for state in np.flatnonzero(own_states(model)).tolist():
        name = model.states[state]
        member = _MEMBER.fullmatch(name)
        if member:
            name = member["component"]
        groups.setdefault(name, []).append(state)

    weights = model.C.copy()
    columns = {}
    for entry in column_entries(model):
        if entry.matrix == "C":
            weights[entry.output, entry.position] = entry.column.scale
            columns[entry.position] = entry.column.name
    return tuple(
        Component(name, tuple(states), weights[..., states], columns.get(states[0]))
        for name, states in groups.items()
    )
