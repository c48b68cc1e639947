"""Filters that live for months: keys that come and go, signals, forks and Ctrl-C."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_online import DataError, Filter, FilterBank, KalmanError, backend
from tests.oracles import CV, QC, random_model

needs_posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and fork")


@pytest.fixture
def schedule():
    """A new one for each test, since its provider stays with the kernel that it was made for."""
    return design(Model(**CV, B=[[0], [1]], Q=QC, R=1))


@settings(max_examples=10)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["step", "step", "run", "forget", "restore", "pickle"]),
            st.sampled_from(["a", "b", 1, ("a", 1), 2.5]),
            st.sampled_from([1.0, -7.0, 3, np.nan]),
        ),
        min_size=20,
        max_size=60,
    )
)
def test_a_bank_is_a_dictionary_of_filters(variant, schedule, events):
    bank, filters = FilterBank(schedule, gaps=replan), {}
    for action, key, y in events:
        if action == "forget":
            bank.forget([key])
            filters.pop(key, None)
        elif action == "restore":
            bank.restore(bank.checkpoint(arrays=y == 1))
        elif action == "pickle":
            bank = pickle.loads(pickle.dumps(bank))
        else:
            x = bank.step(key, y, u=0.5) if action == "step" else bank.run([key], [y], [0.5])[0]
            alone = filters.setdefault(key, Filter(schedule, gaps=replan))
            assert np.array_equal(x, alone.step(y, 0.5))
        assert bank.keys == list(filters)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda bank: bank.step(["a"], 1.0, 1.0), "not a sequence of keys"),
        (lambda bank: bank.step(None, 1.0, 1.0), "has no key"),
        (lambda bank: bank.step("b", np.inf, 1.0), r"key 'b'\): output"),
        (lambda bank: bank.step("a", 1.0), "u is missing"),
        (lambda bank: bank.forget("a"), "one piece of text"),
        (lambda bank: bank.forget(["a", ["b"]]), "unhashable"),
    ],
)
def test_a_bad_call_changes_nothing(schedule, call, message):
    bank = FilterBank(schedule)
    bank.step("a", 1.0, 1.0)
    saved = bank.checkpoint()
    with pytest.raises(DataError, match=message):
        call(bank)
    assert bank.checkpoint() == saved


def test_memory_follows_the_live_keys():
    bank, held = FilterBank(design(Model(A=1, C=1, Q=1, R=1)), gaps=replan), []
    if backend() == "numpy":
        pytest.skip("too slow without the compiled kernel")
    tracemalloc.start()
    bank.step("lasting", 1.0)
    for count in (50_000, *[1000] * 30):
        keys = np.arange(count) + 10**6 * len(held)
        bank.run(keys, np.ones(count))
        bank.forget(keys)
        held.append(tracemalloc.get_traced_memory()[0] - keys.nbytes)
    tracemalloc.stop()
    assert max(held) < 200_000


def test_too_many_series_are_refused_at_once(schedule):
    with pytest.raises(KalmanError, match=r"series is 1,000,000,000,000, which needs .* GB"):
        Filter(schedule, series=10**12)


@pytest.fixture(scope="module")
def slow():
    """A schedule, and rows that would take it many seconds to replan."""
    model = Model(**random_model(np.random.default_rng(0), 60, 2))
    return design(model, steps=1), np.ones((200_000, 2))


@pytest.fixture
def alarm():
    """Run a function in a signal handler, once the process has worked for a moment."""

    def arm(handler):
        signal.signal(signal.SIGVTALRM, lambda *_: handler())
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)

    previous = signal.getsignal(signal.SIGVTALRM)
    yield arm
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, previous)


@needs_posix
@pytest.mark.parametrize("kind", ["filter", "bank", "threads"])
def test_a_handler_can_save_and_stop_a_long_run(slow, alarm, kind):
    schedule, Y = slow
    if kind == "bank":
        f, arguments = FilterBank(schedule, gaps=replan), (np.zeros(len(Y), int), Y)
    elif kind == "threads":
        f, arguments = Filter(schedule, gaps=replan, series=2, threads=2), (Y.reshape(2, -1, 2),)
    else:
        f, arguments = Filter(schedule, gaps=replan), (Y,)
    before, saved = f.checkpoint(), []

    def handler():
        saved.append(f.checkpoint())
        with pytest.raises(KalmanError, match="signal handler"):
            f.reset()
        raise KeyboardInterrupt

    start = time.process_time()
    alarm(handler)
    with pytest.raises(KeyboardInterrupt):
        f.run(*arguments)
    assert time.process_time() - start < 1
    assert saved == [before] == [f.checkpoint()]
    f.reset()


@needs_posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_can_step_although_another_thread_was_running(schedule):
    is_inside, may_finish = threading.Event(), threading.Event()

    class SlowKeys:
        def __iter__(self):
            is_inside.set()
            may_finish.wait(60)
            yield "a"

    bank, context = FilterBank(schedule), multiprocessing.get_context("fork")
    thread = threading.Thread(target=bank.run, args=(SlowKeys(), [1.0], [0.0]))
    thread.start()
    assert is_inside.wait(60)
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(bank.step("a", 5.0, 0.0)), daemon=True)
    child.start()
    may_finish.set()
    thread.join()
    assert receiver.poll(30)
    assert receiver.recv()[0] == 5
    child.join()
