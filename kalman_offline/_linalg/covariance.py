"""Check and factor covariance matrices, alone or stacked, in a way that no unit affects."""

import numpy as np

from kalman_online import ModelError
from kalman_online._core.record import Array

_EPSILON = np.finfo(float).eps
_ROUNDING = 1e-10  # what earlier arithmetic may have left in a correlation


def adjoint(M: Array) -> Array:
    return M.conj().swapaxes(-1, -2)


def hermitian(M: Array) -> Array:
    return np.asarray((M + adjoint(M)) / 2)


def variances(P: Array) -> Array:
    return np.diagonal(P, axis1=-2, axis2=-1).real


def outer(v: Array) -> Array:
    return v[..., :, None] * v[..., None, :]


def factor(P: Array) -> Array:
    """Return a square F with F Fᴴ = P. A singular P gives columns that are exactly zero."""
    deviation = np.sqrt(np.maximum(variances(P), 0))
    try:
        root: Array = np.linalg.cholesky(P)
        if (variances(root) > np.sqrt(64 * P.shape[-1] * _EPSILON) * deviation).all():
            return root
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(_correlation(P, deviation))
    values[values < 4 * np.sqrt(P.shape[-1]) * _EPSILON * values[..., -1:]] = 0
    return np.asarray(deviation[..., :, None] * vectors * np.sqrt(abs(values))[..., None, :])


def checked(name: str, P: Array) -> Array:
    """Return P made exactly Hermitian, or say why it is no covariance."""

    def refuse(faults: Array, cause: str, remedy: str) -> None:
        if faults.any():
            index = tuple(int(i) for i in np.argwhere(faults)[0])
            place = f"{name}[{', '.join(map(str, index))}]" if index else name
            raise ModelError(f"{name} is not a covariance: {place} {cause}. {remedy}")

    diagonal = np.eye(P.shape[-1], dtype=bool)
    refuse(diagonal & (P.real < 0), "is a negative variance", "Variances are zero or more.")
    deviation = np.sqrt(variances(P))
    bound = outer(deviation)
    refuse(
        abs(P - adjoint(P)) > _ROUNDING * np.maximum(bound, abs(P)),
        f"differs from its mirror image, so {name} is not "
        + ("Hermitian" if np.iscomplexobj(P) else "symmetric"),
        "Give the same covariance on both sides of the diagonal.",
    )
    P = hermitian(P)
    try:
        np.linalg.cholesky(P)
    except np.linalg.LinAlgError:
        indefinite = f"so {name} is not positive semidefinite"
        remedy = "Make the covariances smaller or the variances larger."
        refuse(abs(P) > (1 + _ROUNDING) * bound, f"is a correlation above 1, {indefinite}", remedy)
        least = np.linalg.eigvalsh(_correlation(P, deviation))[..., 0]
        refuse(least < -_ROUNDING, f"has a negative eigenvalue, {indefinite}", remedy)
    return P


def _correlation(P: Array, deviation: Array) -> Array:
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    correlation: Array = P * inverse[..., :, None] * inverse[..., None, :]
    return correlation
