"""The translation of statsmodels' clock that docs/model.md gives."""

import numpy as np
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from kalman_offline import Model, design
from kalman_online import Filter


def test_statsmodels_has_time_last_and_its_transition_one_row_earlier():
    draw = np.random.default_rng(0).normal
    A, b, Q = draw(size=(9, 2, 2)), draw(size=(9, 2)), draw(size=(9, 1, 1)) ** 2
    G, C, Y = draw(size=(9, 2, 1)), draw(size=(9, 1, 2)), draw(size=(9, 1))
    theirs = KalmanFilter(1, 2, 1, obs_cov=[[3]], tolerance=0)
    theirs.bind(Y)
    theirs["design"] = np.moveaxis(C, 0, -1)
    for key, M in {"transition": A, "state_intercept": b, "selection": G, "state_cov": Q}.items():
        theirs[key] = np.moveaxis(np.roll(M, -1, axis=0), 0, -1)
    theirs.initialize_known(np.ones(2), np.eye(2))
    result = theirs.filter()

    schedule = design(Model(A=A, b=b, G=G, Q=Q, C=C, R=3, x1=[1, 1], P1=1))
    assert_allclose(Filter(schedule).run(Y), result.filtered_state.T, rtol=1e-9)
    assert_allclose(schedule.at(4).L, result.kalman_gain[..., 3], rtol=1e-9)
