"""Every compiled variant, against a textbook filter and against the NumPy reference."""

import gc
import sys
import threading
import tracemalloc
import warnings
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_online import DataError, Filter, GapWarning, Trace, _kernel, backend
from tests.oracles import assert_close, draw, random_case, random_model, textbook

pytestmark = pytest.mark.usefixtures("variant")
SIZES = [(n, m) for n in range(1, 5) for m in (1, 2, 5)] + [(9, 3)]
SIZES += [(n, 1 + n % 4) for n in (*range(5, 18), 21, 26, 31, 32, 33, 67)]


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_every_size_equals_a_textbook_filter(n, m):
    rng = np.random.default_rng(n * 10 + m)
    for p in (0, 2):
        model, Y, U = random_model(rng, n, m, p), draw(rng, 12, m), draw(rng, 12, p) if p else None
        schedule = design(Model(**model), steps=12)
        X, exact = Filter(schedule).run(Y, U), textbook(model, Y, U)
        assert_close(X, exact.x)
        trace = Filter(schedule).trace(Y, U)
        assert np.array_equal(X, trace.x)
        assert_close(trace.loglik, exact.loglik)


def test_vast_gains_leave_no_error_behind():
    t = np.arange(40)
    Y, C = 3 + t / 2 + np.sin(t * t), np.column_stack([np.ones(40), 1.7e9 + t])[:, None]
    X = Filter(design(Model(A=np.eye(2), C=C, Q=0, R=1))).run(Y)
    assert_close(X[-1, 1], np.polyfit(t, Y, 1)[0], 1e-6)  # C itself has only so many digits


def options_for(seed):
    return {"gaps": ["stored", replan][seed % 2], "gate": [None, None, 1.5][seed % 3]}


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@settings(max_examples=12)
@given(st.integers(0, 2**32), st.lists(st.integers(0, 60), max_size=4))
def test_the_same_bits_however_the_stream_is_cut(seed, cuts):
    model, Y, U = random_case(seed, rows=60, lost=0.03)
    schedule = design(Model(**model))
    whole = Filter(schedule, **options_for(seed)).run(Y, U)
    f, pieces = Filter(schedule, **options_for(seed)), []
    for i, rows in enumerate(np.split(np.arange(60), sorted(cuts))):
        u = None if U is None else U[rows]
        if (seed + i) % 3 == 0:
            pieces += [[f.step(Y[t], None if U is None else U[t])] for t in rows]
        else:
            pieces.append(f.run(Y[rows], u) if (seed + i) % 3 == 1 else f.trace(Y[rows], u).x)
    assert np.array_equal(np.vstack(pieces), whole)
    assert np.array_equal(f.x, whole[-1])
    assert f.steps == 60


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_each_variant_equals_the_twin(monkeypatch, seed):
    model, Y, U = random_case(seed, rows=40, lost=0.05)
    schedule = design(Model(**model))
    ours = Filter(schedule, **options_for(seed)).trace(Y, U)
    with monkeypatch.context() as patch:
        patch.setattr(_kernel, "variant", "numpy")
        reference = Filter(schedule, **options_for(seed)).trace(Y, U)
    for name in Trace.__dataclass_fields__:
        assert_close(getattr(ours, name), getattr(reference, name), 1e-11)


@pytest.mark.parametrize("threads", [None, 2])
@pytest.mark.parametrize(("n", "m", "p"), [(1, 1, 0), (2, 1, 0), (4, 2, 0), (3, 2, 1), (9, 3, 0)])
def test_series_have_the_bits_of_single_filters(n, m, p, threads):
    rng = np.random.default_rng(n)
    schedule = design(Model(**random_model(rng, n, m, p)))
    Y, U, x0 = draw(rng, 11, 90, m), draw(rng, 11, 90, p), draw(rng, 11, n)
    Y[2, 70], Y[9, 3, 0] = np.nan, np.nan
    f = Filter(schedule, series=11, x0=x0, gaps=replan, threads=threads)
    X = np.concatenate([f.run(Y[:, :80], U[:, :80]), f.run(Y[:, 80:], U[:, 80:])], axis=1)
    for s in range(11):
        assert np.array_equal(X[s], Filter(schedule, x0=x0[s], gaps=replan).run(Y[s], U[s]))


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([None, 1, 5]), st.booleans())
def test_short_blocks_equal_the_general_path(seed, series, has_out):
    model, Y, U = random_case(seed, rows=12, lost=0.1)
    schedule = design(Model(**model))
    if series:
        Y, U = (M if M is None else np.stack([M * s for s in range(series)]) for M in (Y, U))
    short, general = (Filter(schedule, series=series, gaps=replan) for _ in range(2))
    expected = general.trace(Y, U).x

    def rows(index):
        return [M if M is None else M[..., index, :].astype(expected.dtype, "C") for M in (Y, U)]

    for index in (slice(0), slice(1), slice(1, 11)):
        out = np.empty(expected[..., index, :].shape, expected.dtype) if has_out else None
        X = short.run(*rows(index), out=out)
        assert np.array_equal(X, expected[..., index, :])
        assert X is out or not has_out
    assert np.array_equal(short.step(*rows(11)), expected[..., 11, :])
    assert short.checkpoint() == general.checkpoint()


