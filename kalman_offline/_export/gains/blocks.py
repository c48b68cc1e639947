"""Independent blocks of a filter, such as the axes of a tracker.

The gains between two blocks are zero, and those of equal blocks are equal, but both only to
rounding. Here they are made so exactly, which lets the source leave them out or store them once.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from kalman_offline._export.gains.real_filter import RealFilter, usable
from kalman_offline._linalg.covariance import outer, variances
from kalman_online._core.record import Array

_NEGLIGIBLE = 1e-12  # a correlation, or a gain from one σ to another
_EQUAL = 1e-10


class Block(NamedTuple):
    states: Array
    outputs: Array


def _part(*indices: Array) -> Any:
    """The index of these rows, and perhaps columns, in every array of a stack."""
    return (..., *np.ix_(*indices))


def with_exact_blocks(filter_: RealFilter) -> RealFilter:
    """The same filter, with exact zeros between its blocks and exact copies among them."""
    blocks = _independent_blocks(filter_)
    if len(blocks) == 1:
        return filter_
    kinds = _by_equal_model(filter_, blocks)
    gains = filter_.gains
    state_std = usable(filter_.settled_state_std)
    innovation_std = usable(filter_.settled_innovation_std)

    def tidy_variances(variance: Array) -> Array:
        return _tidied(variance, state_std**2, kinds, lambda block: _part(block.states))

    def tidy_square(stack: Array, scale: Array) -> Array:
        return _tidied(stack, scale, kinds, lambda block: _part(block.outputs, block.outputs))

    gain_scale = state_std[:, None] / innovation_std
    whitener = _block_whitener(gains.whitener, blocks)
    tidied = dataclasses.replace(
        gains,
        K=_tidied(gains.K, gain_scale, kinds, lambda block: _part(*block)),
        S=tidy_square(gains.S, outer(innovation_std)),
        whitener=tidy_square(whitener, np.broadcast_to(1 / innovation_std, whitener.shape[1:])),
        variance_pred=tidy_variances(gains.variance_pred),
        variance_filt=tidy_variances(gains.variance_filt),
    )
    return dataclasses.replace(filter_, gains=tidied)


def _independent_blocks(filter_: RealFilter) -> list[Block]:
    """The connected parts of the graph whose vertices are the states and the outputs."""
    model = filter_.model
    K = filter_.gains.K
    S = filter_.gains.S
    state_std = np.nan_to_num(filter_.settled_state_std, posinf=0)
    innovation_std = usable(filter_.settled_innovation_std)
    # A prior or given gains may join what the model keeps apart, which shows in K and S.
    has_gain = abs(K).max(axis=0) * innovation_std > _NEGLIGIBLE * state_std[:, None]
    is_correlated = (abs(S) > _NEGLIGIBLE * outer(np.sqrt(abs(variances(S))))).any(axis=0)
    links = np.block(
        [
            [model.A.any(axis=0) | model.Q.any(axis=0), has_gain],
            [model.C.any(axis=0), model.R.any(axis=0) | is_correlated],
        ]
    )
    count, labels = connected_components(links, directed=False)
    of_state, of_output = np.split(labels, [len(state_std)])
    return [
        Block(np.flatnonzero(of_state == label), np.flatnonzero(of_output == label))
        for label in range(count)
    ]


def _by_equal_model(filter_: RealFilter, blocks: list[Block]) -> list[list[Block]]:
    """Only blocks with the same A and C may take each other's gains."""
    kinds: dict[object, list[Block]] = {}
    for block in blocks:
        A = filter_.model.A[_part(block.states, block.states)]
        C = filter_.model.C[_part(block.outputs, block.states)]
        kinds.setdefault((C.shape, A.tobytes(), C.tobytes()), []).append(block)
    return list(kinds.values())


def _tidied(
    stack: Array,
    scale: Array,
    kinds: list[list[Block]],
    entries_of: Callable[[Block], Any],
) -> Array:
    """Keep each block's own entries, or those of an earlier block that they equal."""
    tidied = np.zeros_like(stack)
    for blocks in kinds:
        distinct: list[Array] = []
        for entries in map(entries_of, blocks):
            own = stack[entries]
            slack = _EQUAL * scale[entries]
            equal = (each for each in distinct if _is_equal(own, each, slack))
            chosen = next(equal, own)
            if chosen is own:
                distinct.append(own)
            tidied[entries] = chosen
    return tidied


def _is_equal(one: Array, other: Array, slack: Array) -> bool:
    with np.errstate(invalid="ignore"):  # two diffuse variances
        is_near = abs(one - other) <= _EQUAL * np.minimum(abs(one), abs(other)) + slack
    return bool((is_near | (one == other)).all())


def _block_whitener(W: Array, blocks: list[Block]) -> Array:
    """A whitener with the same WᵀW, in which each block has its own rows."""
    separate = np.zeros_like(W)
    for block in blocks:
        if len(block.outputs):
            triangle = np.asarray(np.linalg.qr(W[:, :, block.outputs], mode="r"))
            signs = np.where(variances(triangle) < 0, -1, 1)
            separate[_part(block.outputs, block.outputs)] = signs[..., None] * triangle
    return separate
