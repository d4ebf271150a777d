"""Against the R package FARS, run to convergence."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastmldfm as fm

OWN = Path(__file__).parent / "data" / "fars"
REAL = ("inflation", "macro_finance")


def fit_reference(folder, init="cca"):
    fars = json.loads((folder / "fars.json").read_text())
    options = fars["fit"] | {
        "shared": {tuple(x["groups"]): x["count"] for x in fars["fit"].get("shared", [])}
    }
    groups = pd.read_csv(folder / "groups.csv", index_col=0)["group"]
    return fm.fit(
        pd.read_csv(folder / "panel.csv", index_col=0), groups, init=init, **options
    ), fars


@pytest.mark.parametrize("init", ["cca", "pc"])
@pytest.mark.parametrize("name", [*sorted(path.name for path in OWN.iterdir()), *REAL])
def test_fit_and_mse_match_fars(name, init, request):
    root = request.getfixturevalue("outside_data") / "reference" if name in REAL else OWN
    result, fars = fit_reference(root / name, init)
    sign = np.sign((result.factors.values * fars["factors"]).sum(0))
    assert_allclose(result.rss, fars["rss"], rtol=1e-9)
    assert_allclose(result.factors * sign, fars["factors"], atol=2e-5)
    assert_allclose(result.loadings * sign, fars["loadings"], atol=2e-5)
    assert_allclose(
        np.einsum("taa->ta", fm.infer(result, "hr").mse), fars["hr_variance"], rtol=1e-4
    )
    fpr = fm.infer(result, "fpr", threshold="fars").mse[0] * np.outer(sign, sign)
    assert_allclose(fpr, fars["fpr_mse"], atol=1e-5 * np.max(fars["fpr_mse"]))


def test_subsampling_term_matches_fars():
    result, fars = fit_reference(OWN / "two_groups")
    term = fm.infer(result, "hrs", n_subsamples=2000).mse - fm.infer(result, "hr").mse
    assert_allclose(np.diag(term.mean("time")), fars["subsample_variance"], rtol=0.1)


def test_fars_threshold_warns_of_the_variances_it_zeroes(outside_data):
    result, _ = fit_reference(outside_data / "reference" / "inflation")
    with pytest.warns(fm.DataWarning, match="25 of 38"):
        fm.infer(result, "fpr", threshold="fars")
