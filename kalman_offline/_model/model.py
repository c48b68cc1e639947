"""The model as users write it, validated once."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg import covariance
from kalman_offline._model import shorthand
from kalman_offline._model.prior import read_prior
from kalman_offline._model.shorthand import count
from kalman_online import ModelError
from kalman_online._core.record import MAX_SIZE, Array, field_values
from kalman_online._core.statespace import VARYING, Continuous, StateSpace, describe_names


class Model(StateSpace):
    """A linear Gaussian model, frozen and validated.

        x(n) = A x(n-1) + B u(n - input_lag) + b + G w(n)      cov w = Q
        y(n) = C x(n)   + D u(n)             + d + v(n)        cov v = R      n = 1, 2, ...

    A matrix is 2-D, or 3-D with time first. A covariance may also be its diagonal or one number,
    `C` one row, and `B` or `G` one column. The prior is `x0`, `P0` (before the first prediction)
    or `x1`, `P1` (at the first measurement). Its covariance may be "stationary"; inf on its
    diagonal is an exact diffuse prior, which is also the default. `observed` (time × outputs)
    says which outputs exist at each step, and `periodic` makes every time axis repeat.
    """

    _stationary: bool

    def __init__(
        self,
        *,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        G: ArrayLike | None = None,
        b: ArrayLike | None = None,
        d: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        x1: ArrayLike | None = None,
        P1: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        input_lag: int = 1,
        observed: ArrayLike | None = None,
        periodic: bool = False,
        states: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        dt: float | None = None,
        continuous: Continuous | None = None,
    ) -> None:
        arrays = _read_matrices(A, B, b, G, Q, C, D, d, R)
        (n, p), m = arrays["B"].shape[-2:], arrays["C"].shape[-2]
        observed = _read_observed(observed, m)
        _check_lengths({**arrays, "observed": observed})
        _check_clock(input_lag, periodic, dt)
        arrays["u0"] = shorthand.vector("u0", u0, p, f"the model has {count(p, 'input')}")
        arrays |= read_prior(arrays, periodic, x0=x0, P0=P0, x1=x1, P1=P1)
        dtype = np.result_type(*arrays.values())
        fields: dict[str, Any] = {k: v.astype(dtype, copy=False) for k, v in arrays.items()}
        for array in fields.values():
            array.flags.writeable = False  # they are our own copies already
        super().__init__(
            **fields,
            observed=observed,
            states=shorthand.names("states", states, n, "x"),
            outputs=shorthand.names("outputs", outputs, m, "y"),
            inputs=shorthand.names("inputs", inputs, p, "u"),
            input_lag=int(input_lag),
            periodic=bool(periodic),
            dt=None if dt is None else float(dt),
            continuous=_read_continuous(continuous),
        )
        vars(self)["_stationary"] = isinstance(P0, str) or isinstance(P1, str)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        """Read a model file: TOML, JSON, .npz or .mat."""
        from kalman_offline._io.model_files import read_model

        return read_model(path)

    def replace(self, **changes: Any) -> "Model":
        """Return a model with some arguments changed. A "stationary" prior is solved anew."""
        if self.continuous and np.any(changes.get("dt", self.dt) != self.dt) and "A" not in changes:
            raise ModelError(
                f"The model was sampled at dt = {self.dt:g}, so another dt alone would only "
                "mislabel its matrices. Call its builder again, with the new dt."
            )
        return Model(**arguments(self, **changes))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Model is frozen. Use model.replace({name}=...) to get another.")

    def __getstate__(self) -> dict[str, Any]:
        return field_values(self) | {"_stationary": self._stationary}

    def __repr__(self) -> str:
        return f"Model({describe_names(self)})"


def arguments(model: StateSpace, /, **changes: Any) -> dict[str, Any]:
    """The shortest arguments that make this model (or a schedule's) again, with some changes."""
    given = {name: getattr(model, name) for name in StateSpace.__dataclass_fields__}
    for name in ("B", "D", "b", "d", "u0", "x0"):
        is_needed = name == "B" and model.inputs  # it alone may tell that there are inputs
        if given[name] is not None and not given[name].any() and not is_needed:
            given[name] = None if given[name].ndim == VARYING.get(name, 1) else given[name]
    if np.array_equal(model.G, np.eye(len(model.states))):
        given["G"] = None
    if model.observed.ndim == 1 and model.observed.all():
        given["observed"] = None
    for name, letter in (("states", "x"), ("outputs", "y"), ("inputs", "u")):
        if given[name] == shorthand.names(name, None, len(given[name]), letter):
            given[name] = None
    if model.x0 is not None and model.P1 is not None:
        given["P1"] = None  # the default prior, which is not a pair that users may write
    elif getattr(model, "_stationary", False):
        given["P1" if model.P0 is None else "P0"] = "stationary"
    for new, old in (("0", "1"), ("1", "0")):
        if changes.get(f"P{new}") is not None or changes.get(f"x{new}") is not None:
            given[f"P{old}"] = None if f"P{new}" in changes else given[f"P{old}"]
            if f"x{new}" in changes or not np.any(given[f"x{old}"]):
                given[f"x{old}"] = None
    if changes.keys() & {"A", "B", "b", "G", "Q", "dt"}:
        given["continuous"] = None
    return {name: value for name, value in (given | changes).items() if value is not None}


def _read_matrices(*values: ArrayLike | None) -> dict[str, Array]:
    A, B, b, G, Q, C, D, d, R = values
    A, C = shorthand.matrix("A", A), shorthand.matrix("C", C, flat="row")
    n, m = A.shape[-2], C.shape[-2]
    G = None if G is None else shorthand.matrix("G", G, flat="column")
    B = None if B is None else shorthand.matrix("B", B, flat="column")
    D = None if D is None else shorthand.matrix("D", D)
    q = n if G is None else G.shape[-1]
    p = next((M.shape[-1] for M in (B, D) if M is not None), 0)
    sizes = (("A", n, "state"), ("C", m, "output"), ("G", q, "column"), ("B", p or 1, "input"))
    for name, size, noun in sizes:
        if not 0 < size <= MAX_SIZE:
            raise ModelError(
                f"{name} gives the model {count(size, noun)}, and the limits are 1 to "
                f"{MAX_SIZE:,}. Check its shape, or split the model into independent parts."
            )
    states, outputs = f"the model has {count(n, 'state')}", f"the model has {count(m, 'output')}"
    noises = states if G is None else f"G has {count(q, 'column')}"
    inputs = f"{outputs} and {count(p, 'input')}"
    return {
        "A": shorthand.fit_shape("A", A, n, n, "it must be square"),
        "C": shorthand.fit_shape("C", C, m, n, states),
        "B": np.zeros((n, p)) if B is None else shorthand.fit_shape("B", B, n, p, states),
        "D": np.zeros((m, p)) if D is None else shorthand.fit_shape("D", D, m, p, inputs),
        "G": np.eye(n) if G is None else shorthand.fit_shape("G", G, n, q, states),
        "b": shorthand.vector("b", b, n, states, varying=True),
        "d": shorthand.vector("d", d, m, outputs, varying=True),
        "Q": covariance.checked("Q", shorthand.covariance("Q", Q, q, noises)),
        "R": covariance.checked("R", shorthand.covariance("R", R, m, outputs)),
    }


def _read_observed(value: ArrayLike | None, m: int) -> Array:
    array = np.ones(m) if value is None else shorthand.numbers("observed", value)
    if array.ndim not in (1, 2) or array.shape[-1] != m or not np.isin(array, (0, 1)).all():
        raise ModelError(
            f"observed is {shorthand.describe(array)}, but it must hold true or false for each of "
            f"the model's {count(m, 'output')}. Give one row a step, and one column an output."
        )
    return np.asarray(array == 1)


def _check_lengths(arrays: dict[str, Array]) -> None:
    lengths = {name: len(M) for name, M in arrays.items() if M.ndim > VARYING[name]}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        listed = ", ".join(f"{name} has {count(size, 'step')}" for name, size in lengths.items())
        raise ModelError(
            f"The time axes must have one length, of 1 or more, but {listed}. "
            "Give each the same number of steps, with time first."
        )


def _check_clock(input_lag: object, periodic: object, dt: object) -> None:
    if not isinstance(input_lag, Real) or input_lag not in (0, 1):
        raise ModelError(
            f"input_lag is {input_lag!r}. Give 1 if u(n-1) drives x(n), or 0 if u(n) does."
        )
    if not isinstance(periodic, bool | np.bool_):
        raise ModelError(f"periodic is {periodic!r}. Give true or false.")
    is_number = isinstance(dt, Real) and not isinstance(dt, bool)
    if dt is not None and not (is_number and 0 < float(dt) < np.inf):  # type: ignore[arg-type]
        raise ModelError(f"dt is {dt!r}. Give the step in seconds, as one positive number.")


def _read_continuous(continuous: object) -> Continuous | None:
    if continuous is None:
        return None
    if not isinstance(continuous, Continuous):
        raise ModelError("continuous is set by the builders. Use models.from_continuous.")
    return Continuous(**field_values(continuous))  # a copy, which may take the model's dtype
