"""A long run is split over lanes and threads, and must still have the bits of `step`."""

import functools
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, models
from kalman_online import DataError, Filter, GapWarning, _kernel
from kalman_online._filters import threads as sharing
from tests.oracles import CV, QC, draw, random_model

pytestmark = pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
ROWS = 12_000


@pytest.fixture(params=[name for name in _kernel.VARIANTS if name != "numpy"])
def compiled(request, monkeypatch):
    monkeypatch.setattr(_kernel, "variant", request.param)


def dense(n, m, p=0, **features):
    model = random_model(np.random.default_rng(n), n, m, p, **features)
    return design(Model(**model, periodic="length" in features))


SCHEDULES = {f"{n} states": functools.partial(dense, n, 1 + n % 3) for n in range(1, 15)} | {
    "inputs": lambda: dense(3, 2, 2, offsets=True, prior="1"),
    "complex": lambda: dense(2, 1, 1, is_complex=True),
    "periodic": lambda: dense(4, 2, length=7),
    "tracker in space": lambda: design(models.kinematic(order=2, dims=3, q=1, r=1, dt=1)),
    "season": lambda: design(
        models.structural(slope=0.01, seasons=[{"period": 30, "variance": 0.1}]), steady=True
    ),
    "never meets": lambda: dense(32, 8),
    "table": lambda: design(models.kinematic(order=1, dims=2, q=1, r=1, dt=1), dropouts=2),
    "slow": lambda: design(Model(**CV, Q=1e-5 * QC, R=1)),
    "unstable model": lambda: design(Model(A=1.05, C=1, Q=1, R=1)),
    "unstable filter": lambda: design(Model(A=1.001, C=1, Q=1, R=1, P0=1), gains=1e-4, steps=ROWS),
}


@functools.cache
def schedule_of(name):
    return SCHEDULES[name]()


def data(schedule, seed, gaps=0, rows=ROWS):
    rng = np.random.default_rng(seed)
    Y = draw(rng, rows, len(schedule.outputs), is_complex=np.iscomplexobj(schedule.A))
    Y[rng.integers(rows, size=gaps)] = np.nan
    Y[rng.integers(rows, size=gaps), 0] = np.nan
    U = draw(rng, rows, len(schedule.inputs)).astype(Y.dtype) if schedule.inputs else None
    return Y, U


def assert_bits_of_steps(schedule, Y, U, threads, **options):
    whole = Filter(schedule, threads=threads, **options)
    stepped = Filter(schedule, **options)
    expected = np.array(list(map(stepped.step, Y, [None] * len(Y) if U is None else U)))
    strided = Y.repeat(2, axis=0)[::2]  # or the call would count as short, and have one thread
    assert whole.run(strided, U).tobytes() == expected.tobytes()
    assert whole.checkpoint() == stepped.checkpoint()


@pytest.mark.parametrize("name", SCHEDULES)
def test_every_kind_of_filter_has_the_bits_of_step(compiled, name):
    schedule = schedule_of(name)
    assert_bits_of_steps(schedule, *data(schedule, 0), threads=1)


@pytest.mark.parametrize("name", ["2 states", "9 states", *list(SCHEDULES)[14:]])
@settings(max_examples=5)
@given(
    seed=st.integers(0, 2**32),
    rows=st.integers(0, ROWS - 1000).map(lambda fewer: ROWS - fewer),
    gaps=st.sampled_from([2, 0, 5, 300]),
    threads=st.sampled_from([2, 1, 3, 5]),
    gate=st.sampled_from([None, None, 2]),
)
def test_so_it_has_with_gaps_on_any_number_of_threads(
    compiled, name, seed, rows, gaps, threads, gate
):
    schedule = schedule_of(name)
    assert_bits_of_steps(schedule, *data(schedule, seed, gaps, rows), threads, gate=gate)


@pytest.mark.parametrize("name", ["inputs", "complex", "periodic", "table"])
def test_so_it_has_in_numpy(monkeypatch, name):
    monkeypatch.setattr(_kernel, "variant", "numpy")
    schedule = schedule_of(name)
    assert_bits_of_steps(schedule, *data(schedule, 1, gaps=2, rows=1300), threads=1)


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_thread_that_cannot_be_started_is_done_without(compiled, monkeypatch, allowed):
    tries = []
    start = threading.Thread.start

    def start_few(thread):
        tries.append(thread)
        if len(tries) > allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_few)
    schedule = schedule_of("4 states")
    assert_bits_of_steps(schedule, *data(schedule, 0), threads=3)
    assert len(tries) == allowed + 1


@pytest.mark.parametrize(("name", "is_right"), [("4 states", True), ("never meets", False)])
def test_a_part_is_worked_once_whether_or_not_the_guess_holds(
    compiled, monkeypatch, name, is_right
):
    take = sharing._take
    parts = []

    def spy(call, states, first, end):
        parts.append((first, states is not call.states))
        return take(call, states, first, end)

    monkeypatch.setattr(sharing, "_take", spy)
    schedule = schedule_of(name)
    assert_bits_of_steps(schedule, *data(schedule, 0), threads=2)
    assert sorted(parts) == [(0, True), (ROWS // 2, is_right)]


def test_threads_share_a_trace_and_name_the_first_gap(compiled):
    schedule = schedule_of("4 states")
    Y, _ = data(schedule, 0)
    Y[[7001, 11_000]] = np.nan
    with pytest.warns(GapWarning, match="Row 7001 ") as caught:
        shared = Filter(schedule, threads=3).trace(Y)
    assert len(caught) == 1
    for name, alone in vars(Filter(schedule, threads=1).trace(Y)).items():
        assert getattr(shared, name).tobytes() == alone.tobytes()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("value", [np.inf, 1e308])
@pytest.mark.parametrize("row", [200, 3333, 7999, ROWS - 1])
def test_the_first_bad_row_is_named_wherever_it_lies(compiled, threads, value, row):
    schedule = schedule_of("4 states")
    Y, _ = data(schedule, 0)
    Y[[row, -1], 1] = value
    f = Filter(schedule, threads=threads)
    with pytest.raises(DataError) as caught:
        f.run(Y)
    assert (caught.value.row, f.steps) == (row, 0)


@pytest.mark.parametrize("name", ["table", "inputs", "periodic", "13 states"])
def test_series_in_lanes_have_the_bits_of_single_filters(compiled, name):
    schedule = schedule_of(name)
    Y, U = (M if M is None else M.reshape(13, 50, -1) for M in data(schedule, 0, rows=650))
    Y[1, 0] = Y[6, 30] = np.nan
    together = Filter(schedule, series=13)
    X = together.run(Y, U)
    states = together.checkpoint()
    for s in range(13):
        alone = Filter(schedule)
        assert np.array_equal(X[s], alone.run(Y[s], U if U is None else U[s]))
        for name in ("steps", "node", "adrift", "latest", "x", "u"):
            assert [states[name][s]] == alone.checkpoint()[name]
