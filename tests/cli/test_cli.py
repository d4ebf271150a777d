import os
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import fastmldfm as fm
from fastmldfm.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    case.frame.to_csv("panel.csv")
    case.groups.rename("group").to_csv("groups.csv", index_label="series")

    def invoke(line, *more, code=0):
        done = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done.output

    return invoke


def test_help_does_not_load_numba():
    script = (
        "import sys\nfrom fastmldfm.cli.main import app\n"
        "for words in ([], ['fit'], ['montecarlo']):\n    app([*words, '--help'], "
        "standalone_mode=False)\n"
        "assert not {'numba', 'xarray', 'matplotlib'} & set(sys.modules)"
    )
    assert (
        b"--group-column"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    )


def test_demo_says_when_it_compiles_and_only_then(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run(
            [sys.executable, "-m", "fastmldfm", "demo"],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            check=True,
        )
        for _ in range(2)
    )
    assert (first.stderr.count(b"Compiling"), second.stderr.count(b"Compiling")) == (1, 0)
    assert b"Share of variance" in second.stdout
    assert "mse" in fm.load(tmp_path / "fastmldfm-demo.nc")
    assert (tmp_path / "fastmldfm-demo.png").read_bytes().startswith(b"\x89PNG")


def test_fit_then_report_then_covariance(run, inferred):
    output = run("fit panel.csv --groups groups.csv --out r.nc --csv f.csv --plot f.svg")
    assert "60 periods by 42 series" in output
    assert_allclose(fm.load("r.nc").mse, inferred.mse, atol=1e-9)
    assert_allclose(pd.read_csv("f.csv")["global_1"], inferred.factors[:, 0], atol=1e-9)
    assert "r.html" in run("report r.nc")
    for source in ("r.nc", "panel.csv --groups groups.csv"):
        run(f"covariance {source} --rule soft --out c.nc")
        assert_allclose(
            fm.load("c.nc").logdet(), fm.factor_covariance(inferred, rule="soft").logdet()
        )


def test_model_options_reach_the_library(run, case):
    run(
        "fit panel.csv --groups groups.csv --n-local A=2,B=0,C=1 --shared A+C=1 --no-scale "
        "--method fpr --threshold 1.5 --level 0.9 --out r.nc"
    )
    result = fm.fit(
        case.frame,
        case.groups,
        n_local={"A": 2, "B": 0, "C": 1},
        shared={("A", "C"): 1},
        scale=False,
    )
    assert_allclose(
        fm.load("r.nc").upper, fm.infer(result, "fpr", threshold=1.5, level=0.9).upper, atol=1e-6
    )


def test_groups_may_be_a_column_of_the_panel(run, case, fitted):
    case.frame.T.rename(columns=str).set_index(case.groups.rename("area"), append=True).to_csv(
        "rows.csv"
    )
    run("fit rows.csv --group-column area --method none --out r.nc")
    assert_allclose(fm.load("r.nc").factors, fitted.factors, atol=1e-9)


def test_select(run):
    assert "Local factors" in run(
        "select panel.csv --groups groups.csv --criterion ratio --out s.nc --plot s.png"
    )
    assert fm.load("s.nc").n_local.values.tolist() == [1, 1, 1]


def test_reproduce_writes_tables_and_figures_and_keeps_finished_cells(run, tmp_path):
    assert "Table 4, N = 600, T = 500" in run("reproduce --tables 4 --replications 3 --out paper")
    table, cell = pd.read_csv("paper/tables.csv"), tmp_path / "paper" / "table4_n50_t50.nc"
    assert list(table.columns[:6]) == ["table", "n", "t", "row", "column", "value"]
    assert len(table) == 4 * 48
    assert len(list(tmp_path.glob("paper/*.png"))) == 5
    written = cell.stat().st_mtime_ns
    run("reproduce --tables 4 --replications 3 --out paper")
    assert "other settings" in run("reproduce --tables 4 --replications 4 --out paper", code=2)
    assert cell.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit [red]nope.csv", "[red]nope.csv does not exist"),
        ("fit panel.csv --out panel.csv", "would replace"),
        ("fit panel.csv --out no/r.nc", "folder does not exist"),
        ("fit panel.csv --out f.csv", "use --csv"),
        ("fit panel.csv --plot f.docx", ".png"),
        ("fit panel.csv --method best", "method must be"),
        ("fit panel.csv --group-column area", "--groups"),
        ("fit panel.csv --groups groups.csv --n-local A=x", "--n-local"),
        ("fit panel.csv --groups groups.csv --shared A+Z", "unknown group 'Z'"),
        ("report panel.csv", "not a netCDF"),
        ("montecarlo --group-sizes 5;5 --periods 20 --out r.nc", "--group-sizes"),
        ("reproduce --tables 7 --out paper", "1 to 6"),
    ],
)
def test_bad_input_exits_with_2_and_a_short_message(run, line, message):
    assert message in run(line, code=2).splitlines()[-1]
    assert sorted(os.listdir()) == ["groups.csv", "panel.csv"]


def test_fred_md_as_downloaded(run, outside_data):
    files = (
        outside_data / "panels" / "fredmd_2024-03.csv",
        "--groups",
        outside_data / "panels" / "FRED-MD_updated_appendix.csv",
    )
    run("fit --start 1993-01 --end 2019-12 --out r.nc", *files)
    assert fm.load("r.nc").residuals.shape == (324, 126)
    assert_allclose(fm.load("r.nc").rss, 21885.346, atol=5e-4)
    run("fit --out r.nc", *files)
    whole = fm.load("r.nc")
    assert (whole.residuals.shape, bool(whole.converged)) == ((782, 126), True)
    assert whole.rss < 50_200  # One start stops at 52,079.
    # The noise of 2020 must not swamp the global factor: alone, it leaves a correlation over 0.9.
    assert whole.mse_noise.sel(factor="global_1").mean() < 1 - 0.9**2


def test_world_bank_as_downloaded(run, outside_data):
    files = (
        outside_data / "panels" / "wdi_gdp_growth.csv",
        "--groups",
        outside_data / "panels" / "wdi_countries.csv",
    )
    assert "--drop-unusable" in run("fit --group-column Region", *files, code=2)
    run("fit --group-column Region --drop-unusable --out r.nc", *files)
    result = fm.load("r.nc")
    assert (result.sizes["series"], len(set(result.group.values)), bool(result.converged)) == (
        214,
        7,
        True,
    )
    assert result.correlation[0] > 0.9


def test_oecd_as_downloaded(outside_data):
    assert fm.read_panel(outside_data / "panels" / "oecd_monthly_unemployment_rate.csv").shape == (
        401,
        40,
    )
