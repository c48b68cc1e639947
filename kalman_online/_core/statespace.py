"""The linear model in its canonical form, which models and schedules share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from kalman_online._core.record import MAX_SIZE, Array, Record, require

# The axes of each array of a model: n states, m outputs, p inputs and q process noises.
_DYNAMICS = {"A": "nn", "B": "np", "b": "n", "G": "nq", "Q": "qq"}
_MEASUREMENT = {"C": "mn", "D": "mp", "d": "m", "R": "mm", "observed": "m"}
_START = {"u0": "p", "x0": "n", "P0": "nn", "x1": "n", "P1": "nn"}
AXES = _DYNAMICS | _MEASUREMENT | _START

# The fields that may have a time axis in front, with their number of axes when they do not.
VARYING = {name: len(axes) for name, axes in (_DYNAMICS | _MEASUREMENT).items()}

NAMES = ("states", "outputs", "inputs")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Continuous(Record):
    """dx/dt = A x + B u + b + white noise of density Q: what a sampled model came from."""

    A: Array
    B: Array
    b: Array
    Q: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateSpace(Record):
    """x(n) = A x(n-1) + B u(n - input_lag) + b + G w(n);  y(n) = C x(n) + D u(n) + d + v(n).

    Every array is present at its full size, and all have one dtype. Of x0 and x1 exactly one is
    set, and likewise of P0 and P1.
    """

    A: Array
    B: Array
    b: Array
    G: Array
    Q: Array
    C: Array
    D: Array
    d: Array
    R: Array
    observed: Array
    u0: Array
    states: tuple[str, ...]
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    x0: Array | None = None
    P0: Array | None = None
    x1: Array | None = None
    P1: Array | None = None
    input_lag: int = 1
    periodic: bool = False
    dt: float | None = None
    continuous: Continuous | None = None

    def __post_init__(self) -> None:
        for name in NAMES:
            names = tuple(getattr(self, name))
            require(all(isinstance(each, str) for each in names), f"{name} are not all text")
            vars(self)[name] = names
        n, m, p = map(len, (self.states, self.outputs, self.inputs))
        require(n and m and max(n, m, p) <= MAX_SIZE, f"it has {n} states and {m} outputs")
        require(self.input_lag in (0, 1), "input_lag is neither 0 nor 1")
        require(self.dt is None or 0 < self.dt < np.inf, "dt is not a positive number")
        require((self.x0 is None) != (self.x1 is None), "it needs exactly one of x0 and x1")
        require((self.P0 is None) != (self.P1 is None), "it needs exactly one of P0 and P1")

        q = np.shape(self.G)[-1] if np.ndim(self.G) else n
        self._freeze_arrays({"n": n, "m": m, "p": p, "q": q})

    def _freeze_arrays(self, sizes: dict[str, int]) -> None:
        dtype = np.complex128 if np.iscomplexobj(self.A) else np.float64
        shapes = {name: tuple(map(sizes.__getitem__, axes)) for name, axes in AXES.items()}
        for name in VARYING:
            kind = np.bool_ if name == "observed" else dtype
            self._freeze(name, kind, shapes[name], (time_length(self) or 1, *shapes[name]))
        self._freeze_constants(dtype, shapes)

    def _freeze_constants(self, dtype: DTypeLike, shapes: dict[str, tuple[int, ...]]) -> None:
        for name in _START:
            if name == "u0" or getattr(self, name) is not None:
                self._freeze(name, dtype, shapes[name], infinite=name in ("P0", "P1"))
        if self.continuous is not None:
            for name in "ABb":
                self.continuous._freeze(name, dtype, shapes[name])
            self.continuous._freeze("Q", dtype, shapes["A"])


def time_length(model: StateSpace) -> int | None:
    """The length of the time axes, or None for a constant model."""
    if "_time_length" not in vars(model):  # every call of a filter asks
        lengths = (len(getattr(model, name)) for name in VARYING if _varies(model, name))
        vars(model)["_time_length"] = next(lengths, None)
    length: int | None = vars(model)["_time_length"]
    return length


def last_step(model: StateSpace) -> int | None:
    """The last step that the model describes, or None if it goes on for ever."""
    return None if model.periodic else time_length(model)


def prior_mean(model: StateSpace) -> Array:
    """x0 or x1, whichever the model has."""
    return np.asarray(model.x1 if model.x0 is None else model.x0)


def time_stack(model: StateSpace, name: str) -> Array:
    """A field with a time axis in front, which has length 1 if the field is constant."""
    value: Array = getattr(model, name)
    return value if _varies(model, name) else value[None]


def at_rows(model: StateSpace, name: str, rows: int | Array) -> Array:
    """A field at the given rows (step - 1). A constant comes back as it is, to broadcast."""
    value: Array = getattr(model, name)
    return value[rows % len(value)] if _varies(model, name) else value


def variances(P: Array) -> Array:
    """The diagonal of each covariance."""
    return np.asarray(abs(np.diagonal(P, axis1=-2, axis2=-1)))


def describe_names(model: StateSpace) -> str:
    return f"states={model.states}, outputs={model.outputs}, inputs={model.inputs}"


def _varies(model: StateSpace, name: str) -> bool:
    return np.ndim(getattr(model, name)) > VARYING[name]
