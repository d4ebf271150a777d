import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmldfm.kernels.distances import squared_distances


@given(st.integers(1, 9), st.integers(0, 99))
def test_distances_are_those_of_the_known_entries(r, seed):
    rng = np.random.default_rng(seed)
    roots, gaps = rng.normal(size=(20, r, r + 2)), rng.normal(size=(20, r))
    known, out = rng.random((20, r)) < 0.8, np.empty(20)
    matrices = np.where(known[:, None] & known[..., None], roots @ roots.swapaxes(1, 2), np.nan)
    squared_distances(gaps * known, matrices, np.zeros((r + 1, r)), out)
    twin = [
        g[k] @ np.linalg.solve(m[np.ix_(k, k)], g[k])
        for g, m, k in zip(gaps, matrices, known, strict=True)
    ]
    assert_allclose(out, twin, rtol=1e-9)


def test_an_indefinite_matrix_gives_nan_and_spoils_no_other():
    matrices, out = np.array([[[1.0, 2.0], [2.0, 1.0]], np.eye(2)]), np.empty(2)
    squared_distances(np.ones((2, 2)), matrices, np.zeros((3, 2)), out)
    assert_allclose(out, [np.nan, 2.0])
