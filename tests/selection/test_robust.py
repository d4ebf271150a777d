"""The default selection: real noise, shared nodes, and what it reports."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastmldfm as fm
from counts import NOISES, draw, is_right
from panels import make_panel

AUTO = {"n_global": "auto", "n_local": "auto", "shared": "auto"}


@pytest.mark.parametrize("name", [x for x in NOISES if "at 0.5" not in x and "0.7" not in x])
def test_the_whole_model_is_found_under_real_noise(name):
    rng = np.random.default_rng(1)
    assert (
        sum(is_right(*draw(rng, NOISES[name], 4, 40, 200, 1), shared="auto") for _ in "12345") > 3
    )


def test_fifty_groups_with_overlapping_nodes():
    assert is_right(
        *draw(np.random.default_rng(0), NOISES["independent"], 50, 40, 200, 4), shared="auto"
    )


def test_shared_nodes_of_equal_size_are_not_mixed():
    shared = {("A", "B"): 1, ("C", "D"): 1, ("B", "C"): 2}
    case = make_panel([30] * 5, 150, n_local=(1, 0, 1, 0, 2), shared=shared)
    result, expected = (fm.fit(case.frame, case.groups, **x) for x in (AUTO, case.options))
    assert set(result.factor.values) == set(expected.factor.values)
    assert np.isclose(result.rss, expected.rss)


@pytest.mark.parametrize(
    "given_names", [["n_global"], ["shared"], ["n_local"], ["n_global", "shared"]]
)
def test_any_count_may_be_given_and_the_rest_chosen(given_names):
    case = make_panel([30] * 4, 150, 2, (1, 0, 2, 1), {("A", "C"): 1})
    result = fm.fit(case.frame, case.groups, **AUTO | {x: case.options[x] for x in given_names})
    assert result.factors.identical(fm.fit(case.frame, case.groups, **case.options).factors)


def test_a_shared_factor_that_was_not_asked_for_is_local_and_named():
    case = make_panel([30] * 4, 150, n_local=(0, 0, 0, 0), shared={("A", "C"): 1})
    with pytest.warns(fm.DataWarning, match="Groups '[AC]', '[AC]' share a factor.*shared='auto'"):
        found = fm.select_factors(case.frame, case.groups)
    assert found.n_local.to_series().to_dict() == {"A": 1, "B": 0, "C": 1, "D": 0}


def test_correlated_local_factors_stay_local():
    rng, groups = np.random.default_rng(0), np.arange(3).repeat(40)
    factors = 0.4**0.5 * rng.normal(size=(300, 1)) + 0.6**0.5 * rng.normal(size=(300, 3))
    y = factors[:, groups] * rng.normal(size=120) + rng.normal(size=(300, 120))
    assert list(fm.select_factors(y, groups, shared="auto").factor.values) == ["0_1", "1_1", "2_1"]


def test_a_global_factor_too_weak_for_any_one_group_is_found_by_pooling():
    rng = np.random.default_rng(0)
    y = 0.35 * rng.normal(size=(300, 1)) + rng.normal(size=(300, 120))
    assert list(fm.select_factors(y, np.arange(120) // 4).factor.values) == ["global_1"]


def test_a_group_that_starts_late_still_shares():
    case = make_panel([30] * 3, 200, shared={("A", "B"): 1})
    case.frame.iloc[:120, (case.groups == "B").values] = np.nan
    found = fm.select_factors(case.frame, case.groups, shared="auto")
    assert set(found.factor.values) == {"global_1", "A+B_1", "A_1", "B_1", "C_1"}


def test_clarity_falls_as_a_factor_fades():
    rng = np.random.default_rng(0)
    common, noise = (
        np.outer(rng.normal(size=200), rng.choice([-1, 1], 40)),
        rng.normal(size=(200, 40)),
    )
    found = [fm.select_factors(size * common + noise) for size in (1, 0.4, 0.25)]
    assert [int(x.n_global) for x in found] == [1, 1, 1]
    assert found[0].global_clarity > 2 > found[2].global_clarity >= 1


def test_the_order_of_the_series_changes_nothing():
    case = make_panel([25] * 4, 120, shared={("B", "D"): 1}, noise=1.5, missing=0.05)
    first, second = (
        fm.select_factors(x, case.groups, shared="auto")
        for x in (case.frame, case.frame.iloc[:, ::-1])
    )
    for name in ("loads_on", "membership", "local_clarity"):
        np.testing.assert_allclose(second[name].reindex_like(first[name]), first[name], 1e-3)


@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=5),
    st.integers(4, 40),
    st.sampled_from([0.0, 1e-3, 1.0]),
    st.sampled_from([0.0, 0.3]),
    st.booleans(),
)
def test_tiny_panels_get_a_model_that_fits_or_a_clear_error(
    sizes, n_periods, noise, missing, center
):
    case = make_panel(sizes, n_periods, noise=noise, missing=missing)
    options = {"center": center, "drop_unusable": True}
    try:
        found = fm.select_factors(case.frame, case.groups, shared="auto", **options)
        result = fm.fit(case.frame, case.groups, **AUTO, **options)
    except fm.InputError as error:
        assert "too few series" not in str(error) or missing
    else:
        assert result.sizes["factor"] <= found.sizes["factor"]
        assert "Why this model" in fm.summary(result)


def test_the_reasons_are_saved_shown_and_drawn(tmp_path):
    case = make_panel([30] * 3, 120, shared={("A", "C"): 1})
    for result in (
        fm.fit(case.frame, case.groups, **AUTO),
        fm.select_factors(case.frame, case.groups, shared="auto"),
    ):
        fm.save(result, tmp_path / "r.nc")
        loaded = fm.load(tmp_path / "r.nc")
        assert "A factor of A+C" in fm.summary(loaded)
        fm.report(loaded, tmp_path / "r.html")
        assert "A factor of A+C" in (tmp_path / "r.html").read_text("utf-8")
        drawn = fm.plot.structure(loaded).axes[0].collections[0].get_array()
        assert np.ma.count(drawn) == 3 + 2 + 3


def test_the_demo_panel_has_a_global_factor_and_few_local_ones():
    found = fm.select_factors(fm.datasets.us_employment(), "group")
    assert found.n_global == 1
    assert found.n_local.max() <= 2
    assert found.persistence > 0.7


@pytest.mark.parametrize("span", [{}, {"end": "2019-12"}, {"start": "1990-01", "outliers": 10}])
def test_real_activity_is_shared_in_fred_md(fred_md, span):
    result = fm.fit(*fred_md(**span), **AUTO)
    loads = result.loadings.isel(factor=0)
    assert {"1", "2", "4"} <= set(result.node.values[0].split("+"))
    assert loads.sel(series=["INDPRO", "PAYEMS"]).min() > 0.5
    assert "in name only" not in str(json.loads(result.attrs["warnings"]))


def test_the_textbook_criteria_refuse_shared_nodes(case):
    with pytest.raises(fm.InputError, match="knows no shared"):
        fm.select_factors(case.frame, case.groups, criterion="ic", shared="auto")
