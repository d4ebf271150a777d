import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fastmldfm as fm
from panels import make_panel

CASE = make_panel(sizes=(9, 8, 10), n_periods=96, shared={("A", "C"): 1})
PANEL, GROUPS = CASE.frame, CASE.groups
NOISE = np.random.default_rng(1).normal(size=96)
TARGET = pd.Series(2 * np.roll(CASE.factors[:, 0], 1) + NOISE, PANEL.index, name="growth")
QUARTERLY = TARGET.groupby(TARGET.index.asfreq("Q")).mean()
MIXED = PANEL.assign(s0=PANEL["s0"].rolling(3).mean().where(PANEL.index.month % 3 == 0))
LAGS = {"s0": 2, "s1": 1}


@pytest.fixture(scope="module")
def tested():
    return fm.backtest(PANEL, GROUPS, target=TARGET, risk=0.1, **CASE.options)


@pytest.fixture(scope="module")
def nowcasts():
    return fm.backtest(
        MIXED, GROUPS, kind="forecast", horizon=0, start="2007-06", publication_lags=LAGS
    )


@pytest.mark.parametrize(("target", "window"), [(TARGET, None), (TARGET, 50), (QUARTERLY, 24)])
def test_a_forecast_is_what_at_risk_gave_then(target, window):
    found = fm.backtest(
        PANEL, GROUPS, target=target, start="2007-04", window=window, horizon=2, n_global=2
    )
    months = 90 if window is None else window * len(TARGET) // len(target)
    then = fm.fit(PANEL[:90][-months:], GROUPS, n_global=2)
    expected = fm.at_risk(then, target, horizon=2, stress=None).isel(scenario=0, time=-1)
    own = found.sel(time=expected["time"].item())
    for name in ("predicted", "value_at_risk", "shortfall", "outcome"):
        np.testing.assert_allclose(own[name], expected[name], rtol=1e-6)


@pytest.mark.parametrize("kind", ["risk", "forecast"])
def test_changing_later_data_changes_no_earlier_forecast(kind):
    changed = PANEL.copy()
    changed["2007-10":] = 3 - 5 * changed["2007-10":]
    found, other = (
        fm.backtest(x, GROUPS, target="s1", kind=kind, start="2007-08") for x in (PANEL, changed)
    )
    names = [x for x in ("predicted", "benchmark", "lower", "value_at_risk") if x in found]
    xr.testing.assert_equal(found[names].isel(time=[0, 1]), other[names].isel(time=[0, 1]))
    assert (found["predicted"][2] != other["predicted"][2]).all()


def test_the_scores_follow_from_the_forecasts(tested):
    known = tested.isel(time=slice(-1))
    assert tested["n_scored"] == known.sizes["time"] == 48 and tested["pit"][-1].isnull()
    breaches = known["outcome"] < known["value_at_risk"]
    assert (known["breach"] == breaches).all() and ((known["pit"] < 0.1) == breaches).all()
    assert tested["breach_pvalue"] == stats.binomtest(int(breaches.sum()), 48, 0.1).pvalue
    errors = known["outcome"] - known["predicted"]
    loss = np.maximum(errors * known["quantile"], errors * (known["quantile"] - 1))
    np.testing.assert_allclose(tested["score"], loss.mean("time"))
    np.testing.assert_allclose(tested["benchmark"][0, 2], TARGET[:48].median())
    assert (tested["score"] < 0.9 * tested["benchmark_score"]).all()


def test_an_upper_breach_is_a_high_outcome():
    found = fm.backtest(
        PANEL, target=TARGET.mask(np.arange(96) == 95, 50), risk=0.9, start="2007-11"
    )
    assert found["breach"][0] == 1 and found["breach_pvalue"] == pytest.approx(0.1)


def test_a_fit_stands_for_its_panel_and_model(tested):
    result = fm.fit(PANEL, GROUPS, **CASE.options)
    found = fm.backtest(result, target=TARGET, risk=0.1, start="2007-10")
    np.testing.assert_allclose(found["predicted"], tested["predicted"][-3:], atol=1e-6)


def test_a_fit_of_blocks_stands_for_its_blocks():
    blocks = pd.DataFrame({"all": 1, "A": GROUPS == "A", "pair": np.arange(27) < 2}).astype(int)
    model, asked = {"blocks": blocks, "n_local": {"A": 2}}, {"target": TARGET, "start": "2007-11"}
    found = fm.backtest(fm.fit(PANEL, **model), **asked)
    expected = fm.backtest(PANEL, **model, **asked)
    np.testing.assert_allclose(found["predicted"], expected["predicted"], atol=1e-5)


def test_text_dates_newest_first(tested):
    frame = PANEL.set_axis(PANEL.index.to_timestamp().strftime("%Y-%m-%d"))[::-1]
    found = fm.backtest(frame, GROUPS, target=TARGET, start="2007-11", risk=0.1, **CASE.options)
    np.testing.assert_allclose(found["predicted"], tested["predicted"][-2:])
    with pytest.raises(fm.InputError, match="oldest first"):
        fm.backtest(frame, GROUPS, target=TARGET.to_numpy()[::-1])


def test_a_cluster_gives_the_same(tested):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        found = fm.backtest(
            PANEL, GROUPS, target=TARGET, risk=0.1, start="2007-09", client=client, **CASE.options
        )
    np.testing.assert_array_equal(found["predicted"], tested["predicted"][-4:])


