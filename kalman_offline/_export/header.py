"""Fill in templates/filter.h.in, whose step is that of kalman_online/_kernel/reference.py.

A line of the template that ends in `//? a !b` is kept if the filter has feature a and lacks b.
So are the lines between `//? a {` and `//? }`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from string import Template

import numpy as np

from kalman_offline._design.summary import extent
from kalman_offline._export import syntax
from kalman_offline._export.constants import constants
from kalman_online import Schedule
from kalman_online._core.layout import GROUPS
from kalman_online._core.record import Array
from kalman_online._core.statespace import VARYING

_MEANINGS = GROUPS["/model"][0] | {
    "prior": "Prior mean",
    "K": "Filter gain at each node. The first nodes are the schedule's steps",
    "S": "Innovation covariance at each node, for partial rows; 0 where it is diffuse",
    "after_seen": "The next node after a sample",
    "after_lost": "The next node after a lost sample",
}
_PRECISIONS = {
    False: {"bits": "uint64_t", "infinity": "0x7ff0000000000000u", "negligible": "1e-14"},
    True: {"bits": "uint32_t", "infinity": "0x7f800000u", "negligible": "1e-6f"},
}


@dataclass(frozen=True)
class Header:
    text: str
    name: str  # which starts every identifier
    constant_bytes: int
    state_bytes: int


def c_header(schedule: Schedule, name: str, *, float32: bool = False) -> Header:
    """The source of a filter that steps as `Filter(schedule)` does."""
    name, real = syntax.identifier(name), np.dtype(np.float32 if float32 else np.float64)
    arrays = constants(schedule, real)
    features = _features(schedule, arrays, float32)
    sizes = {
        "constant_bytes": sum(array.nbytes for array in arrays.values()),
        "state_bytes": _state_bytes(arrays, features),
    }
    fields = {
        "name": name,
        # Two different filters of one name must clash, and not hide one another.
        "guard": f"{name}_{schedule.fingerprint[:16]}_{real.name}_H",
        "real": syntax.type_name(real),
        "constants": "\n\n".join(
            f"/* {_MEANINGS[key]}. */\n{syntax.definition(f'{name}_{key}', array)}"
            for key, array in arrays.items()
        ),
        **sizes,
        **_PRECISIONS[float32],
        **_facts(schedule),
        **_equations(schedule, name, arrays),
    }
    template = (files("kalman_offline._export") / "templates" / "filter.h.in").read_text("ascii")
    return Header(Template("".join(_kept(template, features))).substitute(fields), name, **sizes)


def _features(schedule: Schedule, arrays: dict[str, Array], float32: bool) -> set[str]:
    has = {
        "float32": float32,
        "complex": np.iscomplexobj(schedule.A),
        "dt": schedule.dt,
        "inputs": schedule.inputs,
        "x1": schedule.x1 is not None,
        "partial": "S" in arrays,
        "counts": "S" in arrays or schedule.table,
        "table": schedule.table,
        "cycles": schedule.cycle and not schedule.table,
        "ends": not schedule.cycle,
    }
    return {*arrays, *(feature for feature, present in has.items() if present)}


def _kept(template: str, features: set[str]) -> Iterator[str]:
    skipping = False
    for line in template.splitlines():
        code, _, condition = line.partition("//?")
        words = condition.strip("{} ").split()
        holds = all((word.lstrip("!") in features) != word.startswith("!") for word in words)
        if condition.endswith(("{", "}")):
            skipping = not holds
        elif holds and not skipping:
            yield code.rstrip() + "\n"


def _state_bytes(arrays: dict[str, Array], features: set[str]) -> int:
    members = [(key, arrays[key].dtype, arrays[key].shape) for key in features & {"prior", "u0"}]
    counters = ("counters", np.dtype(np.uint32), (1 + ("x1" in features),))
    return np.dtype([*members, counters], align=True).itemsize


def _facts(schedule: Schedule) -> dict[str, object]:
    parts = 1 + np.iscomplexobj(schedule.A)
    vectors = {"s.x": schedule.states, "y": schedule.outputs, "u": schedule.inputs}
    legend = (
        f' *     {f"{vector}[{parts * i}]":<8} "{syntax.comment(label)}"'
        for vector, labels in vectors.items()
        for i, label in enumerate(labels)
    )
    return {
        "legend": "\n".join(legend),
        "n": parts * len(schedule.states),
        "m": parts * len(schedule.outputs),
        "p": parts * len(schedule.inputs),
        "rows": len(schedule.K),
        "cycle_start": len(schedule.K) - schedule.cycle,
        "extent": extent(schedule),
        "dropouts": schedule.table and schedule.table.dropouts,
        "dt": schedule.dt,
        "fingerprint": schedule.fingerprint,
    }


def _equations(schedule: Schedule, name: str, arrays: dict[str, Array]) -> dict[str, str]:
    """The model's equations, and the expression for each of its arrays at the present step."""

    def total(**terms: str) -> str:
        return " + ".join(term for key, term in terms.items() if key in arrays)

    def now(key: str) -> str:
        # A cycle is a whole number of the model's periods, so the node tells the model's step.
        varies = arrays[key].ndim > VARYING[key]
        return f"{name}_{key}" + f"[node % {len(arrays[key])}]" * varies

    acting, driven = ("s->u", "B u(n-1)") if schedule.input_lag else ("u", "B u(n)")
    return {key: now(key) for key in arrays.keys() & VARYING} | {
        "acting": acting,
        "prediction": total(b="b", B=driven, A="A x(n-1|n-1)"),
        "measurement": total(d="d", D="D u(n)", C="C x(n|n-1)"),
    }
