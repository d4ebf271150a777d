import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastmldfm as fm
from fastmldfm.risk.quantile_model import QuantileModel
from panels import make_panel

CASE = make_panel(sizes=(14, 11, 17), n_periods=150)
NOISE = np.random.default_rng(5).standard_t(6, 150)
TARGET = pd.Series(np.roll(CASE.factors[:, 0], 1) + NOISE, CASE.frame.index, name="growth")


@pytest.fixture(scope="module")
def result():
    return fm.infer(fm.fit(CASE.frame, CASE.groups))


def how(found):
    return json.loads(found.attrs["settings"])["at_risk"]["alignment"]


def relabelled(result, time):
    return result.assign_coords(time=time)


@pytest.mark.parametrize("name", ["inflation", "macro_finance"])
def test_plain_quantiles_are_those_of_quantreg(name, outside_data):
    folder = outside_data / "reference" / name
    panel, groups, known = (
        pd.read_csv(folder / f"{x}.csv", index_col=0) for x in ("panel", "groups", "quantreg")
    )
    options = json.loads((folder / "fars.json").read_text())["fit"]
    options["shared"] = {tuple(x["groups"]): x["count"] for x in options.get("shared", [])}
    target, levels = known.pop("target"), known.columns.astype(float)
    fitted = fm.fit(panel, groups["group"], **options)
    found = fm.at_risk(fitted, target, quantiles=levels, stress=None, method="plain")
    np.testing.assert_allclose(found["predicted"][0, :-1], np.sort(known)[:-1], atol=1e-3)


@pytest.mark.parametrize("method", ["plain", "calibrated"])
def test_predictions_follow_from_the_coefficients_at_any_horizon(result, method):
    found = fm.at_risk(result, TARGET, horizon=3, n_lags=2, method=method)
    x = np.column_stack([np.ones(150), TARGET, TARGET.shift(1), result["factors"]])
    used = found["coefficients" if method == "plain" else "calibrated_coefficients"]
    np.testing.assert_allclose(found["predicted"][0], np.sort(x @ used.values.T))
    np.testing.assert_array_equal(found["outcome"], TARGET.shift(-3))
    assert (found["n_used"], found["n_dropped"]) == (146, 0)
    # An exact solution passes through as many outcomes as it has terms.
    errors = found["outcome"].values[:, None] - x @ found["coefficients"].values.T
    assert (np.abs(errors) < 1e-10).sum(0).tolist() == [7] * 5


def test_stress_is_the_worst_point_of_the_ellipsoid(result):
    found = fm.at_risk(result, TARGET, stress=0.9)
    slopes = found["calibrated_coefficients"].sel(quantile=0.05).values[2:]
    np.testing.assert_allclose(
        found["stressed_factors"], fm.stress(result, slopes, 0.9)["point"][0]
    )
    assert (found["value_at_risk"].diff("scenario") < 0).all()
    assert (found["shortfall"] < found["value_at_risk"]).all()
    np.testing.assert_allclose(fm.SkewT(found).cdf(found["value_at_risk"]), 0.05)


@pytest.mark.parametrize("method", ["plain", "calibrated"])
def test_the_upper_tail_mirrors_the_lower_in_any_units(result, method):
    low = fm.at_risk(result, TARGET, risk=0.1, method=method)
    high = fm.at_risk(result, 7e5 - 1e4 * TARGET, risk=0.9, method=method)
    assert high.sizes["quantile"] == 5
    for name in ("value_at_risk", "shortfall"):
        np.testing.assert_allclose((7e5 - high[name]) / 1e4, low[name], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(high["stressed_factors"], low["stressed_factors"], atol=1e-8)


def test_a_shortfall_that_does_not_exist_is_infinite_and_said(result):
    with pytest.warns(fm.DataWarning, match="shortfall does not exist"):
        found = fm.at_risk(result, NOISE**5)
    assert ((found["shortfall"] == -np.inf) == (found["dof"] == 1)).all()
    assert np.isfinite(found["value_at_risk"]).all()
    assert "does not exist" in fm.summary(found).partition("Warnings")[0]


def test_a_level_is_not_taken_for_growth_in_silence(result):
    with pytest.warns(fm.DataWarning, match="trends like a level"):
        fm.at_risk(result, (1 + TARGET).cumsum())
    assert "trends" not in fm.at_risk(result, TARGET.rolling(12).mean()).attrs["warnings"]


def test_a_target_that_is_nearly_always_zero_is_a_point(result):
    with pytest.warns(fm.DataWarning, match="coincide"):
        found = fm.at_risk(result, 1.0 * (np.arange(150) == 70), n_lags=0)
    assert (found["value_at_risk"] == 0).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda y: y.to_numpy(),
        lambda y: y.tolist(),
        lambda y: y.reset_index(drop=True),
        lambda y: y.to_frame(),
        lambda y: y.to_xarray(),
        lambda y: y.to_dict(),
        lambda y: y[::-1],
        lambda y: y.astype("Float64"),
        lambda y: y.to_timestamp(how="end"),
        lambda y: y.to_timestamp().tz_localize("Asia/Tokyo"),
        lambda y: y.set_axis(y.index.astype(str)),
        lambda y: y.to_timestamp().rename_axis("date").reset_index(),
    ],
)
def test_every_form_of_a_target_gives_the_same(result, form):
    xr.testing.assert_equal(fm.at_risk(result, form(TARGET)), fm.at_risk(result, TARGET))


