import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from kalman_offline import Model, check, design, models, simulate
from kalman_offline._calibration import consistency
from kalman_online import DataError, ModelError, backend

TRACKER = models.kinematic(1, q=0.01, r=1)
Y = simulate(TRACKER, 4000, seed=0).y
WHITE = Model(A=0, C=1, Q=0.5, R=0.5)
SIGNS = np.random.default_rng(0).choice([-1, 1], 500)


def failed(result):
    return {(each.test, each.output) for each in result.findings if not each.ok}


@pytest.fixture(scope="module", params=[1e-5, 1e-2, 10], ids=["slow", "usual", "fast"])
def runs(request):
    if backend() == "numpy":
        pytest.skip("too many steps for the reference")
    model = models.kinematic(1, q=request.param, r=1)
    return model, [simulate(model, 4000, seed=seed).y for seed in range(100)]


def test_a_right_model_passes_98_times_in_100(runs):
    model, data = runs
    schedule = design(model)
    assert sum(check(schedule, y).ok for y in data) >= 98


@pytest.mark.parametrize(("name", "factor"), [("R", 4), ("R", 1 / 4), ("Q", 20), ("Q", 1 / 20)])
def test_wrong_noise_fails(runs, name, factor):
    model, data = runs
    schedule = design(model.replace(**{name: factor * getattr(model, name)}))
    assert not any(check(schedule, y).ok for y in data[:10])


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("samples", [25, 200])
def test_p_values_mean_what_they_say(imaginary, samples):
    real, other = np.random.default_rng(0).normal(size=(2, 600, samples))
    Z = (real + imaginary * other) / abs(1 + imaginary)
    for test in (consistency.size, consistency.bias):
        assert stats.kstest([test(z)[1] for z in Z], "uniform").pvalue > 1e-3
    pairs = [consistency.independence(pair.T)[1][1] for pair in Z.reshape(-1, 2, samples)]
    assert stats.kstest(pairs, "uniform").pvalue > 1e-3
    # It is the least of several, with Bonferroni's bound, and so errs on the safe side.
    assert 0.01 < np.mean([consistency.whiteness(z)[1] < 0.05 for z in Z]) < 0.07


@pytest.mark.parametrize("phase", [1, np.exp(0.3j)], ids=["real", "complex"])
def test_gaps_inputs_and_multirate_leave_the_tests_exact_in_any_units(phase):
    def rig(unit):
        return Model(
            A=np.array([[1, 1], [0, 0.9]]) * phase,
            B=[0, 1],
            C=np.array([[1, 0], [1, 1]]) * unit[:, None],
            Q=0.1,
            R=np.array([[1, 0.8], [0.8, 1]]) * np.outer(unit, unit),
            observed=[[True, True], [True, False], [True, False]],
            periodic=True,
        )

    rng, unit = np.random.default_rng(1), np.array([1e-20, 1e20])
    u = rng.normal(size=(900, 1))
    y = simulate(rig(np.ones(2)), 900, u, seed=2).y
    y[rng.random(y.shape) < 0.3] = np.nan
    plain, scaled = check(rig(np.ones(2)), y, u), check(rig(unit), y * unit, u)
    assert plain.ok
    assert plain.advice == ()
    assert sum(each.samples for each in plain.findings if each.test == "size") == (
        np.isfinite(y).sum() - 2  # which the diffuse prior takes
    )
    assert_allclose(*([each.p_value for each in one.findings] for one in (plain, scaled)), 1e-6)
    assert not check(rig(np.ones(2)), y, 0 * u).ok


@pytest.mark.parametrize(
    ("model", "y", "tests", "words"),
    [
        (
            WHITE,
            2 * SIGNS,
            {"size"},
            "4× larger in variance than the model expects: R or Q is too s",
        ),
        (
            WHITE,
            SIGNS / 2,
            {"size"},
            "4× smaller in variance than the model expects: R or Q is too l",
        ),
        (TRACKER, Y + 0.02 * np.arange(4000)[:, None] ** 2, {"bias"}, "lacks an offset"),
        (TRACKER.replace(Q=TRACKER.Q / 20), Y, {"size", "whiteness"}, "Q is too small beside R"),
        (TRACKER.replace(Q=TRACKER.Q * 20), Y, {"size", "whiteness"}, "Q is too large beside R"),
        (TRACKER, Y + 60 * np.eye(4000, 1, -99), {"size"}, "σ, at step 100. Reject outliers"),
        (TRACKER, Y[:300] + 1e9 * np.eye(300, 1, -99), {"size"}, "step 100, so look for an outl"),
    ],
)
def test_advice_names_the_cause(model, y, tests, words):
    result = check(model, y)
    assert {test for test, _ in failed(result)} >= tests
    assert words in " ".join(result.advice)


def test_samples_that_the_model_holds_certain_do_not_pass_unseen():
    with pytest.raises(ModelError, match="y2 to be known exactly"):
        check(Model(A=0, C=[[1], [1]], Q=1, R=0), np.column_stack([SIGNS, -SIGNS]))


def test_an_oscillation_is_not_white():
    z = lfilter([1, 0, -0.15], 1, np.random.default_rng(0).normal(size=4000))
    assert failed(check(WHITE, z)) == {("whiteness", "y1")}


def test_findings_name_the_output_at_fault():
    model = models.kinematic(1, dims=2, q=0.01)
    y = simulate(model, 2000, seed=0).y
    assert failed(check(model, y * [1, 2])) == {("size", "y2")}
    shared = simulate(model.replace(R=[[1, 0.5], [0.5, 1]]), 2000, seed=0).y
    assert failed(check(model, shared)) == {("independence", "y2")}
    assert "y2: With 0 innovations" in check(model, y * [1, np.nan]).advice[0]
    assert "R or Q is too large" in check(model, y * [1, 0]).advice[0]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y[:10], "Too few samples.* 8 innovations"),
        (np.full(100, np.nan), "wholly missing"),
        ([], "empty"),
        ([np.nan] + [3] * 100, "constant"),
    ],
)
def test_data_without_evidence_is_refused(y, message):
    with pytest.raises(DataError, match=message):
        check(TRACKER, y)
