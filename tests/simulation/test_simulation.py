import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.simulation import study
from fastmldfm.simulation.process import draw_truth


def noise_of(drawn):
    return drawn.panel.values - drawn.true_factors.values @ drawn.true_loadings.values.T


def test_the_truth_meets_the_papers_restrictions():
    drawn = fm.simulate(fm.Design((20, 30), 80, True, n_global=2, strengths=(9, 4, 2, 1)), 3)
    factors, loadings = drawn.true_factors.values, drawn.true_loadings.values
    assert_allclose(factors.mean(0), 0, atol=1e-12)
    assert_allclose(factors.T @ factors / 80, np.eye(4), atol=1e-12)
    assert_allclose(loadings.T @ loadings, np.diag([9, 4, 2, 1]), atol=1e-12)
    assert not loadings[20:, 2].any()
    assert 0.125 < drawn.noise_variance.min() < drawn.noise_variance.max() < 0.5


def test_noise_has_the_stated_covariance_and_the_asymptotic_mse_follows_from_it():
    design = fm.Design(
        (5, 7),
        60_000,
        True,
        -0.5,
        noise_df=8,
        noise_phi=0.4,
        cluster_size=3,
        cluster_correlation=0.3,
    )
    truth, drawn = draw_truth(design, 0), fm.simulate(design, 0)
    place, noise = np.argsort(truth.chain), noise_of(drawn)
    correlation = 0.7 * (-0.5) ** np.abs(place[:, None] - place) + 0.3 * (
        truth.clusters[:, None] == truth.clusters
    )
    sigma = correlation * np.sqrt(np.outer(truth.variances, truth.variances))
    assert_allclose(np.cov(noise.T), sigma, atol=0.012)
    assert_allclose((noise[1:] * noise[:-1]).mean() / noise.var(), 0.4, atol=0.01)
    assert_allclose(
        (drawn.true_factors.values[1:] * drawn.true_factors.values[:-1]).mean(), 0.5, atol=0.01
    )
    assert ((noise / noise.std(0)) ** 4).mean() > 3.2
    weights = np.linalg.pinv(truth.loadings)
    assert_allclose(truth.asymptotic_mse, weights @ sigma @ weights.T)


def test_a_design_from_a_fit_keeps_its_truth_labels_and_gaps(case):
    frame = case.frame.copy()
    frame.iloc[:10, 3] = np.nan
    result = fm.fit(frame, case.groups, shared={("A", "B"): 1})
    design = fm.Design.from_result(result, tau=0.3)
    with pytest.raises(fm.InputError, match="The fit settles"):
        dataclasses.replace(design, noise_variance=9)
    drawn = fm.simulate(dataclasses.replace(design, tau=0.5))
    assert_allclose(drawn.true_loadings, result.loadings)
    assert (drawn.panel.isnull() == result.residuals.isnull()).all()
    assert list(fm.monte_carlo(design, 2, methods="hr").factor.values) == list(result.factor.values)


def test_a_replication_is_what_fit_and_infer_give():
    design = fm.Design((20, 20), 40, True, 0.3)
    run = fm.monte_carlo(design, 5, seed=4, methods="fpr")
    result = fm.fit(fm.simulate(design, 4).panel, "group", center=False, scale=False)
    sign = np.sign((result.factors * run.true_factors).sum("time"))
    assert_allclose(run.factors[0], result.factors * sign, atol=1e-12)
    gaps, spread = (
        (run.factors - run.true_factors).values,
        (run.factors - run.factors.mean("replication")).values,
    )
    each = np.einsum("mta,mtb->mab", gaps, gaps) / 40
    assert_allclose(run.empirical_mse, each.mean(0))
    assert_allclose(run.empirical_mse_se, each.std(0, ddof=1) / np.sqrt(5))
    assert_allclose(run.empirical_covariance, np.einsum("mta,mtb->ab", spread, spread) / 200)