def test_a_named_target_is_the_series_in_its_own_units(result):
    xr.testing.assert_allclose(fm.at_risk(result, "s3"), fm.at_risk(result, CASE.frame["s3"]))


def test_values_are_not_matched_by_position_once_dates_were_sorted(result):
    backwards = result.isel(time=slice(None, None, -1))
    xr.testing.assert_allclose(fm.at_risk(backwards, TARGET), fm.at_risk(result, TARGET))
    for fitted, target in (
        (backwards, NOISE),
        (fm.fit(CASE.frame[::-1]), NOISE),
        (fm.fit(CASE.frame.to_numpy()[::-1]), TARGET[::-1]),
    ):
        with pytest.raises(fm.InputError, match="oldest first"):
            fm.at_risk(fitted, target, stress=None)


def test_a_selection_of_periods_and_factors_sees_no_later_outcome(result):
    part = result.isel(time=slice(10, 100), factor=[2, 0])
    changed = TARGET.mask(np.arange(150) >= 100, -99.0)
    found, other = (fm.at_risk(part, y, n_lags=2) for y in (TARGET, changed))
    xr.testing.assert_equal(found.drop_vars("outcome"), other.drop_vars("outcome"))
    assert found["predicted"].notnull().all()  # The first lag comes from before the selection.


def test_gaps_drop_their_periods_and_are_counted(result):
    with pytest.warns(fm.DataWarning, match="dropped 4 period"):
        found = fm.at_risk(result, TARGET.drop(TARGET.index[[20, 90]]))
    assert (found["n_used"], found["n_dropped"]) == (145, 4)
    assert np.flatnonzero(found["value_at_risk"][0].isnull()).tolist() == [20, 90]
    with pytest.warns(fm.DataWarning, match="no forecast in '2012-06'"):
        fm.at_risk(result, TARGET[:-1])


def test_a_skipped_period_is_not_taken_for_the_next(result):
    found = fm.at_risk(result.drop_isel(time=50), TARGET)
    assert found["outcome"][49] == TARGET.iloc[50]


def test_unknown_factors_give_no_forecast():
    frame = CASE.frame.copy()
    frame.loc[frame.index[30], CASE.groups == "A"] = np.nan
    found = fm.at_risk(fm.infer(fm.fit(frame, CASE.groups)), TARGET)
    assert np.flatnonzero(found["value_at_risk"].isnull().any("scenario")).tolist() == [30]
    assert found["n_dropped"] == 1


@pytest.mark.parametrize("date", ["period", "first month", "last day"])
def test_a_quarterly_target_meets_averages_of_whole_quarters(result, date):
    quarterly = TARGET.groupby(TARGET.index.asfreq("Q")).mean()
    how_dated = {"first month": "start", "last day": "end"}.get(date)
    target = quarterly.to_timestamp(how=how_dated) if how_dated else quarterly
    found = fm.at_risk(result.isel(time=slice(1, -1)), target)
    assert found.indexes["time"].equals(quarterly.index[1:-1])
    assert "monthly factors are averaged" in how(found) and "2000Q1, 2012Q2" in how(found)
    means = result["factors"].values.reshape(50, 3, -1).mean(1)
    np.testing.assert_allclose(found["factors"], means[1:-1])
    np.testing.assert_array_equal(found["outcome"], quarterly[2:])


@pytest.mark.parametrize(
    ("time", "periods", "count"),
    [
        (
            pd.bdate_range("2001-01-04", periods=150),
            pd.period_range("2001", periods=40, freq="W"),
            29,
        ),
        (
            pd.date_range("2001-01-05", periods=150, freq="7D"),
            pd.period_range("2001", periods=40, freq="M"),
            34,
        ),
        (
            pd.period_range("1980Q3", periods=150, freq="Q"),
            pd.period_range("1980", periods=40, freq="Y-JUN"),
            37,
        ),
        (pd.period_range("1980Q1", periods=150, freq="Q"), pd.Index(range(1980, 2020)), 37),
    ],
)
def test_other_calendars(result, time, periods, count):
    found = fm.at_risk(relabelled(result, time), pd.Series(NOISE[:40], periods))
    assert found.sizes["time"] == count
    assert found["value_at_risk"].notnull().all()


