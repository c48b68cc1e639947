"""Schedules of every kind that the export treats differently, and data for them."""

import dataclasses
import functools

import numpy as np

from kalman_offline import Model, design, models
from kalman_online import RecoveryTable

HOSTILE = ["*/ oops /*", "a\\\n#error b", "??/ {", "é\u202e{{NAME}} % if"]
CORRELATED = models.kinematic(1, 2, 0.5, [[1, 0.5], [0.5, 1]], 1)
POSITION_AND_SPEED = Model(
    A=[[1, 1], [0, 1]], C=np.eye(2), Q=[0.3, 1], R=[1, 0.1], P1=100, outputs=["position", "speed"]
)
PATTERN = [[1, 1, 1], [1, 0, 1], [0, 0, 0]]


def tracker(order=1, dims=2, dt=0.1, q=1.0, r=0.25):
    prior = [100, 25, 4][: order + 1] * dims
    return models.kinematic(order=order, dims=dims, dt=dt, q=q, r=r, P0=prior)


def random_model(steps=(), unit=0, prior="0", n=4, m=3, density=1.0, seed=0, **further):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        values = rng.normal(size=shape) + unit * rng.normal(size=shape)
        if density == 1:
            return values
        values = np.where(rng.random(shape) < 0.3, np.sign(values.real), values)
        return values * (rng.random(shape) < density)

    shapes = {"B": (n, 2), "b": (n,), "C": (m, n), "D": (m, 2), "d": (m,)}
    given = {name: draw(*steps, *shape) for name, shape in shapes.items()}
    A = draw(*steps, n, n)
    A *= min(1, 0.8 / max(abs(np.linalg.eigvals(A)).max(), 0.1))
    given |= {"A": A, "Q": 1, "R": np.eye(m) + 0.5, "u0": draw(2)}
    return Model(**given | {f"x{prior}": draw(n), f"P{prior}": 2} | further)


def with_any_table(schedule, extra=260):
    """A random graph, in which every wrong turn changes the gain. It has edges to wait at."""
    rng = np.random.default_rng(0)
    own = len(schedule.K)
    names = ("K", "P_pred", "P_filt", "S", "whitener", "log_norm")
    rows = {name: getattr(schedule, name)[[-1] * extra] for name in names}
    rows["K"] *= rng.uniform(0.5, 1, rows["K"].shape)
    rows["S"] += rng.random((extra, 1, 1))
    seen, lost = rng.integers(2, own + extra, (2, own + extra))
    seen[:own] = np.minimum(np.arange(own) + 1, own - 1)
    lost[rng.random(own + extra) < 0.3] = -1
    table = RecoveryTable(**rows, after_seen=seen, after_lost=lost, dropouts=4)
    return dataclasses.replace(schedule, table=table)


DESIGNS = {
    "level": lambda: design(Model(A=1, C=1, Q=0.1, R=1)),
    "diffuse": lambda: design(CORRELATED),
    "tracker": lambda: design(tracker()),
    "steady": lambda: design(random_model(prior="1"), steady=True),
    "lag1": lambda: design(random_model(states=HOSTILE)),
    "lag0": lambda: design(random_model(prior="1", input_lag=0)),
    "feedthrough": lambda: design(random_model(B=None)),
    "idle": lambda: design(Model(A=0.5, B=0, C=1, Q=1, R=1)),
    "periodic": lambda: design(random_model((3,), observed=PATTERN, periodic=True)),
    "finite": lambda: design(random_model((40,), prior="1"), steps=30),
    "given": lambda: design(CORRELATED.replace(P0=1), gains=np.kron(np.eye(2), [[0.5], [0.2]])),
    "twins": lambda: design(Model(A=0.9, C=[[1], [1], [2]], Q=1, R=[0, 0, 1], P0=1)),
    "phasor": lambda: design(random_model(unit=1j, n=2, m=2)),
    "sparse": lambda: design(random_model(n=14, m=2, density=0.12)),
    "dense": lambda: design(random_model(n=13, m=13)),
    "dropouts": lambda: design(models.kinematic(1, 1, 1, 1, 1), dropouts=4),
    "sensors": lambda: design(POSITION_AND_SPEED, dropouts=3, sensors=["position", "speed"]),
    "divisible": lambda: design(random_model(outputs=list("abc")), dropouts=2, sensors=["b"]),
    "shared": lambda: design(models.correlated(Model(A=0.9, B=1, C=1, Q=1, R=1), N=0.5)),
    "table": lambda: with_any_table(design(CORRELATED)),
    "scalar_table": lambda: with_any_table(design(Model(A=1, B=1, C=1, Q=1, R=1, x1=3, P1=1))),
}


@functools.cache
def schedule_of(name):
    return DESIGNS[name]()


def untidy_data(schedule, seed=0, rows=300):
    """Samples with lost outputs, lost rows, and a burst that is longer than the tables."""
    rng = np.random.default_rng(seed)
    rows = rows if schedule.cycle else len(schedule.K)
    Y = rng.normal(size=(rows, len(schedule.outputs)))
    U = rng.normal(size=(rows, len(schedule.inputs)))
    Y[rng.random(Y.shape) < 0.15] = np.nan
    Y[rng.random(rows) < 0.2] = np.nan
    Y[100:130] = np.nan
    if np.iscomplexobj(schedule.A):
        Y = Y + 1j * rng.normal(size=Y.shape)
        U = U * (1 + 2j)
        Y.imag[7::9, 0] = np.nan
    return Y, U if schedule.inputs else None


def every_range(schedule, size=200.0):
    return dict.fromkeys(schedule.states, size) | dict.fromkeys(schedule.inputs, 12.0)