def test_unconverged_replications_are_counted_and_kept():
    with pytest.warns(fm.ConvergenceWarning, match="4 of 4 fits"):
        run = fm.monte_carlo(fm.Design((15, 15), 30), 4, methods="hr", max_iter=1)
    assert np.isfinite(run.factors).all()
    assert "4 fits" in fm.summary(run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 1}, "tau"),
        ({"noise_df": 2}, "noise_df"),
        ({"strengths": (1, 2)}, "3 factors"),
        ({"n_local": (1, 1, 1)}, "2 groups"),
        ({"group_sizes": (2, 20)}, "too few series"),
        ({"group_sizes": (0, 20)}, "group_sizes"),
        ({"missing": 1}, "missing"),
    ],
)
def test_bad_designs_are_named(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.Design(**{"group_sizes": (10, 10), "n_periods": 30} | options)


@pytest.mark.parametrize("table", [1, 4])
def test_a_cell_of_the_paper_is_reproduced(table):
    cell = study.cells(table)[0]
    entries = study.entries(cell, fm.monte_carlo(cell.design, 300, **study.SETTINGS))
    variances = entries[~entries["row"].str.contains(",") & (entries["column"] != "bias2")]
    assert (len(entries), len(variances)) == (48, 21)
    assert_allclose(variances["value"], variances["paper"], rtol=0.08, atol=0.001)


def test_designs_of_the_first_release_draw_the_same_panels():
    noise = {"noise_df": 5, "noise_phi": 0.3, "cluster_size": 2, "cluster_correlation": 0.2}
    designs = fm.Design((5, 6), 12), fm.Design((5, 6), 12, True, 0.4, missing=0.1, **noise)
    panels = [fm.simulate(design, 7).panel.values for design in designs]
    assert_allclose(
        [(panel[3, 4], np.nansum(panel)) for panel in panels],
        [(-0.10167359299136103, -0.07082898350802402), (-0.6627350151830267, 14.13332911367264)],
        rtol=1e-12,
    )


def test_volatility_scales_the_same_draws_and_keeps_each_series_variance():
    calm = fm.Design((5, 7), 200, True)
    steady = noise_of(fm.simulate(calm))
    drawn = fm.simulate(dataclasses.replace(calm, burst=3, burst_share=0.2, volatile_group=2))
    scales = noise_of(drawn) / steady
    assert_allclose(scales[:, :5], 1)
    assert_allclose(scales[:, 5], np.where(abs(np.arange(200) - 99.5) < 20, 3, 1) / 2.6**0.5)
    assert_allclose(drawn.volatility**2, (scales**2).mean(1))
    logs = np.log(fm.simulate(fm.Design((5, 7), 20_000, drift=0.4)).volatility.values)
    assert_allclose([logs.std(), np.corrcoef(logs[1:], logs[:-1])[0, 1]], [0.4, 0.9], atol=0.02)


@pytest.mark.parametrize(
    "field", [{"burst": 0}, {"burst_share": 1}, {"drift": -1}, {"volatile_group": 3}]
)
def test_bad_volatility_is_named(field):
    with pytest.raises(fm.InputError, match=next(iter(field))):
        fm.Design((5, 7), 30, **field)


def test_a_design_from_a_fit_inherits_its_volatility():
    drawn = fm.simulate(fm.Design((40, 40), 150, drift=0.5, strengths=(45, 9, 9)))
    result = fm.fit(drawn.panel, "group", scale=False)
    inherited = fm.simulate(fm.Design.from_result(result)).volatility
    assert np.corrcoef(inherited, drawn.volatility)[0, 1] > 0.97
    assert (fm.simulate(fm.Design.from_result(result, volatility=False)).volatility == 1).all()


def test_coverage_by_period_averages_to_the_coverage():
    run = fm.monte_carlo(fm.Design((15, 15), 40, burst=2), 5, methods=("calibrated", "hr"))
    assert_allclose(run.coverage_by_period.mean("time"), run.coverage)
    assert_allclose(run.joint_coverage_by_period.mean("time"), run.joint_coverage)
    assert "noisiest tenth" in fm.summary(run)
