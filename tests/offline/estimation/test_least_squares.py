import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kalman_offline import weighted_least_squares
from kalman_online import DataError, ModelError


def exactly(C, y, R):
    """The normal equations, in 100 digits."""
    with mpmath.workdps(100):
        C, y, W = mpmath.matrix(C), mpmath.matrix(y), mpmath.matrix(R) ** -1
        P = (C.H * W * C) ** -1
        return np.array(list(P * C.H * W * y), complex), np.array(P.tolist(), complex)


@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans())
def test_solves_the_normal_equations_in_any_units(seed, n, is_complex):
    rng, m = np.random.default_rng(seed), n + 3

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    C, y, root = draw(m, n), draw(m), draw(m, 2 * m)
    R = root @ root.conj().T
    x, P = exactly(C, y, R)
    of_y, of_x = 10 ** rng.uniform(-40, 40, m), 10 ** rng.uniform(-40, 40, n)
    found = weighted_least_squares(C * of_y[:, None] / of_x, y * of_y, R * np.outer(of_y, of_y))
    assert np.iscomplexobj(found.x) == is_complex
    assert_allclose(found.x / of_x, x, atol=1e-11)
    assert_allclose(found.P / np.outer(of_x, of_x), P, atol=1e-11)


@pytest.mark.parametrize("R", [4, [4, 4, 4], 4 * np.eye(3)])
def test_noise_is_a_number_a_diagonal_or_a_matrix(R):
    found = weighted_least_squares([[1], [1], [1]], [1, 2, 6], R)
    assert_allclose([found.x[0], found.P[0, 0]], [3, 4 / 3])


def test_one_nearly_exact_measurement_does_not_drown_the_others():
    C, y, R = np.array([[1, 0], [0, 1], [1, 1]]), np.array([1, 2, 4]), [1, 1, 1e-24]
    assert_allclose(weighted_least_squares(C, y, R).x, exactly(C, y, np.diag(R))[0], rtol=1e-14)


def test_a_missing_measurement_leaves_with_its_row_and_column_of_R():
    C, R = np.array([[1, 0], [1, 1], [1, 2], [1, 3]]), np.eye(4) + 0.5
    kept = [0, 2, 3]
    x, _ = exactly(C[kept], [1, 2, 5], R[np.ix_(kept, kept)])
    for y in ([1, np.nan, 2, 5], np.ma.masked_equal([1, 99, 2, 5], 99)):
        assert_allclose(weighted_least_squares(C, y, R).x, x)


def test_many_measurements_need_no_square_matrix():
    y = np.arange(200_000)
    assert_allclose(weighted_least_squares(np.ones((len(y), 1)), y, 1).x, y.mean())


@pytest.mark.parametrize(
    ("C", "y", "R", "error", "message"),
    [
        ([[0.1, 3e19], [0.2, 6e19], [0.7, 21e19]], [1, 2, 3], 1, ModelError, "rank 1"),
        ([[1, 0], [2, 0]], [1, 2], 1, ModelError, r"C\[:, 1\] is zero"),
        ([1, 2], [1], 1, ModelError, "1 measurement cannot determine 2 unknowns"),
        ([[1], [1]], [1, 2], [1, 0], ModelError, "R is singular"),
        ([[1], [1]], [1, 2], [[1, 1], [1, 1]], ModelError, "R is singular"),
        ([[1], [1]], [1, 2], -1, ModelError, "negative"),
        ([[1], [1]], [1, 2], [1, 2, 3], ModelError, "C has 2 rows"),
        ([[1], [1]], [1, 2, 3], 1, DataError, "C has 2 rows"),
        ([[1], [1]], [1, np.inf], 1, DataError, r"y\[1\] is infinite"),
    ],
)
def test_bad_input_is_named(C, y, R, error, message):
    with pytest.raises(error, match=message):
        weighted_least_squares(C, y, R)
