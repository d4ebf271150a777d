"""Volatility, flat directions and pooled correlations, and the coverage that they bring."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm
import naive
from fastmldfm.core.estimate import estimate_of
from fastmldfm.inference import modes
from fastmldfm.inference.absorption import residual_grams, turbulent_share
from fastmldfm.inference.pooled import _sums_over_pairs, mean_correlation
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.inference.volatility import smooth_path, steady
from panels import make_panel

STRONG = {"strengths": (45, 8, 8)}


def test_the_smoother_equals_gaussian_conditioning():
    rng, phi = np.random.default_rng(0), np.array([[0.8], [0.0]])
    data, precisions, stiffness = rng.normal(size=(2, 9)), *rng.uniform(0.5, 4, (2, 2, 9))
    precisions[0, 3] = 0.0
    found = smooth_path(precisions * data, precisions, stiffness, phi)
    for row, (means, variances, together) in enumerate(zip(*found, strict=True)):
        steps = np.eye(9) - phi[row] * np.eye(9, k=-1)
        covariance = np.linalg.inv(steps.T * stiffness[row] @ steps + np.diag(precisions[row]))
        assert_allclose(means, covariance @ (precisions * data)[row])
        assert_allclose(variances, covariance.diagonal())
        assert_allclose(together, covariance.diagonal(1), atol=1e-15)


def test_volatility_is_steady_in_a_small_group_and_still_lets_a_spike_through():
    ratios, freedom = np.random.default_rng(0).chisquare(6, (20, 200)) / 6, np.full((20, 200), 6.0)
    assert np.log(steady(ratios, freedom)[0]).std() < 0.2 * np.log(ratios).std()
    ratios[:, 77] = 25.0
    assert_allclose(steady(ratios, freedom)[0][:, 77], 25.0, rtol=0.02)


def test_the_turbulent_share_matches_the_spiked_model_and_a_simulation():
    n, m, theta2 = 900, 450, 2.0
    strength = n * (1 + theta2) * (m / n + theta2) / theta2
    known = 1 - (theta2**2 - m / n) / (theta2**2 + theta2)
    assert_allclose(turbulent_share(np.ones(n), np.array([strength, n]), m), [known, 1], rtol=0.01)
    rng, levels = np.random.default_rng(0), np.where(np.arange(400) < 40, 4.0, 1.0)
    factor = rng.choice([-1, 1], 400) / 20
    signal = 40 * np.outer(factor, np.full(200, 200**-0.5))
    left, values, _ = np.linalg.svd(
        signal + rng.normal(size=(8, 400, 200)) * levels[:, None] ** 0.5, False
    )
    found = turbulent_share(levels, values[:, 0] ** 2, 200)
    assert_allclose(found.mean(), 1 - ((left[:, :, 0] @ factor) ** 2).mean(), atol=0.05)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_modes_equal_the_dense_hessian(missing, monkeypatch):
    for name, value in (("_MOST_DIRECTIONS", 99), ("_LEAST_FEEDBACK", 1e-9), ("_SPARE_MODES", 999)):
        monkeypatch.setattr(modes, name, value)
    case = make_panel((9, 8, 7), 14, n_local=(2, 1, 0), shared={("A", "C"): 1}, missing=missing)
    result = fm.fit(case.frame, case.groups, center=False, tol=1e-12, **case.options)
    sandwich = Sandwich(estimate := estimate_of(result))
    found = modes.Modes(sandwich, residual_grams(estimate))
    arrays = (result[x].values for x in ("residuals", "factors", "loadings", "loads_on"))
    exact, scores = naive.influences(*arrays, case.groups.values)
    paths = found.paths / (1 - found.feedback)
    if missing:
        # Gaps leave some of the direct part outside the modes, so compare what feeds back.
        exact -= (sandwich.bread @ scores[..., None])[..., 0]
        apart = np.eye(14) - result.factors.values @ np.linalg.pinv(result.factors.values)
        exact, paths = apart @ exact, np.tensordot(apart, paths * found.feedback, 1)
    exact /= np.sqrt(np.maximum(1 - sandwich.leverage, 0.1))[:, None, None]
    assert_allclose(
        paths @ found.pushes @ paths.swapaxes(1, 2),
        np.einsum("ita,itb->tab", exact, exact),
        atol=1e-6,
    )


@pytest.mark.parametrize("n_series", [20, 128, 129, 300])
def test_the_tiles_count_each_pair_once(n_series):
    units = np.random.default_rng(0).normal(0.3, size=(n_series, 6))
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    scores = np.arctanh(np.clip((units @ units.T)[np.triu_indices(n_series, 1)], -0.95, 0.95))
    assert_allclose(_sums_over_pairs(units), [(scores**power).sum() for power in range(1, 7)])


@pytest.mark.parametrize(("share", "expected"), [(0.0, 0.0), (0.15, 0.15 * 19 / 299)])
def test_pooled_pairs_show_a_correlation_that_the_factor_took(share, expected):
    rng = np.random.default_rng(0)
    rows = (1 - share) ** 0.5 * rng.standard_t(6, (300, 120)) / 1.5**0.5
    rows += share**0.5 * np.repeat(rng.normal(size=(15, 120)), 20, 0)
    signs, rows = rng.choice([-1.0, 1.0], 300), rows - rows.mean(0)
    units = signs[:, None] * rows / np.linalg.norm(rows, axis=1)[:, None]
    assert_allclose(mean_correlation(units, signs, np.arange(300)), expected, rtol=0.35)


@pytest.mark.parametrize(
    "volatility",
    [{"burst": 3}, {"burst": 3, "volatile_group": 1}, {"drift": 0.45, "missing": 0.1}],
    ids=["burst", "one group", "drift and gaps"],
)
def test_regions_cover_in_turbulent_and_calm_periods(volatility):
    design = fm.Design((40, 40), 120, True, **STRONG, **volatility)
    run = fm.monte_carlo(design, 40, methods=("calibrated", "fpr"), center=True)
    shares = run.joint_coverage_by_period.sortby(run.volatility).values
    assert 0.91 < shares[0, -12:].mean() < 0.98
    assert 0.93 < shares[0, :60].mean() < 0.975
    assert shares[1, -12:].mean() < 0.7


def test_a_burst_widens_only_its_own_group_and_periods():
    drawn = fm.simulate(fm.Design((40, 40), 120, burst=3, volatile_group=2, **STRONG))
    result = fm.infer(fm.fit(drawn.panel, "group", scale=False))
    widths, burst = (result.upper - result.lower).values, drawn.volatility.values > 1
    ratios = widths[burst].mean(0) / widths[~burst].mean(0)
    assert ratios[1] < 1.15
    assert 2.5 < ratios[2] < 3.3


def test_a_left_out_factor_shows_in_its_part_and_in_a_warning():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(200, 2)) @ (rng.normal(size=(2, 60)) * [[1], [0.95]])
    y += 0.5 * rng.normal(size=y.shape)
    with pytest.warns(fm.DataWarning, match="do not pin down 'global_1'"):
        short = fm.infer(fm.fit(y))
    assert_allclose(
        short.mse_noise + short.mse_series + short.mse_shrinkage, np.einsum("taa->ta", short.mse)
    )
    assert short.mse_series.mean() > 3 * short.mse_noise.mean()
    whole = fm.infer(fm.fit(y, n_global=2))
    assert whole.mse_series.mean() < 0.1 * whole.mse_noise.mean()


@pytest.mark.filterwarnings("ignore::fastmldfm.DataWarning")
def test_halves_of_the_demo_panel_agree_within_their_bands():
    panel, rng, inside = fm.datasets.us_employment(), np.random.default_rng(0), []
    groups = panel["group"].to_series().reset_index(drop=True)
    for _ in range(6):
        odd = (groups.sample(frac=1, random_state=rng).groupby(groups).cumcount() % 2).sort_index()
        a, b = (
            fm.infer(fm.fit(panel[:, odd.values == half], "group")).sel(factor="global_1")
            for half in (0, 1)
        )
        inside.append(
            abs(a.factors - b.factors) <= np.hypot(a.upper - a.factors, b.upper - b.factors)
        )
    assert 0.9 < np.mean(inside) < 0.995


def test_the_mse_does_not_depend_on_which_group_comes_first():
    case = make_panel((9, 8, 10), 40, n_global=2)
    result = fm.fit(case.frame, case.groups, n_global=2)
    expected = fm.infer(result).mse
    order = np.argsort(case.groups.values, kind="stable")
    for columns in (order, order[::-1]):
        found = fm.infer(result.isel(series=columns)).mse
        assert_allclose(found, expected, atol=1e-10)
