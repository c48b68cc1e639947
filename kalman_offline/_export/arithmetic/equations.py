"""The one description of a step, which every number format renders.

Each equation is `target = start ± (M₁ v₁ + M₂ v₂ + ...)`. The vectors have the names that they
have in the templates.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kalman_offline._export.gains.real_filter import RealFilter
from kalman_offline._export.gains.storage import Storage
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Vector:
    name: str  # in C
    kind: str  # whose units it has: "x", "y" or "u"; "z" for a whitened innovation; or "one"
    is_word: bool  # as the caller holds it, and not a result in the middle of a step


ONE = Vector("", "one", is_word=False)  # what an offset multiplies
ESTIMATE = Vector("s->x", "x", is_word=True)
SAMPLE = Vector("y", "y", is_word=True)
INPUT = Vector("u", "u", is_word=True)
STATE = Vector("x", "x", is_word=False)
STATE_LOW = Vector("low", "x", is_word=False)  # what a compensated state adds to x
INNOVATION = Vector("e", "y", is_word=False)
WHITENED = Vector("z", "z", is_word=False)


@dataclass(frozen=True, eq=False)
class Term:
    name: str  # of the matrix
    meaning: str
    stack: Array  # the matrix, with an axis in front
    index: str  # what selects from that axis, in C
    operand: Vector
    lasting: Array  # the matrices that serve again and again, and so could leave a bias


@dataclass(frozen=True, eq=False)
class Equation:
    name: str
    formula: str  # for a comment
    target: Vector
    size: int
    terms: list[Term]
    start: Vector | None = None
    sign: str = "+"

    @property
    def moves_state(self) -> bool:
        return self.target == STATE

    @property
    def names_kind(self) -> str:
        """Whose names the target's elements have: the states' or the outputs'."""
        return "x" if self.moves_state else "y"


def step_equations(
    filter_: RealFilter, storage: Storage, gate: float | None, has_low_part: bool
) -> list[Equation]:
    """The equations in the order of a step. `has_low_part` says that the state is x + low."""
    equations = [_prediction(filter_, has_low_part), _innovation(filter_)]
    if has_low_part:
        equations.append(_low_innovation(filter_))
    lasting = storage.place[filter_.settled_rows]
    if gate is not None:
        equations.append(_whitening(filter_.gains.whitener[storage.stored], lasting, gate))
    return [*equations, _correction(filter_.gains.K[storage.stored], lasting)]


def _prediction(filter_: RealFilter, as_increment: bool) -> Equation:
    model = filter_.model
    n = len(model.prior)
    # The prediction after a lost sample belongs to a later node than the state's.
    term = partial(_model_term, filter_, node="node")
    terms = {
        "b": term("b", "State offset", model.b, ONE),
        "B u": term("B", "Inputs to states", model.B, INPUT),
    }
    if not as_increment:
        terms["A x(n-1|n-1)"] = term("A", "State transition", model.A, ESTIMATE)
        return Equation("prediction", f"x(n|n-1) = {_sum(terms)}", STATE, n, _nonzero(terms))
    change = term("A", "State transition, less I", model.A - np.eye(n), ESTIMATE)
    terms["(A - I) x(n-1|n-1)"] = change
    formula = f"x(n|n-1) = x(n-1|n-1) + {_sum(terms)}"
    return Equation("prediction", formula, STATE, n, _nonzero(terms), start=ESTIMATE)


def _innovation(filter_: RealFilter) -> Equation:
    model = filter_.model
    terms = {
        "d": _model_term(filter_, "d", "Output offset", model.d, ONE),
        "D u": _model_term(filter_, "D", "Inputs to outputs", model.D, INPUT),
        "C x(n|n-1)": _model_term(filter_, "C", "States to outputs", model.C, STATE),
    }
    formula = f"e = y - {_sum(terms, ' - ')}"
    m = model.C.shape[1]
    return Equation("innovation", formula, INNOVATION, m, _nonzero(terms), SAMPLE, "-")


def _low_innovation(filter_: RealFilter) -> Equation:
    C = filter_.model.C
    term = _model_term(filter_, "C", "States to outputs", C, STATE_LOW)
    formula = "The state's low part comes last, or rounding would lose it: e = e - C low"
    return Equation("low_innovation", formula, INNOVATION, C.shape[1], [term], INNOVATION, "-")


def _whitening(W: Array, lasting: Array, gate: float) -> Equation:
    meaning = f"Whitener for each gain, with W'W = inv(S) / {gate:g}^2"
    term = Term("W", meaning, W / gate, "gain", INNOVATION, lasting)
    formula = f"z = W e, so that z'z = NIS / {gate:g}^2"
    return Equation("whitening", formula, WHITENED, W.shape[1], [term])


def _correction(K: Array, lasting: Array) -> Equation:
    term = Term("K", "Filter gains", K, "gain", INNOVATION, lasting)
    return Equation("correction", "x(n|n) = x(n|n-1) + K e", STATE, K.shape[1], [term], STATE)


def time_index(filter_: RealFilter, stack: Array, node: str = "s->node") -> str:
    """The model's present step, in C. A cycle is a whole number of the model's periods."""
    if len(stack) == 1:
        return "0"
    is_one_a_node = not filter_.schedule.cycle and len(stack) == filter_.rows
    if is_one_a_node:
        return node
    return f"{node} % {len(stack)}"


def _model_term(
    filter_: RealFilter,
    name: str,
    meaning: str,
    stack: Array,
    operand: Vector,
    node: str = "s->node",
) -> Term:
    index = time_index(filter_, stack, node)
    return Term(name, meaning, stack, index, operand, lasting=np.arange(len(stack)))


def _nonzero(terms: dict[str, Term]) -> list[Term]:
    return [term for term in terms.values() if term.stack.any()]


def _sum(terms: dict[str, Term], sign: str = " + ") -> str:
    return sign.join(text for text, term in terms.items() if term.stack.any()) or "0"
