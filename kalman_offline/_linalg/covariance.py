"""Check and factor covariance matrices, alone or stacked, in a way that no unit affects."""

import contextlib

import numpy as np

from kalman_online import ModelError
from kalman_online._core.record import Array

_EPSILON = np.finfo(float).eps
_ROUNDING = 1e-10  # what earlier arithmetic may have left in a correlation
_SMALL = 9  # states, up to which a call of LAPACK costs more than its arithmetic


def adjoint(M: Array) -> Array:
    """Mᴴ, the conjugate transpose."""
    return M.conj().swapaxes(-1, -2)


def hermitian(M: Array) -> Array:
    """(M + Mᴴ) / 2, which removes the asymmetry that rounding leaves in a covariance."""
    return np.asarray((M + adjoint(M)) / 2)


def variances(P: Array) -> Array:
    """The diagonal, as real numbers."""
    return np.diagonal(P, axis1=-2, axis2=-1).real


def outer(v: Array) -> Array:
    """v vᵀ, which takes the states' scales to those of their covariance's entries."""
    return v[..., :, None] * v[..., None, :]


def factor(P: Array, *, by_row: bool = False) -> Array:
    """Return a square-root factor F, with F Fᴴ = P. A singular P gives columns of exact zeros.

    This is Cholesky's factor, unless one of its pivots is only rounding. Each matrix of a stack
    gets the factor that it would get alone. `by_row` is quicker for a stack that has a small
    matrix for each row of the data, and rounds differently.
    """
    n = P.shape[-1]
    is_small = n <= _SMALL and not np.iscomplexobj(P)
    cholesky = _cholesky_across if by_row and is_small else _cholesky
    deviation = np.sqrt(np.maximum(variances(P), 0))
    if _is_diagonal(P):
        zero = np.zeros(1, np.result_type(P, float))
        return np.where(np.eye(n, dtype=bool), deviation[..., None], zero)
    is_certain = deviation == 0
    if is_certain.any():  # these states get a unit variance of their own, and then lose it again
        chol_P = cholesky(np.where(outer(~is_certain), P, np.eye(n)))
        chol_P[is_certain] = 0
    else:
        chol_P = cholesky(P)
    pivots = variances(chol_P)
    is_sound = pivots >= np.sqrt(64 * n * _EPSILON) * deviation
    if not is_sound.all():
        is_singular = ~is_sound.all(axis=-1)
        chol_P[is_singular] = _eigen_factor(P[is_singular], deviation[is_singular])
    return chol_P


def _is_diagonal(P: Array) -> bool:
    return bool(np.count_nonzero(P) == np.count_nonzero(variances(P)))


def _cholesky(P: Array) -> Array:
    """Cholesky's factor, or zeros for each matrix that has none."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(P)
    chol_P = np.zeros(P.shape, np.result_type(P, float))
    for index in np.ndindex(P.shape[:-2]):
        with contextlib.suppress(np.linalg.LinAlgError):
            chol_P[index] = np.linalg.cholesky(P[index])
    return chol_P


def _cholesky_across(P: Array) -> Array:
    """Cholesky's factors of a stack, all at once; NaN from the pivot at which one has none.

    This is the outer-product form (Golub and Van Loan, Matrix Computations, section 4.2).
    """
    L = np.array(P, float, order="F")  # so that NumPy's inner loops run along the stack
    with np.errstate(all="ignore"):
        for j in range(P.shape[-1]):
            L[..., j:, j] /= np.sqrt(L[..., j, j, None])
            L[..., j, j + 1 :] = 0
            L[..., j + 1 :, j + 1 :] -= outer(L[..., j + 1 :, j])
    return L


def _eigen_factor(P: Array, deviation: Array) -> Array:
    # P = D V Λ Vᴴ D, with the deviations in D, so F = D V √Λ
    values, vectors = np.linalg.eigh(_correlation(P, deviation))
    largest = values[..., -1:]
    values[values < 4 * np.sqrt(P.shape[-1]) * _EPSILON * largest] = 0
    return np.asarray(deviation[..., :, None] * vectors * np.sqrt(abs(values))[..., None, :])


def checked(name: str, P: Array) -> Array:
    """Return P made exactly Hermitian, or say why it is no covariance."""
    is_negative = np.eye(P.shape[-1], dtype=bool) & (P.real < 0)
    _refuse(name, is_negative, "is a negative variance", "Variances are zero or more.")
    if _is_diagonal(P) and not np.iscomplexobj(P):
        return P
    deviation = np.sqrt(variances(P))
    is_asymmetric = abs(P - adjoint(P)) > _ROUNDING * np.maximum(outer(deviation), abs(P))
    symmetric = "Hermitian" if np.iscomplexobj(P) else "symmetric"
    _refuse(
        name,
        is_asymmetric,
        f"differs from its mirror image, so {name} is not {symmetric}",
        "Give the same covariance on both sides of the diagonal.",
    )
    P = hermitian(P)
    try:
        np.linalg.cholesky(P)
    except np.linalg.LinAlgError:
        _require_semidefinite(name, P, deviation)
    return P


def _require_semidefinite(name: str, P: Array, deviation: Array) -> None:
    indefinite = f"so {name} is not positive semidefinite"
    remedy = "Make the covariances smaller or the variances larger."
    is_too_large = abs(P) > (1 + _ROUNDING) * outer(deviation)
    _refuse(name, is_too_large, f"is a correlation above 1, {indefinite}", remedy)
    least = np.linalg.eigvalsh(_correlation(P, deviation))[..., 0]
    _refuse(name, least < -_ROUNDING, f"has a negative eigenvalue, {indefinite}", remedy)


def _refuse(name: str, faults: Array, cause: str, remedy: str) -> None:
    """Raise for the first entry, or the first matrix of a stack, that `faults` marks."""
    if faults.any():
        index = ", ".join(map(str, np.argwhere(faults)[0]))
        place = f"{name}[{index}]" if index else name
        raise ModelError(f"{name} is not a covariance: {place} {cause}. {remedy}")


def _correlation(P: Array, deviation: Array) -> Array:
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    correlation: Array = P * inverse[..., :, None] * inverse[..., None, :]
    return correlation
