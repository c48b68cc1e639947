"""An equation as C statements: one for each element, or a loop where that is smaller."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from kalman_offline._export.arithmetic.equations import ONE, Equation, Vector
from kalman_offline._export.arithmetic.number_format import (
    NumberFormat,
    RoundedEquation,
    RoundedTerm,
    Row,
    constant_entries,
)
from kalman_offline._export.gains.storage import distinct_entries
from kalman_offline._export.source import syntax
from kalman_offline._export.source.constants import Constants
from kalman_online._core.record import Array

_LISTED_ENTRIES = 6  # in the comment of a table


@dataclass(frozen=True)
class Statements:
    text: str
    multiplications: int


@dataclass(frozen=True)
class _Product:
    """± coefficient × operand, either of which may be empty and then stands for 1."""

    sign: str
    coefficient: str
    operand: str

    @property
    def is_multiplication(self) -> bool:
        return bool(self.coefficient and self.operand)

    def __str__(self) -> str:
        return " * ".join(filter(None, (self.coefficient, self.operand)))


_Products = dict[tuple[int, int], _Product]  # by row and column


class StatementWriter:
    def __init__(self, number_format: NumberFormat, constants: Constants) -> None:
        self._format = number_format
        self._constants = constants

    def write(self, rounded: RoundedEquation, names: list[str]) -> Statements:
        """`names` are those of the target's elements, for comments."""
        body = self._looped(rounded) if rounded.is_looped else self._unrolled(rounded, names)
        return Statements(f"/* {rounded.equation.formula} */\n{body.text}", body.multiplications)

    def _unrolled(self, rounded: RoundedEquation, names: list[str]) -> Statements:
        equation = rounded.equation
        products = _by_row(equation.size, map(self._stored_products, rounded.terms))
        whole_products = _by_row(equation.size, map(self._whole_products, rounded.terms))
        lines = []
        for i, name in enumerate(names):
            is_unchanged = equation.start == equation.target and not products[i] + whole_products[i]
            if not is_unchanged:
                row = self._row(rounded, i, products[i], whole_products[i])
                lines.append(f"{self._assignment(equation, row)} /* {syntax.comment(name)} */")
        every_product = itertools.chain(*products, *whole_products)
        return Statements("\n".join(lines), sum(each.is_multiplication for each in every_product))

    def _row(
        self, rounded: RoundedEquation, i: int, products: list[_Product], whole: list[_Product]
    ) -> Row:
        row = Row(str(i), self._start(rounded.equation, str(i)), _sum(products), _sum(whole))
        if rounded.shift is None or rounded.has_rare_ties is None:
            return row
        return replace(row, shift=str(rounded.shift[i]), has_rare_ties=rounded.has_rare_ties[i])

    def _stored_products(self, each: RoundedTerm) -> _Products:
        constant_part = each.stored[0] * constant_entries(each.stored)
        return self._literals(constant_part, each.term.operand) | self._table_entries(each)

    def _whole_products(self, each: RoundedTerm) -> _Products:
        return self._literals(each.whole, each.term.operand)

    def _literals(self, matrix: Array, operand: Vector) -> _Products:
        """The products of a constant matrix, without its zeros and with no factor for its ones."""
        self._constants.count(np.unique(abs(matrix[matrix != 0])))
        products = {}
        for i, j in np.argwhere(matrix).tolist():
            magnitude = abs(matrix[i, j])
            is_needless = magnitude == 1 and operand != ONE
            products[i, j] = _Product(
                sign="-" if matrix[i, j] < 0 else "+",
                coefficient="" if is_needless else syntax.literal(magnitude),
                operand=self._operand(operand, str(j)),
            )
        return products

    def _table_entries(self, each: RoundedTerm) -> _Products:
        """The products of the entries that vary, from a table that has each distinct one once."""
        term = each.term
        columns, place = distinct_entries(each.stored * ~constant_entries(each.stored))
        if not columns.size:
            return {}
        meaning = f"{term.meaning}: {_listed(term.name, place)}"
        table = self._constants.array(term.name, meaning, columns)
        return {
            (i, j): _Product(
                "+", table.at(term.index, place[i, j] - 1), self._operand(term.operand, str(j))
            )
            for i, j in np.argwhere(place).tolist()
        }

    def _looped(self, rounded: RoundedEquation) -> Statements:
        equation = rounded.equation
        lines = [
            f"for (int i = 0; i < {equation.size}; i++) {{",
            f"{syntax.type_name(self._format.wide)} sum = 0;",
            *map(self._accumulation, rounded.terms),
        ]
        shift = ""
        if rounded.shift is not None:
            meaning = f"The bits by which each sum of the {equation.name} is rounded"
            shifts = self._constants.indices(f"{equation.name}_shift", meaning, rounded.shift)
            shift = shifts.at("i")
        row = Row("i", self._start(equation, "i"), "sum", shift=shift)
        lines += [self._assignment(equation, row), "}"]
        matrices = (each.stored[0] for each in rounded.terms if each.term.operand != ONE)
        return Statements("\n".join(lines), sum(matrix.size for matrix in matrices))

    def _accumulation(self, each: RoundedTerm) -> str:
        term = each.term
        if len(each.stored) == 1:
            entry = self._constants.array(term.name, term.meaning, each.stored[0]).at("i", "j")
        else:
            table = self._constants.array(term.name, term.meaning, each.stored)
            entry = table.at(term.index, "i", "j")
        product = _Product("+", entry, self._operand(term.operand, "j"))
        return f"for (int j = 0; j < {each.stored.shape[2]}; j++) {{\nsum += {product};\n}}"

    def _assignment(self, equation: Equation, row: Row) -> str:
        value = self._format.expression(self._constants.prefix, equation, row)
        return f"{equation.target.name}[{row.index}] = {value};"

    def _start(self, equation: Equation, index: str) -> str:
        return self._operand(equation.start, index) if equation.start else ""

    def _operand(self, vector: Vector, index: str) -> str:
        return "" if vector == ONE else self._format.operand(vector, index)


def _by_row(rows: int, terms: Iterable[_Products]) -> list[list[_Product]]:
    by_row: list[list[_Product]] = [[] for _ in range(rows)]
    for products in terms:
        for (i, _), product in sorted(products.items()):
            by_row[i].append(product)
    return by_row


def _sum(products: list[_Product]) -> str:
    text = " ".join(f"{product.sign} {product}" for product in products)
    if text.startswith("-"):
        return "-" + text[2:]
    return text[2:]


def _listed(name: str, place: Array) -> str:
    """Which entries the columns of a table hold."""
    if place.max() > _LISTED_ENTRIES:
        return "the distinct entries that vary, row by row"
    firsts = (np.argwhere(place == column + 1)[0] for column in range(place.max()))
    return ", ".join(f"{name}[{i}][{j}]" for i, j in firsts)