def test_the_windows_warnings_are_summed_up():
    late = PANEL.assign(s2=PANEL["s2"].where(np.arange(96) > 92))
    with pytest.warns(UserWarning) as said:
        found = fm.backtest(late, GROUPS, target=TARGET, start="2007-08", max_iter=1)
    stalled = [str(x.message) for x in said if x.category is fm.ConvergenceWarning]
    assert len(stalled) == 1 and stalled[0].startswith("In 5 of 5 windows")
    assert "'s2'" in found.attrs["warnings"]


def test_a_nowcast_uses_what_was_published(nowcasts):
    assert nowcasts.indexes["series"].tolist() == ["s0", "s1"]
    assert nowcasts["n_scored"].values.tolist() == [3, 7]
    vintage = MIXED[:"2007-09"].copy()
    vintage.loc["2007-08":, "s0"] = vintage.loc["2007-09":, "s1"] = np.nan
    expected = fm.forecast(fm.dynamics(fm.fit(vintage, GROUPS))).isel(time=-1, series=[0, 1])
    own = nowcasts.sel(time="2007-09")
    for name in ("predicted", "lower", "upper"):
        np.testing.assert_allclose(own[name], expected[name])
    np.testing.assert_array_equal(own["outcome"], MIXED.loc["2007-09"][:2])
    squares = (nowcasts["outcome"] - nowcasts["predicted"]) ** 2
    np.testing.assert_allclose(nowcasts["score"], np.sqrt(squares.mean("time")))
    assert nowcasts["score"][1] < nowcasts["benchmark_score"][1]


@pytest.mark.parametrize(("name", "words"), [("tested", "of 48"), ("nowcasts", "autoregression")])
def test_a_saved_backtest_is_shown(name, words, request, tmp_path):
    found = request.getfixturevalue(name)
    fm.save(found, tmp_path / "b.nc")
    loaded = fm.load(tmp_path / "b.nc")
    xr.testing.assert_identical(loaded, found)
    assert words in fm.summary(loaded)
    fm.report(loaded, tmp_path / "b.html")
    assert "<img" in (tmp_path / "b.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": None}, "name of a series"),
        ({"start": "2000-09"}, "window that ends at .* too short"),
        ({"start": "2020"}, "No period"),
        ({"start": "2007-12"}, "scored"),
        ({"horizon": 10**30}, "scored"),
        ({"window": 200}, "longer than"),
        ({"stress": 0.9}, "no option 'stress'"),
        ({"publication_lags": 1}, "kind='forecast'"),
        ({"kind": "var"}, "kind"),
        ({"kind": "forecast", "horizon": 0}, "published already"),
        ({"kind": "forecast", "horizon": 10**30}, "scored"),
        ({"kind": "forecast", "target": TARGET}, "Add the target"),
        ({"kind": "forecast", "publication_lags": {"GDP": 1}}, "'GDP'"),
        ({"kind": "forecast", "publication_lags": -1}, "publication_lags"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(fm.InputError, match=words):
        fm.backtest(PANEL, GROUPS, **{"target": "s0"} | options)


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_fit_gives_back_a_constant_stretch_as_constant(value):
    panel = PANEL.assign(s3=PANEL["s3"].where(np.arange(96) > 91, value))
    of_panel = fm.backtest(panel, GROUPS, target=TARGET, start="2007-06")
    of_fit = fm.backtest(fm.fit(panel, GROUPS), target=TARGET, start="2007-06")
    np.testing.assert_allclose(of_fit["predicted"], of_panel["predicted"], rtol=1e-6)
    with pytest.raises(fm.InputError, match="constant"):
        fm.at_risk(fm.fit(panel, GROUPS).isel(time=slice(80)), "s3", stress=None)


def test_an_option_overrides_the_global_block_of_a_fit():
    blocks = pd.DataFrame({"all": True, "A": GROUPS == "A"})
    asked = {"target": TARGET, "start": "2007-09", "n_global": 2}
    of_fit = fm.backtest(fm.fit(PANEL, blocks=blocks), **asked)
    np.testing.assert_allclose(
        of_fit["predicted"], fm.backtest(PANEL, blocks=blocks, **asked)["predicted"], rtol=1e-6
    )


def test_options_may_name_what_has_not_begun():
    late = MIXED.assign(s0=MIXED["s0"].where(np.arange(96) > 92))
    asked = {"kind": "forecast", "target": "s1", "start": "2007-08"}
    found = fm.backtest(late[:95], GROUPS, aggregation={"s0": "level"}, **asked)
    np.testing.assert_allclose(found["score"], fm.backtest(late[:95], GROUPS, **asked)["score"])
    late = PANEL.copy()
    late.loc[:"2007-10", GROUPS == "C"] = np.nan
    asked = {"target": TARGET, "start": "2007-08"}
    found = fm.backtest(late, GROUPS, shared={("A", "C"): 1}, **asked)
    expected = fm.backtest(late, GROUPS, n_local={"A": 2}, **asked)
    np.testing.assert_allclose(found["predicted"][:3], expected["predicted"][:3], rtol=1e-6)


def test_a_hole_before_the_last_outcome_is_refused():
    with pytest.raises(fm.InputError, match="irregular"):
        fm.backtest(PANEL.drop(PANEL.index[-4:-1]), GROUPS, kind="forecast", start="2007-07")
