"""The filter and smoother, against conditioning a dense Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_lyapunov

from fastmldfm.forecasting import smoother
from fastmldfm.forecasting.equations import Links
from fastmldfm.forecasting.frequencies import Frequencies, series_of
from fastmldfm.forecasting.motion import Motion
from fastmldfm.forecasting.smoother import cells_of, presample, smooth

KINDS = [(1, "none"), (1, "none"), (3, "growth"), (3, "level"), (2, "growth")]
WEIGHTS = {
    (1, "none"): [1],
    (3, "growth"): np.array([1, 2, 3, 2, 1]) / 3,
    (3, "level"): np.ones(3) / 3,
    (2, "growth"): [0.5, 1, 0.5],
}


class Dense:
    """A random model, and the joint distribution of all its factors and cells."""

    def __init__(self, seed, r, p, kinds, n_periods, missing):
        rng, n = np.random.default_rng(seed), len(kinds)
        slopes = rng.normal(size=(r, r * p))
        damping = rng.uniform(0.2, 0.97) / Motion(slopes, np.eye(r)).largest_root
        root = rng.normal(size=(r, r + 2))
        self.motion = Motion(slopes * np.repeat(damping ** np.arange(p, 0, -1), r), root @ root.T)
        spans, hows = map(np.array, zip(*kinds, strict=True))
        holds = rng.random((n, r)) < 0.7
        series = series_of(Frequencies(spans, hows, 0 * spans), holds)
        self.loadings = holds * rng.normal(size=(n, r))
        self.series = series._replace(
            loadings=np.take_along_axis(self.loadings, series.columns, 1),
            ar=rng.uniform(-0.95, 0.98, n) * (rng.random(n) < 0.85),
            variance=(variance := rng.uniform(0.05, 2, n)),
            pooled=variance,
        )
        self.skip, self.kinds = presample(series), kinds
        length = self.skip + max(n_periods, p)
        self.values = rng.normal(size=(length, n))
        self.values[rng.random((length, n)) < missing] = np.nan
        self.values[: self.skip] = np.nan
        for i, span in enumerate(spans):
            self.values[np.arange(length) % span != rng.integers(span), i] = np.nan
            if rng.random() < 0.3:
                self.values[slice(*np.sort(rng.integers(0, length + 1, 2))), i] = np.nan
        self.condition(length, r)

    def condition(self, length, r):
        companion = self.motion.companion
        shocks = block_diag(np.zeros((len(companion) - r,) * 2), self.motion.shocks)
        state = solve_discrete_lyapunov(companion, shocks)
        lagged = [(np.linalg.matrix_power(companion, d) @ state)[-r:, -r:] for d in range(length)]
        periods = range(length)
        of_path = np.block(
            [[lagged[t - s] if t >= s else lagged[s - t].T for s in periods] for t in periods]
        )
        distance, noises, rows = np.abs(np.subtract.outer(periods, periods)), [], []
        for i, (span, how) in enumerate(self.kinds):
            ar = self.series.ar[i]
            tied = (
                ar ** (distance / span)
                if ar > 0
                else ar ** (distance // span) * (distance % span == 0)
            )
            noises.append(self.series.variance[i] * tied)
            summing = sum(w * np.eye(length, k=-lag) for lag, w in enumerate(WEIGHTS[span, how]))
            rows.append(np.kron(summing, self.loadings[i]))
        # The path, then the cells of each series in turn.
        to_all = np.vstack([np.eye(length * r), *rows])
        joint = to_all @ of_path @ to_all.T + block_diag(np.zeros_like(of_path), *noises)
        self.seen = ~np.isnan(self.values.T.ravel())
        given = length * r + np.flatnonzero(self.seen)
        self.gain = np.linalg.solve(joint[np.ix_(given, given)], joint[given]).T
        self.mean = self.gain @ self.values.T.ravel()[self.seen]
        self.covariance = joint - self.gain @ joint[given]
        self.n_path = length * r

    def cells(self, vector):
        return vector[self.n_path :].reshape(-1, len(self.values)).T

    def smoothed(self):
        return smooth(cells_of(self.values), self.series, self.motion)


models = st.builds(
    Dense,
    st.integers(0, 2**20),
    st.integers(1, 4),
    st.integers(1, 3),
    st.lists(st.sampled_from(KINDS), min_size=1, max_size=6),
    st.integers(1, 30),
    st.sampled_from([0.0, 0.2, 0.6, 0.9, 1.0]),
)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def no_errors(dense):
    return np.zeros((len(dense.kinds), *[dense.series.columns.shape[1] + 2] * 2))


@given(models)
def test_means_and_variances_of_factors_and_gaps(dense):
    smoothed, real = dense.smoothed(), slice(dense.skip, None)
    means, variances, of_factors = smoothed.predictions(no_errors(dense))
    close(smoothed.factors.ravel(), dense.mean[: dense.n_path])
    close(of_factors.ravel(), np.diag(dense.covariance)[: dense.n_path])
    close(means[real], dense.cells(dense.mean)[real])
    close(variances[real], dense.cells(np.diag(dense.covariance))[real])


@given(models, st.integers(0, 99), st.integers(0, 99))
def test_the_weight_of_each_observation(dense, t, i):
    length, n = dense.values.shape
    t, i = dense.skip + t % (length - dense.skip), i % n
    found = dense.smoothed().weights(t, i).T.ravel()
    close(found[dense.seen], dense.gain[dense.n_path + i * length + t])
    assert not found[~dense.seen].any()


@given(models)
def test_expected_moments_of_each_series_links(dense):
    smoothed, series = dense.smoothed(), dense.series
    linked = Links([smoothed.cells], series)
    xx, yx, yy = linked.moments(series, [smoothed.path], [smoothed.covariance()])
    n_path, k = dense.n_path, series.columns.shape[1]
    mean = np.append(dense.mean[:n_path], 1.0)
    second = np.outer(mean, mean) + block_diag(dense.covariance[:n_path, :n_path], 0.0)

    def regressors(t, i):
        rows = np.zeros((k + 1, n_path + 1))
        rows[0, -1] = 1.0
        for lag, weight in enumerate(WEIGHTS[dense.kinds[i]]):
            for c in range(series.n_columns[i]):
                rows[1 + c, (t - lag) * series.n_factors + series.columns[i, c]] = weight
        return rows

    expected = [np.zeros_like(x) for x in (xx, yx, yy)]
    for i in range(len(dense.kinds)):
        rows = np.flatnonzero(~np.isnan(dense.values[:, i]))
        for t, a in zip(rows, [*rows[:1], *rows[:-1]], strict=True):
            length = (t - a) // series.span[i]
            (n,) = np.flatnonzero((linked.owner == i) & (linked.lengths == length))
            x, y = np.vstack([regressors(t, i), regressors(a, i)]), dense.values[[t, a], i]
            parts = x @ second @ x.T, np.outer(y, x @ mean), np.outer(y, y)
            for total, part in zip(expected, parts, strict=True):
                total[n] += part
    # Ends that the noise does not tie are not covered by the smoother, nor used.
    tied = np.abs(series.ar[linked.owner]) ** linked.lengths > 1e-9
    close(xx[tied], expected[0][tied])
    close(yx, expected[1])
    close(yy, expected[2])


@pytest.mark.parametrize("seed", range(3))
def test_slices_change_no_bit(seed, monkeypatch):
    dense = Dense(seed, 3, 2, KINDS, 30, 0.3)
    whole = dense.smoothed().predictions(no_errors(dense))
    monkeypatch.setattr(smoother, "_WORK_PER_SLICE", 500)
    for found, expected in zip(dense.smoothed().predictions(no_errors(dense)), whole, strict=True):
        np.testing.assert_array_equal(found, expected)
