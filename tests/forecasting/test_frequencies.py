"""Quarterly and annual series among monthly ones."""

import numpy as np
import pandas as pd
import pytest
from dynamic_panels import economy

import fastmldfm as fm

CASE = economy(300)


def model_of(panel, **options):
    return fm.dynamics(fm.fit(panel, CASE.groups, n_starts=1), **options)


def record(model, name):
    return tuple(model[x].sel(series=name).item() for x in ("span", "aggregation", "lead"))


def test_they_are_recognised_and_can_be_overridden():
    model = model_of(CASE.truth)
    assert record(model, "GDP") == record(model, "survey") == (3, "growth", 0)
    assert record(model, "s0") == (1, "none", 0)
    other = model_of(CASE.truth, aggregation={"GDP": "none", "survey": "level"})
    assert (record(other, "GDP"), record(other, "survey")) == ((1, "none", 0), (3, "level", 0))
    ratios = (other["noise_variance"] / model["noise_variance"]).to_series()
    assert ratios["GDP"] > 3 and ratios["survey"] < 0.7


def test_an_annual_series_is_not_taken_for_a_quarterly_one():
    panel = CASE.truth.assign(GDP=CASE.truth["s0"].rolling(12).mean()[11::12])
    model = model_of(panel, aggregation={"GDP": "level"})
    assert record(model, "GDP") == (12, "level", 0)
    due = fm.forecast(model, steps=24)["due"].sel(series="GDP").to_series()
    assert set(due.index[due].month) == {12} and due.sum() == 27


@pytest.mark.parametrize("lead", [1, 2])
def test_a_value_early_in_its_quarter_covers_all_of_it(lead):
    known = CASE.vintage(300)
    early = known.assign(GDP=known["GDP"].shift(-lead))
    with pytest.warns(fm.DataWarning, match="'GDP' have their values before the end"):
        model = model_of(early)
    assert record(model, "GDP") == (3, "growth", lead)
    found, usual = (fm.forecast(x, steps=3).sel(series="GDP") for x in (model, model_of(known)))
    for name in ("predicted", "upper"):
        expected = usual[name][[299, 302]].values
        scale = CASE.truth["GDP"].std()
        np.testing.assert_allclose(
            found[name][[299 - lead, 302 - lead]], expected, atol=0.05 * scale
        )
    change = fm.news(model, early[:-2], early, series="GDP", time="2024Q4")
    assert float(change["after"]) == pytest.approx(float(found["predicted"][299 - lead]))


def test_fiscal_quarters_overrule_the_calendar():
    assert record(model_of(CASE.truth.shift(1, "MS")), "GDP") == (3, "growth", 0)


def test_doubtful_patterns_are_named():
    stray = CASE.truth.copy()
    stray.loc["2010-01-01", "GDP"] = 5.0
    with pytest.warns(fm.DataWarning, match="'GDP' look slower than the panel"):
        assert record(model_of(stray), "GDP") == (1, "none", 0)
    with pytest.raises(fm.InputError, match="its value at '2010-01-01'"):
        model_of(stray, aggregation={"GDP": "growth"})
    with pytest.warns(fm.DataWarning, match="'GDP' repeat each value for three months"):
        model_of(CASE.truth.assign(GDP=CASE.truth["GDP"].bfill()))


def test_a_group_or_a_whole_panel_of_quarterly_series():
    summed = CASE.truth.iloc[:, :20].rolling(3).mean()[2::3].reindex(CASE.truth.index)
    for slow in (summed.columns[10:], summed.columns):
        truth = CASE.truth.iloc[:, :20].assign(**summed[slow])
        known = truth.copy()
        known.iloc[200:, -1] = np.nan
        result = fm.fit(known, CASE.groups, n_starts=1)
        ahead = fm.forecast(fm.dynamics(result, aggregation=dict.fromkeys(slow, "level")))
        pairs = pd.DataFrame({"found": ahead["predicted"][200:, -1], "true": truth.iloc[200:, -1]})
        assert pairs.corr().iloc[0, 1] > 0.6
