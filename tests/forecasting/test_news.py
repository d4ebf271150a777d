"""News adds up, and each part is what a forecast without it would say."""

from functools import cache

import numpy as np
import pytest
from dynamic_panels import economy
from hypothesis import given
from hypothesis import strategies as st

import fastmldfm as fm

CASE = economy(120, 8, missing=0.05)


@cache
def model():
    return fm.dynamics(fm.fit(CASE.vintage(100), CASE.groups), n_lags=2)


def predicted(data, series, time):
    padded = data.reindex(CASE.truth.index)
    return float(fm.forecast(model(), padded)["predicted"].sel(series=series, time=time))


@given(
    st.integers(0, 2**20),
    st.sampled_from(["GDP", "survey", "s1"]),
    st.integers(100, 119),
    st.lists(st.integers(0, 20), min_size=2, max_size=2),
    st.lists(st.integers(102, 112), min_size=2, max_size=2),
)
def test_releases_revisions_and_withdrawals_add_up(seed, series, t, starts, stops):
    rng, time = np.random.default_rng(seed), CASE.truth.index[t]
    old, new = (CASE.truth.iloc[a:b] for a, b in zip(starts, stops, strict=True))
    old, new = (x.mask(rng.random(x.shape) < 0.1) for x in (old, new))
    new += (rng.random(new.shape) < 0.1) * rng.normal(size=new.shape)
    found = fm.news(model(), old, new, series=series, time=time)
    before, after = (predicted(x, series, time) for x in (old, new))
    np.testing.assert_allclose([found["before"], found["after"]], [before, after], rtol=1e-7)
    total = found["impact"].sum("time") + found["revision"]
    assert float(total.groupby("group").sum().sum()) == pytest.approx(after - before, abs=1e-7)


def test_each_part_alone():
    old, new, time = CASE.vintage(106), CASE.vintage(106), "2008-12-01"
    new.loc["2008-10-01", "s0"] = 30.0
    new.loc["2008-09-01", "s5"] += 4.0
    revised = new.where(old.notna())
    found = fm.news(model(), old, new, series="GDP", time="2008Q4")
    values = [predicted(x, "GDP", time) for x in (old, revised, new)]
    assert found["impact"].shape == (1, 10) and found["actual"].count() == 1
    release, revision = found.sel(series="s0").isel(time=0), found["revision"].to_series()
    assert revision.pop("s5") == pytest.approx(values[1] - values[0]) and not revision.any()
    assert float(release["impact"]) == pytest.approx(values[2] - values[1])
    assert float(release["expected"]) == pytest.approx(predicted(revised, "s0", "2008-10-01"))
    assert float(release["weight"] * (30 - release["expected"])) == pytest.approx(
        values[2] - values[1]
    )


def test_the_targets_own_release_is_all_the_news():
    found = fm.news(model(), CASE.vintage(108), CASE.vintage(109), series="GDP", time="2008Q4")
    assert float(found["after"]) == pytest.approx(CASE.truth.loc["2008-12-01", "GDP"])
    assert found["impact"].sum("time").to_series().drop("GDP").eq(0).all()


def test_no_change_is_no_news():
    found = fm.news(model(), None, CASE.vintage(100), series="s1", time="2009-01")
    assert not found["revision"].any()
    assert found["before"] == found["after"] and not found["impact"].any()


def test_arrays_count_periods_by_position():
    old, new = CASE.vintage(106), CASE.vintage(107)
    dated = fm.news(model(), old, new, series="GDP", time="2008Q4")
    plain = fm.news(model(), old.to_numpy(), new.to_numpy(), series="GDP", time=107)
    np.testing.assert_allclose(plain["impact"], dated["impact"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"series": "GNP"}, "no series 'GNP'"),
        ({"time": "1990-01"}, "not a period of the data"),
        ({"time": "2009"}, "covers 4 values of 'GDP'"),
        ({"old": CASE.truth[:50], "new": CASE.truth[60:]}, "must overlap"),
        ({"old": CASE.truth.to_numpy()}, "must overlap"),
        ({"old": CASE.truth.iloc[:, 1:]}, "old lacks the series 's0'"),
    ],
)
def test_bad_arguments(change, message):
    arguments = {"old": None, "new": CASE.truth, "series": "GDP", "time": "2009Q4"} | change
    with pytest.raises(fm.InputError, match=message):
        fm.news(model(), **arguments)
