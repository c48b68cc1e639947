"""The prior: before the first prediction or at the first measurement; finite, diffuse or solved."""

import numpy as np

from kalman_offline._linalg import covariance
from kalman_offline._linalg.covariance import adjoint
from kalman_offline._model import shorthand
from kalman_online import ModelError
from kalman_online._core.record import Array


def read_prior(model: dict[str, Array], periodic: bool, **prior: object) -> dict[str, Array]:
    """Return one mean (x0 or x1) and one covariance (P0 or P1) from what the user gave."""
    given = [name for name, value in prior.items() if value is not None]
    times = {name[1] for name in given}
    if len(times) > 1:
        raise ModelError(
            f"The prior mixes {' and '.join(given)}. Give x0 and P0 (before the first prediction) "
            "or x1 and P1 (at the first measurement)."
        )
    time = times.pop() if times else "0"
    n = model["A"].shape[-1]
    reason = f"the model has {shorthand.count(n, 'state')}"
    mean = {f"x{time}": shorthand.vector(f"x{time}", prior[f"x{time}"], n, reason)}
    name, value = f"P{time}", prior[f"P{time}"]
    if value is None:
        return mean | {"P1": np.diag(np.full(n, np.inf))}
    if not isinstance(value, str):
        return mean | {
            name: _checked(name, shorthand.covariance(name, value, n, reason, prior=True))
        }
    if value != "stationary":
        raise ModelError(
            f'{name} is {value!r}. Give a covariance, inf for a diffuse prior, or "stationary".'
        )
    return mean | {name: _stationary(name, model["A"], model["G"], model["Q"], periodic)}


def split_diffuse(P: Array) -> tuple[Array, Array]:
    """Return a prior's finite part, and which states are diffuse."""
    diffuse = np.diagonal(P) == np.inf
    return np.where(np.diag(diffuse), 0, P), diffuse


def _checked(name: str, P: Array) -> Array:
    finite, diffuse = split_diffuse(P)
    if np.isinf(finite).any() or finite[diffuse].any() or finite[:, diffuse].any():
        raise ModelError(
            f"{name} has an infinity off its diagonal, a negative one, or a covariance beside an "
            "infinite variance. For a diffuse state give inf on the diagonal, and zero in the "
            "rest of its row and column."
        )
    return np.where(np.diag(diffuse), np.inf, covariance.checked(name, finite))


def _stationary(name: str, A: Array, G: Array, Q: Array, periodic: bool) -> Array:
    """Solve P = A P Aᴴ + G Q Gᴴ, over one period if the model repeats."""
    from kalman_offline._linalg.lyapunov import periodic_lyapunov, spectral_radius, through_period

    A, W = (M.reshape(-1, *M.shape[-2:]) for M in (A, G @ Q @ adjoint(G)))
    A, W = np.broadcast_arrays(A, W)
    if len(A) > 1 and not periodic:
        raise ModelError(
            f'{name} is "stationary", but A, G or Q varies with time, so no covariance is. '
            f"Give {name} as a matrix, or leave it out for a diffuse prior."
        )
    radius = spectral_radius(through_period(A))
    if radius >= 1 - 1e-12:
        raise ModelError(
            f'{name} is "stationary", but A has an eigenvalue of magnitude {radius:.6g}, and a '
            f"stationary state needs all below 1. Give {name} as a matrix, or leave it out for a "
            "diffuse prior."
        )
    try:
        P = periodic_lyapunov(A, W)
    except ValueError:
        raise ModelError(
            f'{name} is "stationary", but A is too ill-conditioned for that covariance to be '
            "found, as when a long polynomial has its poles close together. Build the model from "
            f"second-order sections, or give {name} as a matrix, or as inf."
        ) from None
    root = covariance.factor(P if name == "P0" else A[0] @ P @ adjoint(A[0]) + W[0])
    return covariance.hermitian(root @ adjoint(root))
