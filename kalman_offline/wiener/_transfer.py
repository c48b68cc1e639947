"""The shortest b and a that have a given impulse response.

Polynomial coefficients can be far more sensitive than the filter that they describe. So every
candidate is judged by what `lfilter` itself makes of it.
"""

import numpy as np

from kalman_online._core.record import Array

# Errors are the most that any input could cause, relative to the most output that it could cause.
_ACCEPTABLE = 1e-9
_UNNOTICED = 1e-12
_NEGLIGIBLE = 1e-14  # a sample of an impulse response, relative to the largest


def rational(h: Array, poles: Array, length: int) -> tuple[Array, Array] | None:
    """Return minimal b and a, given all possible poles and the most terms that b needs with them.

    Returns None if rounding leaves them too far from h.
    """
    if not h.any():
        return h[:1], np.ones(1)
    factors = _factors(poles, is_real=np.isrealobj(h))
    full_error = _error(*_expand(h, factors, length), h)
    allowed = max(_UNNOTICED, min(2 * full_error, _ACCEPTABLE))
    b, a = _without_cancelled_poles(h, factors, length, allowed)
    b, a = _without_trailing_zeros(b, a, h, allowed)
    if _error(b, a, h) > _ACCEPTABLE:
        return None
    return b, a


def _without_cancelled_poles(
    h: Array, factors: list[Array], length: int, allowed: float
) -> tuple[Array, Array]:
    """A pole that the response does not show cancels against a zero."""
    for i in reversed(range(len(factors))):
        others = factors[:i] + factors[i + 1 :]
        shorter = length - (len(factors[i]) - 1)
        if shorter and _error(*_expand(h, others, shorter), h) <= allowed:
            factors = others
            length = shorter
    return _expand(h, factors, length)


def _without_trailing_zeros(b: Array, a: Array, h: Array, allowed: float) -> tuple[Array, Array]:
    """Poles and zeros at the origin leave last coefficients that are only rounding error."""
    while len(a) > 1 and _error(b, a[:-1], h) <= allowed:
        a = a[:-1]
    b = b[: significant(b)]
    while len(b) > 1 and _error(b[:-1], a, h) <= allowed:
        b = b[:-1]
    return b, a


def significant(h: Array) -> int:
    """The length of h without its negligible tail."""
    return int(np.flatnonzero(abs(h) > _NEGLIGIBLE * abs(h).max()).max(initial=0)) + 1


def has_died_out(h: Array) -> bool:
    return significant(h) < 0.99 * len(h)


def _factors(poles: Array, *, is_real: bool) -> list[Array]:
    """The denominator's factors. A real filter keeps each conjugate pair in one."""
    if not is_real:
        return [np.array([1, -pole]) for pole in poles]
    return [
        np.array([1, -2 * pole.real, abs(pole) ** 2] if pole.imag else [1, -pole.real])
        for pole in poles[poles.imag >= 0]
    ]


def _expand(h: Array, factors: list[Array], length: int) -> tuple[Array, Array]:
    """B(z) = A(z) H(z)."""
    a: Array = np.ones(1)
    for factor in factors:
        a = np.convolve(a, factor)
    return np.convolve(a, h[:length])[:length], a


def _error(b: Array, a: Array, h: Array) -> float:
    """How far the impulse response of b and a is from h."""
    from scipy.signal import lfilter

    with np.errstate(over="ignore", invalid="ignore"):  # rounding may have made it unstable
        response = lfilter([1], a, np.pad(b, (0, len(h) - len(b))))
        return float(np.nan_to_num(abs(response - h).sum() / abs(h).sum(), nan=np.inf))
