"""Models written as a table of series by block."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastmldfm as fm
from panels import make_panel

CASE = make_panel((12, 12, 12), 70, n_local=(0, 1, 0), shared={("A", "B"): 1})
BLOCKS = pd.DataFrame(
    {"Real": CASE.groups != "C", "Global": True, "Labour": CASE.groups == "B"}, dtype=int
)


def test_blocks_give_the_fit_of_the_same_groups_and_nodes():
    result = fm.infer(fm.fit(CASE.frame, blocks=BLOCKS))
    expected = fm.infer(fm.fit(CASE.frame, CASE.groups, **CASE.options))
    assert list(result.factor.values) == ["Global_1", "Real_1", "Labour_1"]
    assert set(result.group.values) == {"Global", "Real+Global", "Real+Global+Labour"}
    assert (result.loads_on.values == BLOCKS[["Global", "Real", "Labour"]].values).all()
    assert_allclose(result.factors, expected.factors, atol=1e-7)
    assert_allclose(result.mse, expected.mse, atol=1e-7)


def as_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.DataFrame(frame.iloc[::-1].reset_index(names="name").to_dict("list"))


@pytest.mark.parametrize(
    "written",
    [
        lambda x: x.iloc[::-1],
        lambda x: x.iloc[::-1].reset_index(),
        lambda x: x.astype(bool),
        lambda x: x.where(x == 1),
        lambda x: x.reset_index(drop=True),
        lambda x: x.values,
        lambda x: pd.concat([x, x.iloc[:1].set_axis(["other"])]),
        lambda x: xr.DataArray(x.iloc[::-1].T, dims=("block", "series")),
        as_polars,
    ],
)
def test_the_table_may_be_written_in_many_ways(written):
    expected = fm.fit(CASE.frame, blocks=BLOCKS).factors.values
    assert (fm.fit(CASE.frame, blocks=written(BLOCKS)).factors.values == expected).all()


def test_blocks_may_have_several_factors():
    result = fm.fit(CASE.frame, blocks=BLOCKS.assign(Again=1), n_local={"Real": 2, "Labour": 0})
    assert list(result.factor.values) == ["Global_1", "Global_2", "Real_1", "Real_2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": BLOCKS.iloc[1:]}, "'s0' is in no block"),
        ({"blocks": BLOCKS.mul(BLOCKS.index != "s3", axis=0)}, "'s3' is in no block"),
        ({"blocks": BLOCKS * 2}, "holds '2' for series 's0'"),
        ({"blocks": BLOCKS.values[1:]}, "35 unnamed rows"),
        ({"blocks": np.ones(36)}, "table of 0 and 1"),
        ({"blocks": {"Real": ["s0"]}}, "table of 0 and 1"),
        ({"blocks": BLOCKS.iloc[[0, *range(36)]]}, "'s0' twice"),
        ({"blocks": BLOCKS, "groups": CASE.groups}, "Leave out groups"),
        ({"blocks": BLOCKS, "n_local": {"Soft": 1}}, "unknown block 'Soft'"),
    ],
)
def test_bad_blocks_are_named(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.fit(CASE.frame, **options)


def test_a_series_in_no_block_can_be_dropped():
    assert "s0" not in fm.fit(CASE.frame, blocks=BLOCKS.iloc[1:], drop_unusable=True).series


def test_a_block_of_two_series_is_enough_and_one_is_not():
    assert fm.fit(CASE.frame, blocks=BLOCKS.assign(Soft=np.arange(36) < 2)).converged
    with pytest.raises(fm.InputError, match="Block 'Soft' has too few series: 1"):
        fm.fit(CASE.frame, blocks=BLOCKS.assign(Soft=np.arange(36) < 1))
