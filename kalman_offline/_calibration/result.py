"""What `fit` returns, and how it is printed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kalman_offline._calibration.outliers import describe_rejected
from kalman_offline._model.model import Model
from kalman_offline._model.noises import covariance_of


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes:
        model: The fitted model, in the form that it was given in.
        loglik: Its log-likelihood, summed over the series.
        converged: Whether the search reached a maximum.
        forms: How Q and R were fitted, if they were as whole matrices: "diagonal", "full" or
            "scale".
        notes: The warnings that the fit gave.
        parameters: The fitted numbers, by name.
        stderr: Their standard errors, by name. One is inf if the data does not determine that
            parameter, and NaN if it is on a bound or the search did not converge.
        aic: Akaike's criterion, 2 k - 2 loglik for k parameters. Lower is better.
        bic: The Bayesian criterion, k log N - 2 loglik for N samples.
        rejected: How many rows the gate left out.

    Example:
        >>> from kalman_offline import Model, fit
        >>> result = fit(Model(A=0, C=1, Q=0, R=1, P0=0), [3, -3] * 4, free="R")
        >>> round(result.parameters["R[y1]"], 2), round(result.stderr["R[y1]"], 1)
        (9.0, 4.5)
    """

    model: Model
    loglik: float
    converged: bool
    forms: dict[str, str]
    notes: tuple[str, ...]
    parameters: dict[str, float]
    stderr: dict[str, float]
    aic: float
    bic: float
    rejected: int = 0

    def summary(self) -> str:
        """Return the parameters and the likelihood as text, as `kalman fit` prints them."""
        covariances = [_describe(self.model, name, form) for name, form in self.forms.items()]
        totals = f"AIC = {self.aic:.2f}, BIC = {self.bic:.2f}\nlog-likelihood = {self.loglik:.4f}"
        blocks = ["\n".join(covariances), self._table(), *describe_rejected(self.rejected), totals]
        return "\n\n".join(block for block in blocks if block)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "did not converge"
        headline = f"Fit: {verdict}, log-likelihood = {self.loglik:.4f}"
        return "\n".join([headline, self._table(), *describe_rejected(self.rejected)])

    def _table(self) -> str:
        rows = [("parameter", "value", "std. error")]
        for name, value in self.parameters.items():
            error = self.stderr[name]
            rows.append((name, _describe_value(value, error), _describe_error(error)))
        width = max(len(row[0]) for row in rows)
        return "\n".join(f"{name:{width}}  {value:>12}  {error:>10}" for name, value, error in rows)


def _describe_value(value: float, error: float) -> str:
    """Six digits, or as many more as it takes to reach those of the error."""
    digits = 6
    if 0 < error < abs(value):
        digits = max(digits, math.ceil(math.log10(abs(value) / error)) + 2)
    return f"{value:.{digits}g}"


def _describe_error(error: float) -> str:
    return "-" if math.isnan(error) else f"{error:.3g}"


def _describe(model: Model, name: str, form: str) -> str:
    matrix = covariance_of(model, name)
    remarks = [form]
    if matrix.ndim == 3:
        matrix = matrix[0]
        remarks.append("at step 1")
    if name == "Q" and model.continuous:
        remarks.append("a density in continuous time")
    if form == "diagonal":
        matrix = np.diagonal(matrix).real
    if matrix.size == 1:
        matrix = matrix.reshape(()).real
    text = np.array2string(
        matrix, separator=", ", prefix=f"{name} = ", formatter={"all": "{:.6g}".format}
    )
    return f"{name} = {text}  ({', '.join(remarks)})"
