"""Forecasts, their bands, and the vintages that they take."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dynamic_panels import economy

import fastmldfm as fm
from fastmldfm.forecasting.frequencies import Frequencies, series_of
from fastmldfm.forecasting.horizon import slope_variances
from fastmldfm.forecasting.motion import Motion

CASE = economy(160)


@pytest.fixture(scope="module")
def model():
    return fm.dynamics(fm.fit(CASE.vintage(120), CASE.groups), aggregation={"survey": "level"})


def test_observed_cells_stay_and_the_dates_continue(model):
    known = CASE.vintage(150)
    ahead = fm.forecast(model, known, steps=10)
    assert ahead.indexes["time"].equals(CASE.truth.index)
    np.testing.assert_array_equal(ahead["due"], CASE.truth.notna())
    for name in ("predicted", "lower", "upper"):
        np.testing.assert_array_equal(ahead[name].where(ahead["observed"])[:150], known)
    assert ((ahead["upper"] > ahead["lower"]) == ~ahead["observed"]).all()
    assert np.isfinite(ahead.to_dataarray()).all()
    widths = (ahead["factors_upper"] - ahead["factors_lower"]).values
    assert (widths[100] < widths[149]).all() and (widths[149] < widths[159]).all()


def test_the_far_future_is_the_mean_and_the_spread(model):
    far = fm.forecast(model, steps=200).isel(time=-1)
    known = CASE.vintage(120)
    assert (abs(far["predicted"] - known.mean().values) < 0.15 * known.std().values).all()
    np.testing.assert_allclose(far["standard_error"], known.std(), rtol=0.2)


def test_vintages_are_matched_by_name_and_by_month(model):
    known = CASE.vintage(150)
    expected = fm.forecast(model, known, steps=2)["upper"].values
    ends = known.set_axis(known.index + pd.offsets.MonthEnd())
    for data in (known.iloc[::-1, ::-1], known.to_period("M"), ends, known.to_numpy()):
        np.testing.assert_allclose(fm.forecast(model, data, steps=2)["upper"], expected)
    np.testing.assert_allclose(
        fm.forecast(model, known[100:], steps=2)["upper"][-5:], expected[-5:]
    )
    padded = known.reindex(CASE.truth.index[:152])
    np.testing.assert_allclose(fm.forecast(model, padded)["upper"], expected)
    one = fm.forecast(model, known[-1:], steps=2)
    assert one.indexes["time"].equals(CASE.truth.index[149:152])
    xr.testing.assert_allclose(fm.forecast(model), fm.forecast(model, CASE.vintage(120)))


def test_series_that_the_fit_dropped_may_stay_in_a_vintage():
    panel = CASE.truth.assign(flat=1.0)
    model = fm.dynamics(fm.fit(panel, drop_unusable=True))
    assert fm.forecast(model, panel).sizes["series"] == CASE.truth.shape[1]


def test_bands_hold_their_level_in_short_samples_by_counting_the_parameters():
    inside = {"counted": [], "ignored": []}
    for seed in range(40):
        case = economy(36, 12, seed)
        known = case.vintage(30).iloc[:, :12]
        model, truth = (
            fm.dynamics(fm.fit(known, n_global=2), em_steps=1),
            case.truth.values[29:, :12],
        )
        sure = model.assign(
            {x: 0 * model[x] for x in ("equation_covariance", "transition_leverage")}
        )
        for name, used in (
            ("counted", model),
            ("ignored", sure.assign(equation_dof=sure["equation_dof"] + 1e6)),
        ):
            ahead = fm.forecast(used, steps=6, level=0.9).isel(time=slice(29, None))
            hit = (ahead["lower"] <= truth) & (truth <= ahead["upper"])
            inside[name].append(float(hit.where(~ahead["observed"]).mean()))
    assert 0.875 < np.mean(inside["counted"]) < 0.925
    assert np.mean(inside["ignored"]) < np.mean(inside["counted"]) - 0.015


def test_the_slopes_errors_match_draws_of_them():
    rng = np.random.default_rng(0)
    motion = Motion(rng.uniform(-0.3, 0.4, (2, 4)), np.array([[1.0, 0.4], [0.4, 0.7]]))
    root = 1e-3 * rng.normal(size=(4, 4))

    def paths(slopes):
        path = [np.broadcast_to(x, (len(slopes), 2)) for x in np.arange(12.0).reshape(6, 2) - 5]
        for _ in range(5):
            path.append(np.einsum("nab,nb->na", slopes, np.hstack(path[-2:])))
        return np.stack(path, 1)

    errors = np.linalg.cholesky(motion.shocks) @ rng.normal(size=(40_000, 2, 4)) @ root.T
    draws, spans = paths(motion.slopes + errors), np.array([1, 3])
    series = series_of(
        Frequencies(spans, np.array(["none", "growth"]), 0 * spans), np.ones((2, 2), bool)
    )
    series = series._replace(loadings=np.array([[1.0, -2.0], [0.5, 1.0]]))
    found = slope_variances(motion, root @ root.T, 10**15, paths(motion.slopes[None])[0], 6, series)
    growth = [draws[:, t - 4 : t + 1] @ [0.5, 1.0] @ [1, 2, 3, 2, 1] / 3 for t in range(6, 11)]
    expected = np.column_stack([(draws[:, 6:] @ [1.0, -2.0]).var(0), np.var(growth, 1)])
    np.testing.assert_allclose(found[0], expected, rtol=0.03)
    np.testing.assert_allclose(found[1], draws[:, 6:].var(0), rtol=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="s3"), "lacks the series 's3'"),
        (lambda x: x.assign(oil=1.0), "has the unknown series 'oil'"),
        (lambda x: x.rename(columns={"GDP": "gdp"}), "'GDP', and has the unknown series 'gdp'"),
        (lambda x: x.to_numpy()[:, 1:], "21 columns"),
        (lambda x: x[2::3], "frequency of data is quarterly, and the model's is monthly"),
        (lambda x: x.drop(x.index[9]), "irregular"),
        (lambda x: x.ffill(), "'GDP' has another frequency"),
        (lambda x: x.assign(GDP=x["GDP"].shift(-2)), "'2000-01-01' is out of step"),
    ],
)
def test_bad_vintages(model, change, message):
    with pytest.raises(fm.InputError, match=message):
        fm.forecast(model, change(CASE.truth))


def test_bad_arguments(model):
    for arguments, message in [
        ({"steps": -1}, "steps"),
        ({"steps": 10**10}, "periods"),
        ({"level": 95}, "level"),
        ({"model": fm.fit(CASE.truth)}, r"Pass dynamics\(result\)"),
        ({"model": model.isel(series=slice(5))}, "whole result"),
        ({"model": model.isel(factor_2=[2, 1, 0])}, "changed along 'factor_2'"),
        ({"model": model.isel(term=slice(1, None))}, "changed along 'term'"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            fm.forecast(**{"model": model} | arguments)


def test_a_vintage_in_other_units_is_noticed(model):
    with pytest.warns(fm.DataWarning, match="in 's2'.*units"):
        fm.forecast(model, CASE.truth.assign(s2=CASE.truth["s2"] * 1000))


def test_gdp_is_nowcast_better_than_by_its_mean(fred_md, outside_data):
    panel, groups = fred_md(start="1970-01", end="2004-12", outliers=10)
    level = pd.read_csv(outside_data / "panels" / "us_real_gdp.csv", index_col=0)["GDPC1"]
    ends = pd.PeriodIndex(level.index, freq="Q").asfreq("M", "end").to_timestamp()
    panel = panel.to_pandas().dropna(axis=1).assign(GDP=400 * np.log(level).diff().set_axis(ends))
    groups = dict(groups) | {"GDP": groups["INDPRO"]}
    model = fm.dynamics(fm.fit(panel[:"1989-12"], groups, n_starts=1))
    hidden = panel.assign(GDP=panel["GDP"][:"1989-12"])
    found = fm.forecast(model, hidden)["predicted"].to_pandas()["GDP"]
    errors = [(x - panel["GDP"])["1990":].abs().mean() for x in (found, hidden["GDP"].mean())]
    assert errors[0] < 0.9 * errors[1]


def test_a_cut_model_and_steps_in_place_of_data_are_refused(model):
    with pytest.raises(fm.InputError, match="whole result"):
        fm.forecast(model.isel(time=slice(2)), CASE.vintage(130))
    with pytest.raises(fm.InputError, match="steps=3"):
        fm.forecast(model, 3)
