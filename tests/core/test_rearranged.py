"""A reordered or partial result gives the right answer or is refused; labels replace nothing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.core import schema
from fastmldfm.core.estimate import as_declared, estimate_of, in_time_order
from panels import make_panel

CASE = make_panel((9, 8, 10), 40, n_global=2)
SHUFFLE = np.random.default_rng(0).permutation
USES = {
    "infer": lambda x: fm.infer(x, "fpr")[["mse", "loadings_se"]],
    "project": lambda x: fm.project(x, CASE.frame),
    "covariance": lambda x: fm.factor_covariance(x).min_variance_weights(),
    "forecast": lambda x: fm.forecast(fm.dynamics(x), steps=2)[["predicted", "upper"]],
}


@pytest.fixture(scope="module")
def result():
    return fm.fit(CASE.frame, CASE.groups, n_global=2)


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_the_order_of_periods_series_and_dimensions_changes_nothing(result, use):
    expected = use(result)
    moved = result.isel(time=SHUFFLE(40), series=SHUFFLE(27)).transpose("factor", "series", ...)
    found = use(moved).reindex_like(expected)
    xr.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.isel(time=slice(30)), "30 of its 40"),
        (lambda x: x.isel(series=slice(20)), "20 of its 27"),
        (lambda x: x.isel(time=[0, *range(39)]), "repeats '2000-01'"),
        (lambda x: x.isel(series=[0, *range(26)]), "repeats 's0'"),
        (lambda x: x.isel(factor=[1, 0, 2, 3, 4]), "factors were reordered"),
        (lambda x: x.isel(factor=[4, 0, 1, 2, 3]), "factors were reordered"),
        (lambda x: x.reindex(series=["new", *x.series.values[1:]]), "gaps in its loadings"),
        (lambda x: x.drop_vars("group"), "lost 'group'"),
        (lambda x: x.assign_coords(group=("series", x.group.values[::-1])), "groups were changed"),
    ],
)
def test_a_result_that_no_longer_belongs_together_is_refused(result, change, message):
    with pytest.raises(fm.InputError, match=message):
        fm.infer(change(result))


def test_periods_with_no_dates_are_put_back_or_refused():
    counted = fm.fit(CASE.frame.to_numpy())
    assert in_time_order(counted.isel(time=SHUFFLE(40))).identical(counted)
    with pytest.raises(fm.InputError, match="out of order"):
        estimate_of(counted.isel(time=SHUFFLE(40)))
    for labels in (SHUFFLE(40), [f"w{t}" for t in range(40)]):
        named = fm.fit(CASE.frame.set_axis(labels))
        assert_allclose(fm.infer(named).loadings_se, fm.infer(counted).loadings_se)
        fm.infer(named.assign_coords(time=pd.date_range("2000", periods=40)))
        with pytest.raises(fm.InputError, match="reordered, and they are not dates"):
            fm.infer(named.isel(time=SHUFFLE(40)))


def test_a_result_or_a_part_is_laid_out_again_as_it_was_made(result):
    parts = result.isel(time=slice(5), level=[0, 3]), result.isel(time=0, factor=0)
    for part in (result, fm.dynamics(result), *parts):
        backwards = {dim: slice(None, None, -1) for dim in ("time", "level") if dim in part.dims}
        assert as_declared(part.isel(backwards).transpose(*list(part.dims)[::-1])).identical(part)


NAMES = {
    word
    for kind in schema.KINDS.values()
    for name, (dims, _) in kind.items()
    for word in (name, *dims.split())
} - {"time", "series"}


def results_of(panel):
    fitted = fm.fit(panel, CASE.groups)
    yield (inferred := fm.infer(fitted))
    yield fm.select_factors(panel, CASE.groups, max_factors=3)
    yield fm.project(fitted, panel)
    yield fm.stress(inferred, {"global_1": 1})
    yield fm.factor_covariance(fitted).to_dataset()
    yield (model := fm.dynamics(fitted))
    yield fm.forecast(model, panel, steps=1)


@pytest.mark.parametrize("dim", ["time", "series"])
def test_no_coordinate_replaces_a_variable_or_dimension_of_any_result(dim, tmp_path):
    plain = xr.DataArray(CASE.frame, dims=("time", "series"))
    values = np.full(plain.sizes[dim], 50.0)
    labelled = plain.assign_coords(dict.fromkeys((*NAMES, "input_scale"), (dim, values)))
    for found, expected in zip(results_of(labelled), results_of(plain), strict=True):
        for name, variable in expected.variables.items():
            assert found.variables[name].equals(variable), name
        assert fm.summary(found) == fm.summary(expected)
        fm.save(found, tmp_path / "r.nc")
        fm.load(tmp_path / "r.nc")
    kept = fm.fit(labelled)
    assert len(kept.coords) == len(fm.fit(plain).coords) + len(NAMES) + 1
