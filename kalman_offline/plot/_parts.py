"""What a picture shows of the state: each of the model's own states, but a season as one sum."""

from typing import NamedTuple

import numpy as np

from kalman_offline._model.components import Component, components
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


class Part(NamedTuple):
    """The signal `weights @ x[states]`. No weight is zero."""

    name: str
    states: Array
    weights: Array


def parts(model: StateSpace) -> list[Part]:
    return [part for component in components(model) for part in _parts_of(model, component)]


def _parts_of(model: StateSpace, component: Component) -> list[Part]:
    """A component is drawn as its sum if it adds the same one to every output that sees it."""
    states = np.array(component.states)
    rows = component.weights.reshape(-1, len(states))
    sums = np.unique(rows[rows.any(axis=1)], axis=0)
    is_one_state = model.states[states[0]] == component.name and len(states) == 1
    if is_one_state or len(sums) != 1:
        return [Part(model.states[i], np.array([i]), np.ones(1)) for i in states]
    weights = sums[0]
    return [Part(component.name, states[weights != 0], weights[weights != 0])]
