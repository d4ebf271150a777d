"""The command, its specification file, and the tables and pictures of forecasts."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dynamic_panels import economy
from typer.testing import CliRunner

import fastmldfm as fm
from fastmldfm.cli.main import app
from fastmldfm.tables.specification import read_specification

CASE = economy(120, 8)
SPEC = """Model,SeriesID,SeriesName,Frequency,Block1-All,Block2-A,Transformation,Category
1,s0,First,m,1,1,chg,Real
1,s1,,m,1,1,lin,real
1,s2,,m,1,1,lin,Real
1,s3,,m,1,1,lin,Real
1,S4,,m,1,0,lin,Prices
1,s5,,m,1,0,lin,Prices
1,s6,,m,1,0,lin,Prices
0,s7,,m,1,0,lin,Prices
1,GDP,<b>Output</b>,q,1,1,chg,Real
1,survey,,q,1,0,lin,Surveys
"""


def run(command, code=0):
    done = CliRunner().invoke(app, ["nowcast", *shlex.split(command)])
    assert done.exit_code == code, done.output
    return done.output


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    levels = CASE.truth.assign(**CASE.truth[["s0", "GDP"]].cumsum())
    for name, n_periods in (("old", 119), ("new", 120)):
        CASE.vintage(n_periods).to_csv(f"{name}.csv", index_label="date")
        known = levels.where(CASE.vintage(n_periods).reindex(levels.index).notna())[:n_periods]
        known.to_csv(f"{name}-levels.csv", index_label="date")
    CASE.groups.rename("group").to_csv("groups.csv", index_label="series")
    Path("spec.csv").write_text(SPEC)


def test_groups_and_an_earlier_vintage():
    text = run("new.csv --groups groups.csv --target gdp --previous old.csv --out n.nc --csv n.csv")
    model = fm.dynamics(fm.fit(CASE.vintage(120), CASE.groups))
    expected = fm.news(model, CASE.vintage(119), None, series="GDP", time="2009Q4")
    found = fm.load("n.nc")
    np.testing.assert_allclose(
        found["impact"].sum("time"), expected["impact"].sum("time"), atol=1e-5
    )
    assert "2009Q4" in text and "News since old.csv" in text and "News by group" in text
    table = pd.read_csv("n.csv", index_col=["series", "time"]).loc["GDP"]
    assert list(table.index) == ["2009-12-01", "2010-03-01"]
    assert table["predicted"].iloc[0] == pytest.approx(float(expected["after"]), rel=1e-5)
    assert Path("new-nowcast.html").read_text().count("<img") == 3
    assert fm.summary(found).startswith("Nowcast")


def test_a_specification_gives_blocks_transformations_and_frequencies():
    text = run(
        "new-levels.csv --spec spec.csv --target GDP --report r.html --out n.nc --plot p.png"
    )
    panel = CASE.vintage(120).drop(columns="s7").rename(columns={"s4": "S4"})
    panel.iloc[0, 0] = panel.loc["2000-03-01", "GDP"] = np.nan
    result = fm.fit(panel, blocks=read_specification("spec.csv").blocks)
    expected = fm.forecast(fm.dynamics(result, aggregation={"survey": "level"}), steps=3)
    found = fm.load("n.nc")
    np.testing.assert_allclose(found["upper"], expected["upper"], rtol=1e-4, atol=1e-4)
    assert list(found["factor"].values) == ["All_1", "A_1"]
    assert set(found["category"].values) == {"Real", "Prices", "Surveys"}
    assert found["actual"].count() == 7 and "latest value" in text
    page = Path("r.html").read_text()
    assert "&lt;b&gt;Output" in page and "<b>" not in page and Path("p.png").exists()


def test_a_specification_as_spreadsheets_save_it():
    expected = read_specification("spec.csv")
    lines = SPEC.replace(",1,1,", ",1E+00,x,").replace(",1,0,", ",1.0,,").splitlines()
    lines = ["My model", "", lines[0].replace("SeriesID", "series id"), *lines[1:], "Source: us"]
    Path("other.csv").write_text("\r\n".join(lines).replace(",", ";"), "utf-16")
    for found, plain in zip(read_specification("other.csv"), expected, strict=True):
        pd.testing.assert_frame_equal(found, plain)


def test_the_new_york_feds_files(outside_data):
    panels = outside_data / "panels"
    files = f"{panels / 'nyfed_2016-06-29.xls'} --spec {panels / 'nyfed_spec.xls'}"
    assert "2016Q2" in run(f"{files} --target GDPC1 --out n.nc")
    found = fm.load("n.nc")
    assert set(found["factor"].values) == {"Global_1", "Real_1", "Labor_1", "Soft_1"}
    gdp = found["predicted"].sel(series="GDPC1").to_series()
    assert gdp["2016-03-01"] == pytest.approx(100 * ((16514.6 / 16470.6) ** 4 - 1))
    assert found.sizes["series"] == 25 and 1 < gdp["2016-06-01"] < 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,s5,,m,1,0", "1,s5,,m,0,0", "'s5' is in no block"),
        ("1,s5,,m,1,0", "1,s5,,m,1,2", "holds '2' for series 's5'"),
        ("1,s5,,m", "1,s5,,q", "'s5' cannot have the aggregation"),
        ("1,s5,,m", "1,s5,,often", "frequency of 's5' is 'often'"),
        ("1,survey,,q", "1,survey,,m", "calls 'survey' monthly"),
        ("1,s5", ",s5", "'Model' holds '' for series 's5'"),
        ("1,s5", "1,oil", "lacks the series 'oil'"),
        ("1,s5", "1,s6", "'s6' is listed twice"),
        ("1,s5", "1,", "A row has no series"),
        ("0,lin,Surveys", "0,,Surveys", "nothing under 'Transformation'"),
        ("0,lin,Surveys", "0,sqrt,Surveys", "transform of 'survey'"),
        ("Block2-A", "Block2-All", "Two blocks are called 'All'"),
        ("SeriesID", "What", "Found no header"),
        ("1,GDP", "0,GDP", "--target 'GDP' is not a series of the model"),
    ],
)
def test_a_bad_specification(old, new, message):
    Path("spec.csv").write_text(SPEC.replace(old, new))
    assert message in run("new-levels.csv --spec spec.csv --target GDP", 2)
    assert not list(Path().glob("*.html"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--spec spec.csv --groups groups.csv", "--spec gives the blocks"),
        ("--spec spec.csv --transform diff", "--spec gives the transformations"),
        ("--previous old.csv --csv old.csv", "would replace another file"),
        ("--report r.pdf", "must end in .html"),
        ("--aggregation level", "GDP=level"),
        ("--time 2009", "covers 4 values"),
        ("--steps -1", "steps must be"),
    ],
)
def test_bad_options(options, message):
    assert message in run(f"new.csv --target GDP {options}", 2)


def test_each_kind_has_a_summary_a_report_and_a_file():
    model = fm.dynamics(fm.fit(CASE.vintage(119), CASE.groups))
    ahead = fm.forecast(model, steps=4)
    change = fm.news(model, None, CASE.vintage(120) * 1.01, series="GDP", time="2009Q4")
    still = fm.news(model, None, None, series="GDP", time="2009Q4")
    for result, words in (
        (model, "Slower series"),
        (ahead, "2009-12-01 (2009Q4)"),
        (ahead.sel(series=["s1"]), "s1"),
        (change, "Revisions\n  series"),
        (still, "from 0"),
    ):
        fm.save(result, "r.nc")
        assert words in fm.summary(result) == fm.summary(fm.load("r.nc"))
        fm.report(fm.load("r.nc"), "r.html")
        assert "<img" in Path("r.html").read_text()


def test_the_pictures_draw_the_numbers():
    case = economy(100, 40)
    model = fm.dynamics(fm.fit(case.vintage(98), case.groups))
    ahead = fm.forecast(model, steps=4)
    (axes,) = fm.plot.forecast(ahead, "GDP", history=5).axes
    np.testing.assert_allclose(axes.lines[2].get_ydata(), ahead["predicted"][[98, 101], -2])
    change = fm.news(model, None, case.vintage(99) * 1.01, series="GDP", time="2008Q1")
    for by, n_bars in (("series", 25), ("group", 2)):
        widths = [bar.get_width() for bar in fm.plot.news(change, by).axes[0].patches]
        assert len(widths) == 2 * n_bars
        assert sum(widths) == pytest.approx(float(change["after"] - change["before"]))
    with pytest.raises(fm.InputError, match="by must be one of"):
        fm.plot.news(change, "sector")
