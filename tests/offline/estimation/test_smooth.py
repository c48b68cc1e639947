import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from kalman_offline import Model, design, smooth
from kalman_offline._estimation.likelihood import innovations, loglik
from kalman_online import DataError, ModelError
from tests.oracles import (
    CV,
    H,
    assert_close,
    draw,
    joint_gaussian,
    random_case,
    random_model,
    textbook,
)

pytestmark = pytest.mark.usefixtures("variant")
seeds = st.integers(0, 2**32)


def assert_joint_gaussian(model, Y, U=None, tolerance=1e-9):
    ours, exact = smooth(Model(**model), Y, U), joint_gaussian(model, Y, U)
    assert_close(ours.x, exact.x, tolerance)
    assert_close(ours.P, exact.P, tolerance)
    assert_close(loglik(Model(**model), Y, U), exact.loglik, tolerance)
    assert np.array_equal(ours.P, H(ours.P))


@given(seeds)
def test_any_model_with_gaps(seed):
    assert_joint_gaussian(*random_case(seed, lost=0.15))


@given(seeds)
def test_a_diffuse_prior(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 3, 2, is_complex=seed % 2, prior="1")
    model["P1"] = np.diag(np.where(rng.random(3) < 0.7, np.inf, 1))
    Y = draw(rng, 12, 2, is_complex=seed % 2)
    Y[0], Y[1, 0], Y[3, 1] = np.nan, np.nan, np.nan
    model["A"] = np.linalg.qr(model["A"])[0]  # so that the first state is well determined
    assert_joint_gaussian(model, Y)


@given(seeds)
def test_a_singular_prediction(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 4, 1) | {"G": draw(rng, 4, 1), "Q": [[1]], "P0": np.zeros((4, 4))}
    model["A"][:, 0] = 0
    assert_joint_gaussian(model, draw(rng, 10, 1))


def test_a_long_record_through_the_fixed_point_equals_statsmodels():
    rng = np.random.default_rng(1)
    model, Y = random_model(rng, 4, 2, prior="1"), draw(rng, 600, 2)
    Y[200:203], Y[300:420, 1] = np.nan, np.nan
    peer = KalmanSmoother(2, 4, tolerance=0)
    peer["transition"], peer["design"], peer["state_cov"], peer["obs_cov"] = map(model.get, "ACQR")
    peer["selection"] = np.eye(4)
    peer.initialize_known(model["x1"], model["P1"])
    peer.bind(Y)
    ours, theirs = smooth(design(Model(**model)), Y), peer.smooth()
    assert_close(ours.x, theirs.smoothed_state.T, 1e-12)
    assert_close(ours.P, theirs.smoothed_state_cov.T, 1e-12)
    assert_close(loglik(Model(**model), Y), theirs.llf, 1e-12)


def test_a_vague_prior_costs_no_accuracy():
    Y = draw(np.random.default_rng(2), 20)
    vague, diffuse = (smooth(Model(**CV, Q=1e-9, R=1e-6, P0=P0), Y) for P0 in (1e12, np.inf))
    np.testing.assert_allclose(vague.std, diffuse.std, rtol=1e-6)


def test_what_no_sample_tells_stays_infinite():
    forgotten = smooth(Model(A=[[0.5, 0], [1, 0]], C=[1, 0], Q=1, R=1), [1, 2, 3])
    assert np.isinf(forgotten.std).tolist() == [[False, True], [False, False], [False, False]]
    one_point = smooth(Model(**CV, Q=1, R=4), [np.nan, 7, np.nan])
    assert_close(one_point.std, [[np.inf, np.inf], [2, np.inf], [np.inf, np.inf]])


@given(seeds)
def test_whitened_innovations_add_up_to_nis(seed):
    model, Y, U = random_case(seed, lost=0.15)
    white = innovations(Model(**model), Y, U)
    assert np.isnan(white[np.isnan(Y)]).all()
    assert_close(np.nansum(abs(white) ** 2, axis=1), np.nan_to_num(textbook(model, Y, U).nis))


def test_no_rows():
    assert smooth(Model(**CV, Q=1, R=1), []).P.shape == (0, 2, 2)


def test_bad_input():
    with pytest.raises(DataError, match="Row 1: output y1 is inf"):
        smooth(Model(**CV, Q=1, R=1), [1, np.inf])
    with pytest.raises(DataError, match="ends at step 2"):
        smooth(Model(A=np.ones((2, 1, 1)), C=1, Q=1, R=1), [1, 2, 3])
    with pytest.raises(ModelError, match="past the largest number"):
        smooth(Model(A=1e10, C=1, Q=1, R=1, P0=1), [np.nan] * 40 + [1])


def test_a_gap_that_swamps_the_next_sample_is_refused_at_its_row(variant):
    Y = np.r_[[1000.0] * 4, [np.nan] * 996, 1000.0]
    with pytest.raises(DataError, match="Split the data") as refusal:
        smooth(Model(A=1.05, C=1, Q=1, R=1), Y)
    assert refusal.value.row == 1000
