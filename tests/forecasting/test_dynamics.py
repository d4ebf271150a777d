"""Estimating the law of motion."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dynamic_panels import SLOPES, economy

import fastmldfm as fm
from fastmldfm.forecasting.motion import Motion, regress
from fastmldfm.kernels.links import best_correlations


def settings(model):
    return json.loads(model.attrs["settings"])["dynamics"]


def said(model):
    return " ".join(json.loads(model.attrs["warnings"])["dynamics"])


def model_of(panel, groups, **options):
    return fm.dynamics(fm.fit(panel, groups, n_starts=1), **options)


@pytest.mark.parametrize("missing", [0.0, 0.4])
def test_the_true_roots_and_noise_are_found(missing):
    case = economy(1500, 40, missing=missing)
    model = model_of(case.truth, case.groups, aggregation={"survey": "level"})
    assert settings(model)["n_lags"] == 1
    roots = np.sort(np.linalg.eigvals(model["transition"].values[0]).real)
    np.testing.assert_allclose(roots, np.sort(np.diag(SLOPES)), atol=0.08)
    errors = model["noise_ar"].to_series() - case.noise_ar
    assert errors.iloc[:-2].abs().mean() < 0.04 and errors.abs().max() < 0.15


def test_a_second_lag_is_chosen_where_there_is_one():
    case = economy(400, second_lag=-0.5)
    assert settings(model_of(case.truth, case.groups))["n_lags"] == 2
    assert model_of(case.truth, case.groups, n_lags=5).sizes["lag"] == 5


def test_unrelated_factors_are_shrunk_and_related_ones_are_not():
    rng, slopes = np.random.default_rng(0), {}
    for link in (0.0, 0.8):
        f = rng.normal(size=(200, 10))
        for t in range(1, len(f)):
            f[t] += link * np.roll(f[t - 1], 1)
        windows = np.hstack([f[:-1], f[1:]])
        slopes[link] = regress(windows.T @ windows, len(windows), 10).motion.slopes
    assert np.abs(slopes[0.0] - np.diag(np.diag(slopes[0.0]))).max() < 0.03
    assert np.diag(slopes[0.8], -1).min() > 0.65


def test_explosive_factors_are_damped_and_said_to_be():
    rng = np.random.default_rng(0)
    panel = np.outer(1.03 ** np.arange(120), rng.uniform(1, 2, 15)) + 0.05 * rng.normal(
        size=(120, 15)
    )
    model = fm.dynamics(fm.fit(panel), n_lags=2, em_steps=0)
    motion = Motion(np.hstack(model["transition"].values[::-1]), model["shock_covariance"].values)
    assert motion.largest_root < 1 and "damped" in said(model)
    assert np.isfinite(fm.forecast(model, steps=500)["upper"]).all()


def test_the_correlation_maximises_the_dense_likelihood():
    rng = np.random.default_rng(1)
    rows = np.sort(rng.choice(90, 40, replace=False))
    distance = np.abs(np.subtract.outer(rows, rows))
    noise = np.linalg.cholesky((-0.6) ** distance) @ rng.normal(size=40)

    def deviance(ar):
        squares = noise @ np.linalg.solve(ar**distance, noise)
        return 40 * np.log(squares) + np.linalg.slogdet(ar**distance)[1] - 2 * np.log(1 - ar**2)

    pairs, found = np.column_stack([noise, np.roll(noise, 1)]), np.zeros(1)
    products, lengths = pairs[:, :, None] * pairs[:, None, :], np.diff(rows, prepend=rows[0])
    best_correlations(np.array([0, 40]), lengths, np.ones(40), products, 0.995, found)
    assert found[0] == pytest.approx(min(np.linspace(-0.99, 0.99, 991), key=deviance), abs=0.002)


def test_em_fills_gaps_better_than_two_steps():
    case = economy(300, 12)
    known = case.truth.mask(np.random.default_rng(0).random(case.truth.shape) < 0.3)
    result, errors = fm.fit(known, case.groups, n_starts=1), []
    for em_steps in (0, 10):
        filled = fm.forecast(fm.dynamics(result, em_steps=em_steps))["predicted"].to_pandas()
        errors.append((((filled - case.truth) / case.truth.std()) ** 2).mean().mean())
    assert errors[1] < 0.98 * errors[0]


def test_pooling_keeps_duplicates_from_deciding_a_factor():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=300)
    panel = factor[:, None] + rng.normal(size=(300, 15))
    panel[:, 1:3] = panel[:, [0]] + 0.05 * rng.normal(size=(300, 2))
    fits = [fm.forecast(fm.dynamics(fm.fit(panel), pooling=x, em_steps=20)) for x in (0, 0.5)]
    plain, pooled = (abs(np.corrcoef(x["factors"][:, 0], factor)[0, 1]) for x in fits)
    assert plain < 0.8 and pooled > 0.9


def test_a_crash_is_left_out_and_named():
    case = economy(240)
    crashed = case.truth.copy()
    signs = np.random.default_rng(0).choice([-1, 1, 1], crashed.shape[1])
    crashed.iloc[200:203] += np.outer([-25, 18, 9], signs * case.truth.std())
    crashed.iloc[50, 3] += 40 * case.truth["s3"].std()

    def outlook(model):
        ahead = fm.forecast(model, case.vintage(150), steps=1).isel(time=slice(-2, None))
        return ahead[["predicted", "standard_error"]].to_dataarray() / case.truth.std().to_numpy()

    calm, resisted = (model_of(x, case.groups) for x in (case.truth, crashed))
    swayed = model_of(crashed, case.groups, robust=False)
    assert resisted["left_out"][200:203].all() and resisted["left_out"].sum() <= 4
    assert (
        "without" in said(resisted) and "2016-09-01" in said(resisted) and "'s3'" in said(resisted)
    )
    assert "robust=True" in said(swayed) and not swayed["left_out"].any() and not said(calm)
    near, far = (float(abs(outlook(x) - outlook(calm)).mean()) for x in (resisted, swayed))
    assert near < 0.05 and far > 0.5
    with pytest.warns(fm.DataWarning, match="extreme for this model at .*'2016-09-01'"):
        fm.forecast(calm, crashed.iloc[:202])


@pytest.mark.parametrize("n_series", [20, 600])
def test_the_order_of_columns_and_their_units_do_not_matter(n_series):
    case = economy(150, n_series, missing=0.1)
    units = np.geomspace(1e-6, 1e9, case.truth.shape[1])
    plain = fm.forecast(model_of(case.truth, case.groups), steps=4)
    other = fm.forecast(model_of((case.truth * units).iloc[:, ::-1], case.groups), steps=4)
    for name in ("predicted", "upper"):
        found = other[name].sel(series=plain["series"]) / units
        np.testing.assert_allclose(found, plain[name], rtol=1e-4, atol=1e-4)


def test_thin_periods_keep_their_cells():
    case = economy()
    known = case.truth.copy()
    known.iloc[-1, 1:] = np.nan
    result = fm.fit(known, case.groups)
    assert result["factors"][-1].isnull().any()
    np.testing.assert_allclose(fm.dynamics(result)["panel"], known)
    older = fm.dynamics(result.drop_vars("hidden_factors"))
    assert "does not hold 1 observation" in said(older) and older["panel"][-1].isnull().all()


def test_a_model_is_still_a_fit_and_survives_a_file(tmp_path):
    case = economy(missing=0.05)
    result = fm.infer(fm.fit(case.truth.to_period("M"), case.groups), "hr")
    model = fm.dynamics(fm.dynamics(result, n_lags=3), n_lags=2)
    xr.testing.assert_equal(model[list(result.data_vars)], result)
    xr.testing.assert_equal(fm.infer(model, "hr")["mse"], result["mse"])
    fm.save(model, tmp_path / "model.nc")
    xr.testing.assert_identical(
        fm.forecast(fm.load(tmp_path / "model.nc"), steps=2), fm.forecast(model, steps=2)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"center": False, "scale": False},
        {"n_global": 0},
        {"n_global": 0, "n_local": {"A": 1, "B": 0}},
    ],
)
def test_other_fits_forecast_about_as_well(options):
    case = economy(200)
    ahead = fm.forecast(fm.dynamics(fm.fit(case.vintage(150), case.groups, **options)), steps=50)
    truth = case.truth.to_numpy()[149:, :20]
    inside = (ahead["lower"][149:, :20] <= truth) & (truth <= ahead["upper"][149:, :20])
    assert 0.9 < inside.mean() < 0.99


def test_a_panel_with_no_noise():
    factor = economy().factors[:, 0]
    panel = np.outer(factor, np.arange(1.0, 9))
    known = panel.copy()
    known[-1, 1:] = np.nan
    found = fm.forecast(fm.dynamics(fm.fit(known)))["predicted"][-1]
    np.testing.assert_allclose(found, panel[-1], rtol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_lags": 0}, "n_lags must be a whole number"),
        ({"n_lags": "best"}, "'auto'"),
        ({"n_lags": 20}, "Too few periods for n_lags=20"),
        ({"n_lags": 10**9}, "Too few periods"),
        ({"em_steps": -1}, "em_steps"),
        ({"pooling": 2}, "pooling"),
        ({"aggregation": ["GDP"]}, "must map series"),
        ({"aggregation": {"GNP": "level"}}, "'GNP'"),
        ({"aggregation": {"GDP": "sum"}}, "aggregation of 'GDP'"),
        ({"aggregation": {"s1": "level"}}, "'s1' cannot have the aggregation"),
    ],
)
def test_bad_options(options, message):
    case = economy(60)
    with pytest.raises(fm.InputError, match=message):
        model_of(case.truth, case.groups, **options)


def test_bad_fits():
    case = economy(60)
    with pytest.raises(fm.InputError, match="irregular: '2001-08-01' is followed by '2001-10-01'"):
        model_of(case.truth.drop(pd.Timestamp("2001-09")), case.groups)
    with pytest.raises(fm.InputError, match="Too few periods"):
        fm.dynamics(fm.fit(case.truth.iloc[:9, :20]))
    with pytest.raises(fm.InputError, match="Expected the Dataset from fit"):
        fm.dynamics(case.truth)
    with pytest.raises(fm.InputError, match="whole result"):
        fm.dynamics(fm.fit(case.truth).isel(time=slice(30)))
