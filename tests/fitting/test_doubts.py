"""Rival minima, factors that are wide in name only, and small groups."""

import json

import numpy as np
import pytest

import fastmldfm as fm
from panels import make_panel, split_group_panel


def said(result):
    return " ".join(json.loads(result.attrs["warnings"])["fit"])


def test_a_global_factor_that_rests_on_one_group_is_named():
    with pytest.warns(
        fm.DataWarning, match="'global_1' is global in name only.*group 'A'.*n_local"
    ):
        fm.fit(*split_group_panel(0))


def test_a_shared_factor_that_rests_on_one_group_is_named():
    case = make_panel((20, 20, 20), 200, n_local=(1, 2, 1))
    result = fm.fit(case.frame, case.groups, shared={("A", "B"): 1})
    assert "'A+B_1' is shared in name only. It rests on group 'B'" in said(result)
    assert "global_1" not in said(result)


def test_a_global_factor_of_two_groups_in_six_is_named():
    case = make_panel([20] * 6, 200, n_global=0, shared={("B", "E"): 1})
    assert "a shared factor" in said(fm.fit(case.frame, case.groups))


def test_sound_models_raise_no_alarm(fitted):
    assert said(fitted) == said(fm.fit(fm.datasets.us_employment(), "group")) == ""


def test_a_near_rival_with_other_factors_draws_a_warning():
    """Two groups have a second factor of the same strength, and one global factor to serve it."""
    case = make_panel((20, 1), 300, n_global=0, n_local=(2, 0))
    half = case.frame.loc[:, case.groups == "A"].values
    y = np.c_[half, half[::-1] + 0.05 * np.random.default_rng(0).normal(size=half.shape)]
    y = np.c_[y, np.roll(half, 7, 0)]
    result = fm.fit(y, np.repeat(list("ABC"), 20))
    assert result.rival_rss < 1.01 * result.rss
    assert "Another minimum" in said(result)
    assert "'global_1'" in said(result)


def test_a_small_group_gets_no_local_factor_unless_one_is_asked_for():
    case = make_panel((10, 10, 2), 80)
    for n_local in (None, {"A": 1}):
        result = fm.fit(case.frame, case.groups, n_local=n_local)
        assert set(result.factor.values) == {"global_1", "A_1", "B_1"}
        assert "Group 'C' has too few series for a local factor" in said(result)
    assert said(explicit := fm.fit(case.frame, case.groups, n_local={"C": 0})) == ""
    assert explicit.factors.identical(result.factors)
    for n_local in (1, {"C": 1}):
        with pytest.raises(fm.InputError, match="'C' has too few series"):
            fm.fit(case.frame, case.groups, n_local=n_local)


def test_levels_draw_one_warning_and_changes_none(case):
    prices = np.exp(case.frame.cumsum() / 50 + np.arange(60)[:, None] / 20)
    assert "look non-stationary, as levels or prices" in said(fm.fit(prices, case.groups))
    assert "non-stationary" not in said(fm.fit(case.frame + 100, case.groups))
    read = fm.fit(fm.read_panel(prices, quiet=True), case.groups)
    assert read.attrs["warnings"].count("non-stationary") == 1


@pytest.mark.parametrize(("row", "label"), [(0, "Transform:"), (59, "Average")])
def test_a_row_that_is_no_date_among_dates_draws_a_warning(case, row, label):
    labels = list(case.frame.index.strftime("%m/1/%Y"))
    labels[row] = label
    with pytest.warns(fm.DataWarning, match=f"dated, apart from '{label}'"):
        fm.fit(case.frame.set_axis(labels), case.groups)


@pytest.mark.parametrize(
    ("shared", "counts"),
    [
        ({("A", "D"): 1}, {"global": 1, "A": 2}),
        ({("A", "B", "C"): 1}, {"global": 2, "A": 1}),
        ({("B", "A", "D"): 1, ("A", "B"): 1}, {"global": 1, "B+A": 2, "A": 1}),
    ],
)
def test_a_shared_node_keeps_its_factors_when_a_group_is_dropped(shared, counts):
    case = make_panel([12] * 4, 60)
    case.frame.loc[:, case.groups == "D"] = np.nan
    result = fm.fit(case.frame, case.groups, shared=shared, drop_unusable=True, n_starts=1)
    assert result["node"].to_series().value_counts().to_dict() == counts | {"B": 1, "C": 1}
