import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kalman_offline._linalg.covariance import factor
from tests.oracles import H, draw


@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_each_matrix_of_a_stack_is_factored_as_it_is_alone(seed, is_complex, by_row):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-20, 20, (4, 1))
    regular = draw(rng, 4, 9, is_complex=is_complex) * units
    roots = [regular, regular[:, :1], 0 * regular, regular * [[1], [0], [1], [1]]]
    stack = np.array([root @ H(root) for root in roots])
    for P, F, rank in zip(stack, factor(stack, by_row=by_row), [4, 1, 0, 3], strict=True):
        np.testing.assert_array_equal(F, factor(P, by_row=by_row))
        assert (abs(F @ H(F) - P) <= 1e-12 * units * units.T).all()
        assert F.any(axis=0).sum() == rank