def test_a_count_from_zero_is_a_label_only_if_it_holds_every_period(result):
    counted = TARGET.reset_index(drop=True)
    part = fm.at_risk(relabelled(result, np.arange(150)).isel(time=slice(9, None)), counted)
    assert part["outcome"][0] == counted[10]
    assert how(fm.at_risk(relabelled(result, np.arange(1, 151)), counted)) == "by position"
    with pytest.raises(fm.InputError, match="149 values"):
        fm.at_risk(relabelled(result, np.arange(1, 151)), counted[:-1])


def test_labels_that_are_no_dates_are_matched_as_they_are(result):
    names = [f"step {n}" for n in range(150)]
    found = fm.at_risk(relabelled(result, names), TARGET.set_axis(names)[::-1])
    assert how(found) == "by label"
    np.testing.assert_array_equal(found["predicted"], fm.at_risk(result, TARGET)["predicted"])


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (TARGET.set_axis(TARGET.index + 600), {}, "does not overlap"),
        (TARGET * 0 + 2, {}, "constant"),
        (TARGET[:12], {}, "too short"),
        (TARGET, {"horizon": 10**30}, "too short"),
        (TARGET, {"n_lags": 10**9}, "too short"),
        (TARGET * np.nan, {}, "no values"),
        (TARGET.mask(TARGET > 2, np.inf), {}, "infinite"),
        (NOISE[1:], {}, "149 values"),
        (pd.Series(NOISE, pd.date_range("2001", periods=150)), {}, "more frequent"),
        (CASE.frame, {}, "42 columns"),
        (["a"] * 150, {}, "text"),
        ("GDP", {}, "not a series"),
        (None, {}, "name of a series"),
        (np.arange(150.0), {"n_lags": 2}, "collinear"),
        (TARGET, {"quantiles": (0.1, 0.5, 0.9, 0.9)}, "four"),
        (TARGET, {"quantiles": (5, 25, 75, 95)}, "quantile"),
        (TARGET, {"risk": 5}, "risk"),
        (TARGET, {"stress": 95}, "stress"),
        (TARGET, {"horizon": 0}, "horizon"),
        (TARGET, {"method": "fars"}, "method"),
    ],
)
def test_bad_input_is_named(result, target, options, words):
    with pytest.raises(fm.InputError, match=words):
        fm.at_risk(result, target, **options)


@pytest.mark.parametrize("periods", [[], [0, *range(150)]])
def test_each_period_comes_once(result, periods):
    with pytest.raises(fm.InputError, match="each period once"):
        fm.at_risk(result.isel(time=periods), TARGET)


def test_stress_needs_regions(fitted):
    with pytest.raises(fm.InputError, match="infer"):
        fm.at_risk(fitted, "s0")
    assert fm.at_risk(fitted, "s0", stress=None).indexes["scenario"].tolist() == ["baseline"]


@pytest.mark.parametrize(
    "time",
    [
        pd.Index(np.arange(1870, 2020)),
        pd.Index(5 * np.arange(150)),
        pd.bdate_range("2020-01-01", periods=150),
        pd.Index(CASE.frame.index.strftime("%Y%m").astype(int)),
    ],
)
@pytest.mark.parametrize("labelled", [True, False])
def test_the_period_after_a_hole_is_not_the_next_one(result, time, labelled):
    kept = np.r_[:60, 75:150]
    target = TARGET.set_axis(time).iloc[kept]
    found = fm.at_risk(
        relabelled(result, time).isel(time=kept), target if labelled else target.values
    )
    np.testing.assert_array_equal(
        found["outcome"], TARGET.where(np.isin(range(150), kept)).shift(-1).values[kept]
    )
    assert found["n_dropped"] == 1


def test_months_written_as_numbers_meet_a_quarterly_target(result):
    numbers = relabelled(result, CASE.frame.index.strftime("%Y%m").astype(int))
    quarterly = TARGET.groupby(TARGET.index.asfreq("Q")).mean()
    xr.testing.assert_equal(fm.at_risk(numbers, quarterly), fm.at_risk(result, quarterly))


def test_plain_stress_follows_a_quantile_of_its_density(result):
    rare, usual = (fm.at_risk(result, TARGET, method="plain", risk=x) for x in (0.01, 0.05))
    xr.testing.assert_allclose(rare["stressed_factors"], usual["stressed_factors"])


def test_stress_that_relieves_draws_a_warning(result, monkeypatch):
    exposures = QuantileModel.exposures.fget
    monkeypatch.setattr(QuantileModel, "exposures", property(lambda self: -exposures(self)))
    with pytest.warns(fm.DataWarning, match="milder in 150 period"):
        fm.at_risk(result, TARGET)


def test_a_mistyped_target_gets_a_suggestion(result):
    with pytest.raises(fm.InputError, match="Did you mean 's31'"):
        fm.at_risk(result, "S31")
