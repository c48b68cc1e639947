"""The model as users write it, validated once."""

from __future__ import annotations

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg.covariance import outer
from kalman_offline._model import shorthand
from kalman_offline._model.arguments import NAMES, arguments
from kalman_offline._model.column import column_entries, column_names
from kalman_offline._model.components import own_states
from kalman_offline._model.description import describe_model
from kalman_offline._model.matrices import read_matrices
from kalman_offline._model.prior import make_prior
from kalman_offline._model.recipe import pass_on_recipe
from kalman_offline._model.shorthand import Entries, count
from kalman_online import ModelError
from kalman_online._core.record import field_values
from kalman_online._core.statespace import Continuous, StateSpace

__all__ = ["Model", "arguments", "without_columns"]

# What a Model knows besides the fields of StateSpace. Each has an accessor in its own module.
_ANNOTATIONS = ("_column_entries", "_prior_origin", "_recipe")


class Model(StateSpace):
    """A linear Gaussian model, frozen and validated.

        x(n) = A x(n-1) + B u(n - input_lag) + b + G w(n)      cov w = Q
        y(n) = C x(n)   + D u(n)             + d + v(n)        cov v = R      n = 1, 2, ...

    A matrix is 2-D, or 3-D with time first. Each argument becomes an attribute, at its full size.

    Args:
        A: The state transition, n×n.
        C: The measurement matrix, m×n, or one flat row. An entry may be a `Column` of the data.
        Q: The process noise's covariance: a matrix, its diagonal, or one number.
        R: The measurement noise's covariance, likewise. A variance may be a `Column`.
        B, D: How the inputs act on the states and on the outputs. B may be one flat column.
        G: How the process noise enters the states; the identity by default.
        b, d: Offsets of the states and of the outputs.
        x0, P0: The prior before the first prediction. P0, or any variance on its diagonal, may be
            inf (diffuse) or "stationary". Without a covariance, every state is diffuse. The mean
            is zero by default, and the stationary mean for a "stationary" state.
        x1, P1: The prior at the first measurement instead.
        u0: The input u(0).
        input_lag: 1 if u(n-1) drives x(n), or 0 if u(n) does.
        observed: Which outputs exist at each step, as time × outputs.
        periodic: Whether every time axis repeats.
        states, outputs, inputs: Their names.
        dt: The step, in seconds.
        continuous: The differential equation behind a sampled model. The builders set it.

    Raises:
        ModelError: If the arguments do not fit one another, or a covariance is not one.

    Example:
        >>> Model(A=[[1, 1], [0, 1]], C=[1, 0], Q=[0, 0.01], R=4, states=["position", "velocity"])
        Model(2 states, 1 output)
          states: position, velocity
          outputs: y1
          Q: diag(0, 0.01)
          R: 4
          prior: diffuse
    """

    def __init__(
        self,
        *,
        A: ArrayLike,
        C: Entries,
        Q: ArrayLike,
        R: Entries,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        G: ArrayLike | None = None,
        b: ArrayLike | None = None,
        d: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        P0: Entries | None = None,
        x1: ArrayLike | None = None,
        P1: Entries | None = None,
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
        given = dict(locals())  # the arguments by name, which are the fields of StateSpace
        matrices, entries = read_matrices(given)
        fields: dict[str, Any] = matrices | _read_clock(input_lag, periodic, dt)
        fields["continuous"] = _read_continuous(continuous)
        p = matrices["B"].shape[-1]
        fields["u0"] = shorthand.vector("u0", u0, p, f"the model has {count(p, 'input')}")
        for name, (letter, matrix, axis) in NAMES.items():
            fields[name] = shorthand.names(name, given[name], matrices[matrix].shape[axis], letter)
        prior, origin = make_prior(fields, given)
        super().__init__(**_in_one_dtype(fields | prior))

        vars(self)["_prior_origin"] = origin
        vars(self)["_column_entries"] = entries
        for entry in entries:  # no number may pass for the data's
            unknown = getattr(self, entry.matrix).copy()
            unknown[entry.output, entry.position] = np.nan
            unknown.flags.writeable = False
            vars(self)[entry.matrix] = unknown

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that give entries of C and R, which hold NaN in their place."""
        return column_names(self)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Model:
        """Read a model file. Nothing in it is evaluated or unpickled.

        Args:
            path: A .toml, .json, .npz or .mat file.

        Returns:
            The model. Its free parameters are at their starting values.

        Raises:
            ModelError: If the file cannot be read, or holds no valid model.

        Example:
            >>> Model(A=1, C=1, Q=0.1, R=1, states=["level"]).save("level.json")
            >>> Model.load("level.json").states
            ('level',)
        """
        from kalman_offline._io.model_files import read_model

        return read_model(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `Model.load` turns into the same model: all of it, or nothing.

        A model from a builder or a file is written in that form, and any other as its matrices.

        Args:
            path: A .toml, .json, .npz or .mat file.

        Raises:
            KalmanError: If the name has another ending, or the file cannot be written.

        Example:
            >>> from kalman_offline import models
            >>> models.kinematic(order=2, dt=0.1).save("tracker.toml")
            >>> from pathlib import Path
            >>> print(Path("tracker.toml").read_text(), end="")
            kind = "kinematic"
            order = 2
            dt = 0.1
        """
        from kalman_offline._io.model_files import write_model

        write_model(self, path)

    def replace(self, **changes: Any) -> Model:
        """Return a model with some arguments changed. A "stationary" prior is solved anew.

        Args:
            **changes: Arguments of `Model`. None restores a default.

        Returns:
            The new model. This one stays as it is.

        Raises:
            ModelError: If the result is no valid model.

        Example:
            >>> Model(A=1, C=1, Q=1, R=1).replace(R=4).R
            array([[4.]])
        """
        changes_step = np.any(changes.get("dt", self.dt) != self.dt)
        if self.continuous and changes_step and "A" not in changes:
            raise ModelError(
                "The model is sampled from continuous time, so another dt alone would only "
                "mislabel its matrices. Call its builder again, with the new dt."
            )
        model = Model(**arguments(self, **changes))
        _check_appended_states(self, model)
        pass_on_recipe(self, model, changes)
        return model

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Model is frozen. Use model.replace({name}=...) to get another.")

    def __getstate__(self) -> dict[str, Any]:
        return field_values(self) | {
            key: vars(self)[key] for key in vars(self).keys() & _ANNOTATIONS
        }

    def __repr__(self) -> str:
        return describe_model(self)


def without_columns(model: StateSpace) -> Model:
    """Return the model with ones in the place of its Columns, for rows that bring their own."""
    if isinstance(model, Model) and not column_entries(model):
        return model
    C = np.nan_to_num(model.C, nan=1)
    R = model.R
    if np.isnan(R).any():
        is_unknown = np.isnan(np.diagonal(R))
        R = np.where(outer(~is_unknown), R, np.diag(is_unknown))
    return Model(**arguments(model, C=C, R=R))


def _read_clock(input_lag: Any, periodic: Any, dt: Any) -> dict[str, Any]:
    if not isinstance(input_lag, Real) or input_lag not in (0, 1):
        raise ModelError(
            f"input_lag is {input_lag!r}. Give 1 if u(n-1) drives x(n), or 0 if u(n) does."
        )
    if not isinstance(periodic, bool | np.bool_):
        raise ModelError(f"periodic is {periodic!r}. Give true or false.")
    if dt is not None:
        is_number = isinstance(dt, Real) and not isinstance(dt, bool)
        if not (is_number and 0 < float(dt) < np.inf):
            raise ModelError(f"dt is {dt!r}. Give the step in seconds, as one positive number.")
        dt = float(dt)
    return {"input_lag": int(input_lag == 1), "periodic": bool(periodic), "dt": dt}


def _read_continuous(continuous: object) -> Continuous | None:
    if continuous is None:
        return None
    if not isinstance(continuous, Continuous):
        raise ModelError("continuous is set by the builders. Use models.from_continuous.")
    return Continuous(**field_values(continuous))  # a copy, which may take the model's dtype


def _in_one_dtype(fields: dict[str, Any]) -> dict[str, Any]:
    """If any entry is complex, the whole model is."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    del arrays["observed"]
    dtype = np.result_type(*arrays.values())
    arrays = {name: array.astype(dtype, copy=False) for name, array in arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False  # they are our own copies already
    return fields | arrays


def _check_appended_states(old: Model, new: Model) -> None:
    is_own = own_states(old)
    if len(is_own) == len(new.states) and (own_states(new) & ~is_own).any():
        raise ModelError(
            f"{old.states[is_own.argmin()]!r} holds correlated noise, and is known by that name. "
            "Keep it, or name the states before calling models.correlated."
        )
