import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

import fastmldfm as fm
from fastmldfm.cli.main import app
from fastmldfm.covariance import tiles
from panels import chained_noise


@pytest.fixture
def estimator():
    pytest.importorskip("sklearn")
    from fastmldfm.sklearn import MultiLevelCovariance

    return MultiLevelCovariance


@pytest.mark.filterwarnings("ignore:Skipping check")
def test_scikit_learn_accepts_the_estimator(estimator):
    from sklearn.utils.estimator_checks import check_estimator

    assert len(check_estimator(estimator())) > 30


def test_the_estimator_is_asset_covariance_with_a_gaussian_score(estimator, returns, sectors):
    fitted = estimator(sectors).fit(returns.iloc[::-1, :40])
    dense = np.asarray(fm.asset_covariance(returns.iloc[:, :40], sectors))
    assert_allclose(fitted.covariance_, dense)
    assert_allclose(fitted.get_precision() @ dense, np.eye(40), atol=1e-9)
    new, mean = returns.iloc[:2, :40].copy(), returns.mean().to_numpy()[:40]
    new.iloc[1, 0] = np.nan
    whole = multivariate_normal(mean, dense).logpdf(new.iloc[0])
    part = multivariate_normal(mean[1:], dense[1:, 1:]).logpdf(new.iloc[1, 1:])
    assert_allclose(fitted.score(new), (whole + part) / 2)


def test_skfolio_and_cvxpy_find_the_same_long_only_portfolio(estimator, returns, sectors):
    cp = pytest.importorskip("cvxpy")
    prior = pytest.importorskip("skfolio.prior").EmpiricalPrior(
        covariance_estimator=estimator(sectors)
    )
    model = pytest.importorskip("skfolio.optimization").MeanRisk(prior_estimator=prior)
    root, w = fm.asset_covariance(returns / 100, sectors).sqrt(), cp.Variable(60)
    cp.Problem(cp.Minimize(cp.norm(100 * root.T @ w)), [cp.sum(w) == 1, w >= 0]).solve()
    assert_allclose(model.fit(returns / 100).weights_, w.value, atol=1e-3)


def test_without_scikit_learn_the_import_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import fastmldfm.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "[sklearn]" in done.stderr


@pytest.fixture
def command(returns, sectors, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns.rename_axis("date").to_csv("returns.csv")
    (20 * (1 + returns / 100).cumprod()).rename_axis("date").to_csv("prices.csv")
    sectors.rename_axis("series").rename("group").to_csv("groups.csv")
    return lambda line: CliRunner().invoke(app, ["covariance", *line.split()])


@pytest.mark.parametrize(
    ("source", "first"), [("returns.csv", 0), ("prices.csv", 1), ("prices.csv --prices", 1)]
)
def test_the_command_goes_from_a_file_to_weights(command, returns, sectors, source, first):
    done = command(f"{source} --groups groups.csv --estimator asset --weights w.csv --out c.nc")
    assert done.exit_code == 0 and "out of sample" in done.output, done.output
    assert ("Warning" in done.output) == (source == "prices.csv")
    expected = fm.asset_covariance(returns[first:], sectors).min_variance_weights()
    assert_allclose(pd.read_csv("w.csv", index_col="series")["weight"][returns.columns], expected)
    assert_allclose(fm.load("c.nc").min_variance_weights(), expected)


def test_the_command_thresholds_unless_told_otherwise(command, returns, sectors):
    assert command("returns.csv --groups groups.csv --weights w.csv --plot p.png").exit_code == 0
    expected = fm.factor_covariance(fm.fit(returns, sectors)).min_variance_weights()
    assert_allclose(pd.read_csv("w.csv")["weight"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        "--prices",
        "--estimator other",
        "--estimator asset --rule soft",
        "--estimator asset --n-global 2",
        "--estimator asset --no-scale",
        "--estimator asset --half-life soon",
        "--weights returns.csv",
        "--weights w.xlsx",
    ],
)
def test_the_command_refuses_options_that_would_be_ignored(command, options):
    done = command(f"returns.csv {options}")
    assert done.exit_code == 2 and "Error" in done.output


def test_a_cluster_gives_the_same_bits_and_survives_a_lost_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    x, tasks = chained_noise(60, 2 * 2048 + 300, missing=0.05), tiles._tasks

    def with_a_kill(rows):
        for n, task in enumerate(tasks(rows)):
            if n == 4:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            yield task

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, local_directory=tmp_path, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        for options in ({"threshold": "fars"}, {"threshold": 1.2, "rule": "scad"}):
            if "rule" in options:
                monkeypatch.setattr(tiles, "_tasks", with_a_kill)
            there = fm.threshold_covariance(x, client=client, **options)
            here = fm.threshold_covariance(x, **options)
            for part in ("data", "indices", "indptr"):
                assert getattr(there, part).tobytes() == getattr(here, part).tobytes()
        assert here.nnz > 3 * x.shape[1]
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    with pytest.raises(fm.InputError, match="Client"):
        fm.threshold_covariance(x, client="cluster")


@pytest.mark.parametrize("prices", [True, "auto"])
def test_an_estimator_that_was_fitted_on_prices_scores_prices(estimator, returns, sectors, prices):
    levels = (1 + returns / 100).cumprod()
    changes = levels.pct_change().iloc[1:]
    fitted = estimator(sectors, prices=prices).fit(levels)
    assert_allclose(fitted.score(levels[::-1]), estimator(sectors).fit(changes).score(changes))
    with pytest.raises(fm.InputError, match="fitted on prices"):
        fitted.score(changes)
