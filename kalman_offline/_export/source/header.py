"""Fill in the templates, to give a header, or a header and a .c file."""

import functools
import hashlib
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import jinja2
import jinja2.ext
import numpy as np

from kalman_offline._design.summary import extent
from kalman_offline._export.arithmetic.computation import Computation
from kalman_offline._export.arithmetic.self_test import SelfTestRows
from kalman_offline._export.options import Options
from kalman_offline._export.source import syntax
from kalman_offline._export.source.constants import Constant, Constants
from kalman_offline._export.source.lookups import Lookups
from kalman_offline._export.source.statements import Statements, StatementWriter


@dataclass(frozen=True)
class Source:
    texts: list[str]  # the header, and then the .c file if the two are split
    constant_bytes: int
    state_bytes: int
    multiplications: int


class _Member(NamedTuple):
    """Of the state's struct."""

    name: str
    dtype: np.dtype[Any]
    comment: str
    length: int = 0  # of an array


def write_source(
    computation: Computation,
    options: Options,
    prefix: str,
    header_name: str,
    test_rows: SelfTestRows | None,
) -> Source:
    """`prefix` starts every identifier."""
    constants = Constants(prefix)
    statements = _statements(computation, constants)
    members = _members(computation, options)
    context = _facts(computation, options) | {
        "NAME": prefix,
        "lookups": Lookups(computation, constants),
        "equations": {name: each.text for name, each in statements.items()},
        "arithmetic": "\n".join(each.text for each in statements.values()),
        "members": members,
        "test": test_rows and _test_constants(test_rows, constants),
    }
    # The functions come first, since writing them is what defines the constants.
    functions = syntax.laid_out(_render("functions.c.jinja", context))
    functions = syntax.with_unused_parameters_marked(functions)
    sizes = {
        "constant_bytes": constants.bytes,
        "state_bytes": _size_of(members),
        "multiplications": _multiplications(computation, statements),
    }
    context |= sizes | {"constants": constants, "functions": functions}
    body = _render("body.c.jinja", context)
    identity = f"{computation.filter.schedule.fingerprint} {computation.format.largest('x')} {body}"
    context |= {
        "body": body,
        "header_name": header_name,
        # Two different filters of one name must clash, and not hide one another.
        "guard": f"{prefix}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}_H",
    }
    templates = ["filter.h.jinja", "split.c.jinja"] if options.split else ["filter.h.jinja"]
    return Source([_render(template, context) + "\n" for template in templates], **sizes)


def _render(template: str, context: dict[str, Any]) -> str:
    return _environment().get_template(template).render(context).rstrip()


class _KeepBlankLines(jinja2.ext.Extension):
    """Jinja drops a blank line that follows one of its own lines, unless it holds an expression."""

    def preprocess(self, source: str, name: str | None, filename: str | None = None) -> str:
        return re.sub(r"(?m)^(%.*\n)\n", r"\1{{''}}\n", source)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kalman_offline._export"),
        extensions=[_KeepBlankLines],
        line_statement_prefix="%",
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    environment.filters |= {"c_type": syntax.type_name, "comment": syntax.comment}
    environment.tests["using"] = syntax.uses
    return environment


def _statements(computation: Computation, constants: Constants) -> dict[str, Statements]:
    writer = StatementWriter(computation.format, constants)
    return {
        name: writer.write(each, computation.filter.names(each.equation.names_kind))
        for name, each in computation.equations.items()
    }


def _multiplications(computation: Computation, statements: dict[str, Statements]) -> int:
    """In a step whose row is whole."""
    count = sum(each.multiplications for each in statements.values())
    if "whitening" in statements:
        count += computation.equations["whitening"].equation.size  # the squares
    return count


def _facts(computation: Computation, options: Options) -> dict[str, Any]:
    filter_ = computation.filter
    schedule = filter_.schedule
    names = {kind: filter_.names(kind) for kind in "xyu"}
    return {
        "options": options,
        "schedule": schedule,
        "extent": extent(schedule),
        "format": computation.format,
        "word": syntax.type_name(computation.format.word),
        "wide": syntax.type_name(computation.format.wide),
        "names": names,
        "n": len(names["x"]),
        "m": len(names["y"]),
        "p": len(names["u"]),
        "parts": filter_.parts,
        "has_B": filter_.model.B.any(),
        "has_D": filter_.model.D.any(),
        "sensors": filter_.graph.sensors,
        "lows": len(names["x"]) * computation.format.low_size,
        "is_steady": bool(schedule.cycle) and len(computation.storage.node_rows) == 1,
    }


def _members(computation: Computation, options: Options) -> list[_Member]:
    model = computation.filter.model
    word = computation.format.word
    n = len(model.prior)
    count = np.dtype(np.uint32)
    flag = np.dtype(np.uint8)
    members = [_Member("x", word, "the estimate", n)]
    if model.B.any():
        members.append(_Member("u", word, "the last input", len(model.u0)))
    if options.compensated:
        low_size = n * computation.format.low_size
        members.append(_Member("low", computation.format.wide, "what rounding left out", low_size))
    members.append(_Member("node", count, "whose gain the next update takes"))
    if computation.storage.hold is not None:
        members.append(_Member("held", count, "the steps that this gain has served"))
    if options.std:
        members.append(_Member("unsettled", count, "the steps until std is known again"))
        members.append(_Member("std_row", count, "where the last update's std is stored"))
    sensors = computation.filter.graph.sensors
    if options.std and sensors > 1:
        members.append(_Member("outage", count, "the rows that each sensor has missed", sensors))
    if options.gate:
        members.append(_Member("rejections", count, "by the gate, in a row"))
        members.append(_Member("rejected", flag, "the gate rejected the last sample"))
    members.append(_Member("started", flag, "x is no longer the prior mean"))
    members.append(_Member("predicted", flag, "x is a prediction, which awaits its update"))
    return members


def _size_of(members: list[_Member]) -> int:
    """With each member aligned to its size, as on 32- and 64-bit processors."""
    fields = [(each.name, each.dtype, (each.length or 1,)) for each in members]
    return int(np.dtype(fields, align=True).itemsize)


def _test_constants(rows: SelfTestRows, constants: Constants) -> dict[str, Constant | int]:
    test: dict[str, Constant | int] = {
        "rows": len(rows.y),
        "lost_row": rows.lost_row,
        "y": constants.array("test_y", "The self-test's samples", rows.y),
        "x": constants.array("test_x", "The estimates that they should give", rows.x),
        "allowed": constants.array("test_allowed", "The errors of rounding alone", rows.allowed),
    }
    if rows.u.size:
        test["u"] = constants.array("test_u", "The self-test's inputs", rows.u)
    return test
