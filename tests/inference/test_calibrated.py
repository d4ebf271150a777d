"""The parts of the calibrated MSE against dense twins, and the coverage that they add up to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csgraph

import fastmldfm as fm
from fastmldfm.core.estimate import estimate_of
from fastmldfm.inference.absorption import Spectrum, inflation, residual_spectrum
from fastmldfm.inference.noise import NoiseModel
from fastmldfm.inference.sandwich import Sandwich
from fastmldfm.inference.volatility import Volatility
from fastmldfm.kernels import graph
from fastmldfm.kernels.jit import pad
from panels import make_panel


def dense_weights(links, n):
    weights = np.zeros((n, n))
    for child, parents, values in zip(*links, strict=True):
        weights[child, parents[parents >= 0]] = values[parents >= 0]
    return weights


def test_graph_kernels_equal_their_dense_twins():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(6, 40)) + rng.normal(size=40)
    units = pad(rows / np.linalg.norm(rows, axis=1)[:, None])
    parents = np.array([[3, -1, -1], [0, 3, -1], [5, 3, 0]])
    links, innovations = (
        graph.Regressions(np.array([0, 5, 2]), parents, np.zeros((3, 3))),
        np.ones(6),
    )
    graph.fit_regressions(units, units[:0], links, innovations, np.zeros((3, 3)))
    for child, some, values in zip(*links, strict=True):
        expected, left = np.linalg.lstsq(units[some[some >= 0]].T, units[child], rcond=None)[:2]
        assert_allclose(values[some >= 0], expected)
        assert_allclose(innovations[child], left)
    filter_, x = np.eye(6) - dense_weights(links, 6), rng.normal(size=(6, 8))
    graph.apply_precision(links, innovations, precise := pad(x))
    graph.to_exposures(links, exposed := pad(x))
    assert_allclose(precise, filter_.T / innovations @ filter_ @ x)
    assert_allclose(exposed, np.linalg.solve(filter_.T, x))


def test_the_walk_follows_scipys_spanning_forest():
    rng = np.random.default_rng(0)
    costs = np.tril(rng.random((40, 40)) * (rng.random((40, 40)) < 0.06), -1)
    i, j = np.nonzero(costs)
    order, place = np.argsort(costs[i, j]), np.empty(40, np.intp)
    graph.walk_strongest_tree(i[order], j[order], np.full((4, 80), -1), place)
    a, b = csgraph.minimum_spanning_tree(costs).nonzero()
    assert len(a) < len(i)
    assert sorted(place) == list(range(40))
    # Each series but a tree's first comes after exactly one of its neighbours in the tree.
    assert len(set(np.where(place[a] > place[b], a, b))) == len(a)


def test_strongest_neighbours_equal_a_sort():
    series = np.ascontiguousarray(np.transpose(np.tril_indices(9, -1)), np.int32)
    strengths, dense = np.random.default_rng(0).random(len(series)), np.zeros((9, 9))
    dense[series[:, 0], series[:, 1]] = strengths
    neighbours = np.full((9, 3), -1)
    graph.keep_strongest(series, strengths, neighbours, np.zeros((9, 3)))
    assert (neighbours == np.argsort(-dense - dense.T, 1)[:, :3]).all()


@pytest.mark.parametrize("missing", [0, 0.15])
def test_noise_model_gamma_equals_its_dense_twin(missing):
    panel = fm.simulate(fm.Design((20, 30), 120, True, 0.6, missing=missing)).panel
    result = fm.fit(panel, "group")
    sandwich = Sandwich(estimate := estimate_of(result))
    model = NoiseModel(sandwich, Volatility(sandwich), "adaptive")
    by_group = np.random.default_rng(0).uniform(0.2, 5, (2, 120))
    assert len(model.links.children) > 40
    root = model.deviations[:, None] * np.linalg.inv(np.eye(50) - dense_weights(model.links, 50))
    sizes = panel.notnull().values * np.sqrt(by_group[estimate.structure.codes].T)
    for gamma, size in zip(model.gamma(estimate, by_group), sizes, strict=True):
        exposures = root.T @ (result.loadings.values * size[:, None])
        total = (model.signs * model.deviations * size) @ result.loadings.values
        expected = exposures.T * model.innovations @ exposures + model.unseen * np.outer(
            total, total
        )
        assert_allclose(gamma, expected, atol=1e-10)


@pytest.mark.parametrize("tau", [-0.5, 0.5])
def test_noise_model_recovers_a_chain(tau):
    design = fm.Design((60, 60), 600, True, tau, strengths=(60, 30, 30))
    run = fm.monte_carlo(design, 6, methods="calibrated")
    assert_allclose(np.diag(run.estimated_mse[0]), np.diag(run.asymptotic_mse), rtol=0.12)


def test_inflation_matches_the_spiked_model_in_closed_form():
    """For white noise, g = 1 + β/θ² and the noise variance is the true one."""
    n, m, theta2 = 900, 450, 2.0
    values = (
        np.linalg.svd(np.random.default_rng(0).normal(size=(n, m)), compute_uv=False)[::-1] ** 2
    )
    strength = np.array([n * (1 + theta2) * (m / n + theta2) / theta2])
    assert_allclose(
        np.ravel(inflation(Spectrum(values, values), strength, n, m)),
        [1 + m / n / theta2, 1],
        rtol=0.01,
    )


def test_quadrature_stands_in_for_the_spectrum_of_strong_factors():
    block = np.random.default_rng(0).normal(size=(150, 200)) * np.linspace(0.5, 1.5, 150)[:, None]
    exact = residual_spectrum(block @ block.T, 0.0)
    strength = 2.6 * (exact.nodes**4).sum(keepdims=True) ** 0.25
    quick = residual_spectrum(block @ block.T, strength[0])
    assert (len(exact.nodes), len(quick.nodes)) == (150, 2)
    assert_allclose(
        inflation(quick, strength, 200, 150), inflation(exact, strength, 200, 150), rtol=1e-3
    )


@pytest.mark.parametrize(
    "design",
    [
        fm.Design((25, 25), 50, strengths=(30.5, 0.579, 1.191)),
        fm.Design((25, 75), 100, True, -0.5),
        fm.Design((30, 40, 50), 80, True, n_local=(2, 1, 0), shared={(1, 3): 1}),
        fm.Design((60, 60), 100, True, noise_phi=0.5),
        fm.Design((60, 60), 100, True, missing=0.2),
        fm.Design((100,), 50, True, n_global=3, noise_df=6),
    ],
    ids=["weak", "chained", "shared", "serial", "gaps", "fat tails"],
)
def test_regions_cover_where_fpr_does_not(design):
    run = fm.monte_carlo(design, 60, methods=("calibrated", "fpr"), center=True)
    assert 0.925 < run.joint_coverage[0] < 0.975
    assert 0.92 < run.coverage[0].min() <= run.coverage[0].max() < 0.98
    assert run.joint_coverage[1] < run.joint_coverage[0] - 0.02


def test_correlation_is_near_the_true_one():
    estimated, true = [], []
    for seed in range(30):
        drawn = fm.simulate(fm.Design((25, 25), 50, strengths=(30.5, 0.579, 1.191)), seed)
        result = fm.infer(fm.fit(drawn.panel, "group", scale=False))
        estimated.append(result.correlation)
        true.append(abs((result.factors * drawn.true_factors).mean("time")))
    assert_allclose(np.mean(estimated, 0), np.mean(true, 0), atol=0.04)


def test_a_factor_of_pure_noise_is_flagged():
    case = make_panel((40, 40), 100, n_local=(0, 1), noise=1)
    with pytest.warns(fm.DataWarning, match="cannot be told from noise: 'A_1'"):
        result = fm.infer(fm.fit(case.frame, case.groups))
    assert list(result.factor.values[result.weak.values]) == ["A_1"]
    assert "WEAK" in fm.summary(result)


def test_a_noise_free_panel_has_no_error():
    case = make_panel((12, 12), 40, noise=0)
    result = fm.infer(fm.fit(case.frame, case.groups))
    assert np.abs(result.mse.values).max() < 1e-12
    assert not result.weak.any()


def test_loading_bands_cover():
    inside = []
    for seed in range(20):
        drawn = fm.simulate(fm.Design((40, 40), 150, True, strengths=(45, 10, 10)), seed)
        result = fm.infer(fm.fit(drawn.panel, "group", scale=False))
        truth = drawn.true_loadings * np.sign((result.factors * drawn.true_factors).sum("time"))
        covered = (result.loadings_lower <= truth) & (truth <= result.loadings_upper)
        inside.append(covered.values[result.loads_on.values].mean())
    assert 0.92 < np.mean(inside) < 0.97


def test_groups_in_very_different_units_do_not_disturb_each_other(case):
    frame = case.frame * np.where(case.groups == "A", 1e6, 1.0)
    result = fm.infer(fm.fit(frame, case.groups, n_global=0, n_local=2, scale=False))
    expected = fm.infer(fm.fit(case.frame, case.groups, n_global=0, n_local=2, scale=False))
    assert_allclose(result.correlation, expected.correlation, atol=1e-6)
