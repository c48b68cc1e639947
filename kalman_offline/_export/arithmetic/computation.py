"""The step as the source computes it: the stored gains, and the equations in a number format."""

from dataclasses import dataclass

from kalman_offline._export.arithmetic.equations import step_equations
from kalman_offline._export.arithmetic.number_format import NumberFormat, RoundedEquation
from kalman_offline._export.gains.real_filter import RealFilter
from kalman_offline._export.gains.storage import Storage


@dataclass(frozen=True, eq=False)
class Computation:
    filter: RealFilter
    storage: Storage
    format: NumberFormat
    equations: dict[str, RoundedEquation]


def computation_of(
    filter_: RealFilter, storage: Storage, number_format: NumberFormat, gate: float | None
) -> Computation:
    equations = step_equations(filter_, storage, gate, number_format.has_low_part)
    rounded = {equation.name: number_format.rounded(equation) for equation in equations}
    return Computation(filter_, storage, number_format, rounded)