def test_a_short_block_that_stops_is_undone():
    schedule = design(Model(A=0.9, C=1, Q=1, R=1, P0=1))
    f, Y = Filter(schedule, series=3), np.ones((3, 4))
    before, Y[2, 3] = f.checkpoint(), np.inf
    with pytest.raises(DataError, match=r"Row 3 of series 2 \(step 4\)"):
        f.run(Y)
    assert f.checkpoint() == before
    Y[2, 3] = np.nan
    with pytest.warns(GapWarning, match="Row 3 of series 2"):
        X = f.run(Y)
    assert np.array_equal(X[0], Filter(schedule).run([1, 1, 1, 1]))
    assert f.steps == 4


def test_a_long_run_lets_other_threads_work():
    if backend() == "numpy":
        pytest.skip("only compiled code could hold the GIL")
    f, Y, seen = Filter(design(Model(A=1, C=1, Q=1, R=1))), np.ones(1_000_000), []

    def work():
        while not seen and f.steps < 500 * len(Y):
            f.run(Y)

    interval, thread = sys.getswitchinterval(), threading.Thread(target=work)
    sys.setswitchinterval(100)  # so that only a release lets this thread on
    try:
        thread.start()
        seen.append(f.steps)
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert seen[0] < 500 * len(Y)


def test_a_result_that_anyone_can_see_is_never_used_again():
    schedule = design(Model(A=0.5 * np.eye(2), C=[1, 1], Q=1, R=1, P0=1))
    f, expected = Filter(schedule), Filter(schedule).run(np.arange(12))
    kept, view, buffer = f.step(0.0), f.step(1.0)[:], memoryview(f.step(2.0))
    weak = weakref.ref(f.step(3.0))
    f.step(4.0).flags.writeable = False
    f.step(5.0).resize((1, 2), refcheck=False)
    for t in range(6, 12):
        x = f.step(float(t))
        assert (x.tolist(), x.flags.writeable) == (expected[t].tolist(), True)
    assert np.array_equal([kept, view, buffer], expected[:3])
    assert weak() is None


def test_the_floating_point_mode_is_left_as_it_was():
    Filter(design(Model(A=0.5, C=1, Q=1, R=1), steps=2), gaps=replan).run([1, np.nan])
    assert np.float64(1e-308) / 4 > 0


def test_two_threads_on_one_filter_lose_no_step():
    schedule = design(Model(A=1, C=1, Q=1e-6, R=1, P0=1), steady=True)
    f, count = Filter(schedule), 20 if backend() == "numpy" else 1000

    def work():
        for _ in range(10):
            f.run(np.ones(count))
            for _ in range(count):
                f.step(1.0)

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert f.steps == 40 * count
    assert np.array_equal(f.x, Filter(schedule).run(np.ones(40 * count))[-1])


def test_steps_leak_nothing():
    if backend() == "numpy":
        pytest.skip("only compiled code counts references by hand")
    f, y = Filter(design(Model(A=1, C=1, Q=1, R=1))), np.ones(1)

    def work(count):
        for _ in range(count):
            f.step(y), f.step([1.0], u=None), f.step(1), f.step(np.nan)
            f.run(y), f.run(y[:, None], out=np.empty((1, 1)))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GapWarning)
        work(300)
    references = sys.getrefcount(y), sys.getrefcount(f)
    tracemalloc.start()
    work(500)
    gc.collect()  # which also empties Python's lists of spare objects
    sys._clear_type_cache()  # which keeps some thousands of the names that were looked up
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 500 * 16
    assert references == (sys.getrefcount(y), sys.getrefcount(f))
