"""Real forms of complex arrays, and the layout of matrices in compiled code."""

import math

import numpy as np

from kalman_online._core.record import Array

_CACHE_LINE = 8  # doubles


def padded_columns(*blocks: Array) -> Array:
    """Stacks of matrices side by side, stored column by column, as compiled code reads them.

    Each column is padded with zeros to a multiple of four, and the whole starts on a cache line.
    """
    height = blocks[0].shape[1]
    shape = (max(map(len, blocks)), sum(M.shape[2] for M in blocks), 4 * math.ceil(height / 4))
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE)
    address = room.__array_interface__["data"][0]
    start = -(address // room.itemsize) % _CACHE_LINE
    packed = room[start : start + size].reshape(shape)
    first = 0
    for M in blocks:
        packed[:, first : first + M.shape[2], :height] = M.swapaxes(1, 2)
        first += M.shape[2]
    return packed


def affine_columns(offset: Array, *matrices: Array) -> Array:
    """The same for the real form of an affine map: a stack of vectors, and then of matrices."""
    return padded_columns(real_vector(offset)[..., None], *map(real_matrix, matrices))


def real_vector(v: Array) -> Array:
    """The real and imaginary parts in turn, as they are in memory."""
    return np.ascontiguousarray(v).view(np.float64)


def real_matrix(M: Array) -> Array:
    """The real matrix that acts on `real_vector(v)` as M acts on v."""
    if not np.iscomplexobj(M):
        return M
    real = np.empty((*M.shape[:-2], 2 * M.shape[-2], 2 * M.shape[-1]))
    real[..., 0::2, 0::2] = M.real
    real[..., 0::2, 1::2] = -M.imag
    real[..., 1::2, 0::2] = M.imag
    real[..., 1::2, 1::2] = M.real
    return real


def complex_matrix(real: Array, *, hermitian: bool = False) -> Array:
    """The inverse of `real_matrix`."""
    M = real[..., 0::2, 0::2].astype(complex)
    imaginary = real[..., 1::2, 0::2]
    M.imag = (imaginary - imaginary.swapaxes(-1, -2)) / 2 if hermitian else imaginary
    return M
