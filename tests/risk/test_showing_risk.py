import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import fastmldfm as fm
from fastmldfm.cli.main import app


def run(*words):
    return CliRunner().invoke(app, ["risk", *map(str, words)])


@pytest.fixture
def found(inferred, case):
    return fm.at_risk(inferred, case.frame["s0"].rename("<b>$\\x$"))


def test_a_saved_result_is_shown_as_it_was(found, tmp_path):
    fm.save(found, tmp_path / "risk.nc")
    loaded = fm.load(tmp_path / "risk.nc")
    xr.testing.assert_identical(loaded, found)
    text = fm.summary(loaded)
    assert "made in 2004-12" in text and f"{float(found['value_at_risk'][1, -1]):#.3g}" in text
    fm.report(loaded, tmp_path / "risk.html")
    page = (tmp_path / "risk.html").read_text("utf-8")
    assert page.count("<img") == 4 and "<b>" not in page


def test_the_figures_hold_the_numbers(found):
    lines = fm.plot.fan_chart(found, "stressed").axes[0].lines
    np.testing.assert_array_equal(lines[-1].get_ydata(), found["value_at_risk"][1])
    left, right = fm.plot.stress(found, "2003-02").axes
    np.testing.assert_array_equal([x.get_ydata() for x in left.lines], found["value_at_risk"])
    assert "2003-02" in right.get_title("left")
    ticks = fm.plot.densities(found).axes[0].get_yticklabels()
    assert len(ticks) == 30 and ticks[-1].get_text() == "2004-12"
    assert len(fm.plot.coefficients(found).axes) == 6


def test_a_figure_says_what_it_lacks(found, inferred):
    for job, words in (
        (lambda: fm.plot.fan_chart(inferred), "at_risk"),
        (lambda: fm.plot.densities(found, "worst"), "baseline"),
        (lambda: fm.plot.fan_chart(found.isel(time=3)), "time"),
        (lambda: fm.plot.stress(found.isel(scenario=[0])), "both scenarios"),
        (lambda: fm.plot.stress(found, "1900-01"), "1900-01"),
        (lambda: fm.plot.backtest(found), "backtest"),
    ):
        with pytest.raises(fm.InputError, match=words):
            job()


@pytest.fixture
def files(case, inferred, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case.frame.rename_axis("month").to_csv("panel.csv")
    fm.save(inferred, "fit.nc")
    quarters = pd.period_range("1999Q4", periods=21, freq="Q", name="quarter")
    levels = np.exp(np.random.default_rng(0).normal(0, 0.01, (21, 2)).cumsum(0))
    pd.DataFrame(levels, quarters, ["gdp", "gdi"]).to_csv("accounts.csv")
    return levels


def test_the_command_takes_a_saved_fit_and_a_named_target(files, inferred):
    done = run("fit.nc", "--target", "s2", "--out", "r.nc", "--csv", "r.csv", "--plot", "r.png")
    assert done.exit_code == 0, done.output
    expected = fm.at_risk(inferred, "s2")
    xr.testing.assert_allclose(fm.load("r.nc"), expected)
    table = pd.read_csv("r.csv").query("scenario == 'stressed'")
    np.testing.assert_allclose(table["quantile_0.25"], expected["predicted"][1, :, 1])
    np.testing.assert_allclose(table["value_at_risk"], expected["value_at_risk"][1])


def test_the_command_takes_a_panel_and_a_quarterly_file_and_backtests(files):
    target = "--target", "accounts.csv", "--target-column", "gdi", "--target-transform", "cca"
    done = run("panel.csv", *target, "--backtest-start", "2004", "--backtest-out", "b.nc")
    assert done.exit_code == 0, done.output
    assert "averaged over each quarterly" in done.output and "Breaches" in done.output
    growth = 400 * np.diff(np.log(files[:, 1]))
    np.testing.assert_allclose(fm.load("b.nc")["outcome"][:-1], growth[-3:])


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--target GDP", "neither a file nor a series"),
        ("--target accounts.csv", "--target-column"),
        ("--target s0 --target-transform diff", "its own file"),
        ("--target s0 --n-global 2", "fit already"),
        ("--target s0 --quantiles 0.1,0.9", "four"),
        ("--target s0 --stress high", "stress"),
        ("--target accounts.csv --csv accounts.csv", "replace"),
    ],
)
def test_the_command_names_bad_input(files, words, said):
    done = run("fit.nc", *words.split())
    assert done.exit_code == 2 and said in done.output
