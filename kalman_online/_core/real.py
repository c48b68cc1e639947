"""Real forms of complex arrays, and the layout of matrices in compiled code."""

import math

import numpy as np

from kalman_online._core.record import Array


def padded_columns(*blocks: Array) -> Array:
    height, edges = blocks[0].shape[1], np.cumsum([0, *(M.shape[2] for M in blocks)])
    shape = max(map(len, blocks)), edges[-1], -(-height // 4) * 4
    room = np.zeros(math.prod(shape) + 8)  # to start on a cache line
    packed = room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
    for M, start, end in zip(blocks, edges, edges[1:], strict=False):
        packed[:, start:end, :height] = M.swapaxes(1, 2)
    return packed


def real_vector(v: Array) -> Array:
    return np.ascontiguousarray(v).view(np.float64)


def real_matrix(M: Array) -> Array:
    """The real matrix that acts on `real_vector(v)` as M acts on v."""
    if not np.iscomplexobj(M):
        return M
    real = np.empty((*M.shape[:-2], 2 * M.shape[-2], 2 * M.shape[-1]))
    real[..., 0::2, 0::2] = real[..., 1::2, 1::2] = M.real
    real[..., 1::2, 0::2], real[..., 0::2, 1::2] = M.imag, -M.imag
    return real


def complex_matrix(real: Array, *, hermitian: bool = False) -> Array:
    """The inverse of `real_matrix`."""
    M = real[..., 0::2, 0::2].astype(complex)
    imaginary = real[..., 1::2, 0::2]
    M.imag = (imaginary - imaginary.swapaxes(-1, -2)) / 2 if hermitian else imaginary
    return M
