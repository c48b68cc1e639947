"""Print the cases of cases.h as C: models, data, and the results of the NumPy references.

Each record's fields have the same names in Python and in C. Here we add only what the bindings
would work out from the arrays' shapes.
"""

import warnings

import numpy as np

from kalman_offline import Model, design, models, replan, simulate, smooth
from kalman_offline._estimation.recording import read_recording
from kalman_offline._riccati import structure
from kalman_offline._riccati.recursion import Recursion
from kalman_online import Filter, GapWarning, backend
from kalman_online._core.real import padded_columns, real_matrix, real_vector
from kalman_online._kernel.plan import make_plan
from tests.oracles import draw, random_model


class Source:
    """Turns Python's values into C initialisers, and collects the arrays that those point to."""

    def __init__(self):
        self.arrays = []

    def initialiser(self, value):
        if hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, dict):
            given = {name: field for name, field in value.items() if field is not None}
            fields = (f".{name} = {self.initialiser(field)}" for name, field in given.items())
            return "{" + ",\n".join(fields) + "}"
        if isinstance(value, np.ndarray):
            return self.pointer(value)
        if isinstance(value, str):
            return f'"{value}"'
        if isinstance(value, float):
            return repr(float(value))
        return str(int(value))

    def pointer(self, array):
        """As 64-bit words, which spell any type, and NaN too, alike for every compiler."""
        words = np.frombuffer(array.tobytes() + bytes(8 - array.nbytes % 8), "<u8")
        name = f"array{len(self.arrays)}"
        self.arrays.append(f"static uint64_t {name}[] = {{{','.join(map(hex, words))}}};")
        return f"(void *){name}"


def stack(array):
    return {"data": array, "length": len(array), "size": array[0].size}


def sparse_fields(form):
    def matrix(M):
        stacks = {"values": stack(M.values), "dense": stack(M.dense)}
        return {"runs": M.runs, "count": len(M.runs)} | stacks

    return form and {"A": matrix(form.A), "C": matrix(form.C), "K": form.K}


def plan_fields(schedule):
    plan = make_plan(schedule)
    return plan._asdict() | {
        "sparse": sparse_fields(plan.sparse),
        "dynamics": stack(plan.dynamics),
        "measurement": stack(plan.measurement),
        "R_diagonal": stack(plan.R_diagonal),
        "observed_length": len(plan.observed),
        "is_all_observed": plan.observed.all(),
        "nodes": plan.nodes,
        "gate": 1e300,
    }


def system_fields(system):
    m, n = system.C.shape[1:]
    return {
        "n": n,
        "m": m,
        "q": system.G_chol_Q.shape[2],
        "d": system.prior.shape[1] - n,
        "slack": system.slack,
        "A_pattern": structure.pattern(system.A),
        "C_pattern": structure.pattern(system.C),
        "A": stack(padded_columns(system.A)),
        "G_chol_Q": stack(padded_columns(system.G_chol_Q)),
        "C": stack(padded_columns(system.C)),
        "chol_R": stack(padded_columns(system.chol_R)),
        "observed": system.observed,
        "observed_length": len(system.observed),
        "starts_predicted": system.starts_predicted,
        "is_singular": system.is_singular,
        "log_base": system.log_base,
        "bound": system.bound,
    }


def replanner_fields(replanner):
    return {
        "system": system_fields(replanner.system),
        "rows": len(replanner.log_norm),
        "cycle": replanner.cycle,
        "factors": replanner.factors,
        "scale": replanner.scale,
        "log_norm": replanner.log_norm,
    }


def sweep_fields(schedule, Y, U):
    data = read_recording(schedule, Y, U)
    prior = Recursion(replan(schedule).system).start()
    return data._asdict() | {"count": len(Y), "drive": stack(data.drive), "chol_P": prior}


def results(schedule, Y, U):
    parts = 1 + np.iscomplexobj(Y)
    replanned = Filter(schedule, gaps=replan).trace(Y, U)
    smoothed = smooth(schedule, Y, U)
    return {
        "K": real_matrix(schedule.K),
        "filtered": real_vector(Filter(schedule).run(Y, U)),
        "replanned": real_vector(replanned.x),
        "replanned_std": replanned.std.repeat(parts, axis=1),
        "smoothed": real_vector(smoothed.x),
        "smoothed_std": smoothed.std.repeat(parts, axis=1),
    }


def case(name, model, rows, **options):
    U = draw(np.random.default_rng(0), rows, len(model.inputs)) if model.inputs else None
    Y = simulate(model, rows, u=U, seed=0).y.copy()
    Y[70:73] = np.nan
    Y[80, 0] = np.nan
    schedule = design(model, **options)
    return {
        "name": name,
        "rows": rows,
        "plan": plan_fields(schedule),
        "replanner": replanner_fields(replan(schedule)),
        "sweep": sweep_fields(schedule, Y, U),
        "start": Filter(schedule)._states.records,
        "Y": real_vector(Y),
        "U": np.zeros(0) if U is None else U,
    } | results(schedule, Y, U)


def cases():
    """The long ones reach the fast path's segments, and the season its sparse products."""
    rng = np.random.default_rng(0)
    tracker = models.kinematic(order=1, dims=2, q=1, r=1)
    season = models.structural(slope=0.1, seasons=[{"period": 24, "variance": 0.1}])
    yield case("a level", Model(A=1, C=1, Q=1, R=4), 6000)
    yield case("a tracker with a recovery table", tracker, 6000, dropouts=5)
    yield case("a season", season, 100, steps=100)
    yield case("inputs", Model(**random_model(rng, 9, 3, 2)), 300)
    yield case("complex", Model(**random_model(rng, 3, 2, is_complex=True)), 300)
    yield case("33 states", Model(**random_model(rng, 33, 8)), 100, steps=100)


def main():
    assert backend() == "numpy", "set KALMAN_BACKEND=numpy, or the C is compared with itself"
    warnings.simplefilter("ignore", GapWarning)
    source = Source()
    initialisers = [source.initialiser(each) for each in cases()]
    print('#include "cases.h"', *source.arrays, sep="\n")
    print("const Case cases[] = {", ",\n".join(initialisers), "};")
    print(f"const Size case_count = {len(initialisers)};")


if __name__ == "__main__":
    main()
