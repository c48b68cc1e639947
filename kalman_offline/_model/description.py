"""A model in a few lines, for its repr."""

from typing import Any

import numpy as np

from kalman_offline._model.column import column_entries, with_entries
from kalman_offline._model.prior import covariance_name, written_covariance
from kalman_offline._model.shorthand import count, describe
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, prior_mean, time_length

_MOST_ITEMS = 8


def describe_model(model: StateSpace) -> str:
    """Return the names, the clock, the noises and the prior."""
    lines = [f"Model({', '.join(_sizes_and_clock(model))})"]
    for name in ("states", "outputs", "inputs"):
        if getattr(model, name):
            lines.append(f"{name}: {_listed(getattr(model, name))}")
    if model.continuous is None:
        lines.append(f"Q: {_covariance(model.Q)}")
    else:
        lines.append(f"Q: {_covariance(model.continuous.Q)}, a density")
    lines.append(f"R: {_covariance(with_entries('R', model.R, column_entries(model)))}")
    lines.append(f"prior: {_prior(model)}")
    return "\n  ".join(lines)


def _sizes_and_clock(model: StateSpace) -> list[str]:
    facts = [count(len(model.states), "state"), count(len(model.outputs), "output")]
    if model.continuous is not None:
        facts.append("continuous")
    if model.dt is not None:
        facts.append(f"dt={model.dt:g}")
    length = time_length(model)
    if length is not None:
        facts.append(f"{'a period of ' * model.periodic}{count(length, 'step')}")
    return facts


def _prior(model: StateSpace) -> str:
    name = covariance_name(model)
    if np.isinf(np.diagonal(getattr(model, name))).all():
        return "diffuse"
    mean = _listed(prior_mean(model))
    return f"x{name[1]} = [{mean}], {name} = {_covariance(written_covariance(model))}"


def _covariance(P: Array) -> str:
    if P.ndim == 3:
        return f"{describe(P[0])} at each step"
    if len(P) == 1:
        return _listed(P[0])
    if np.triu(P, 1).any():
        return f"{describe(P)} with the diagonal [{_listed(np.diagonal(P))}]"
    return f"diag({_listed(np.diagonal(P))})"


def _listed(items: Any) -> str:
    texts = [_item(each) for each in items[:_MOST_ITEMS]]
    if len(items) > _MOST_ITEMS:
        texts.append("...")
    return ", ".join(texts)


def _item(item: object) -> str:
    if isinstance(item, complex) and item.imag == 0:
        item = item.real
    if isinstance(item, float | complex):
        return f"{item:.6g}"
    return str(item)
