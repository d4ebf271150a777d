"""The search for the lowest minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm
from panels import make_panel, split_group_panel


@pytest.mark.parametrize("missing", [0, 0.02, 0.15])
def test_the_default_finds_the_minimum_that_one_start_misses(missing):
    for seed in range(4):
        y, groups = split_group_panel(seed, missing=missing)
        one, auto, many = (fm.fit(y, groups, n_starts=n) for n in (1, "auto", 40))
        assert auto.rss < 0.97 * one.rss
        assert auto.rss <= many.rss * (1 + 1e-8)
        assert auto.converged
        assert auto.n_minima > 1
        assert 0 < auto.n_best_starts < auto.n_starts


def test_the_next_lowest_minimum_is_recorded():
    y, groups = split_group_panel(0, strength=0.35)
    result = fm.fit(y, groups)
    rss = sorted(float(fm.fit(y, groups, n_starts=n).rss) for n in (1, 40))
    assert_allclose([result.rss, result.rival_rss], rss)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_an_easy_panel_takes_two_starts_and_gives_the_first_ones_bits(missing):
    case = make_panel((30, 30, 30), 100, missing=missing)
    auto, one = (fm.fit(case.frame, case.groups, n_starts=n) for n in ("auto", 1))
    assert (auto.n_starts, auto.n_minima, auto.n_best_starts) == (2, 1, 2)
    assert "rival_rss" not in auto
    assert auto.factors.identical(one.factors)


def test_the_search_does_not_depend_on_the_order_of_the_series():
    rng = np.random.default_rng(0)
    groups = np.arange(48) % 6
    y = rng.normal(size=(40, 12))[:, np.arange(48) % 12] + 0.5 * rng.normal(size=(40, 48))
    first = fm.fit(y, groups)
    assert first.n_minima > 1
    for _ in range(3):
        order = rng.permutation(48)
        second = fm.fit(y[:, order], groups[order])
        assert_allclose(second.factors.sel(factor=first.factor), first.factors, atol=1e-5)
        assert (second.n_starts, second.n_minima) == (first.n_starts, first.n_minima)


def test_fred_md_reaches_its_best_minimum(fred_md):
    panel, groups = fred_md()
    assert fm.fit(panel, groups).rss < 0.97 * fm.fit(panel, groups, n_starts=1).rss
