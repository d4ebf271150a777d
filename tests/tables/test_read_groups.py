import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastmldfm as fm

PANEL = xr.DataArray(
    np.eye(3),
    {"series": ["GDP x", "NA", "cpi"], "code": ("series", ["c1", "c2", "c3"])},
    ("time", "series"),
)


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, panel=PANEL, **options):
        (tmp_path / "g.csv").write_bytes(text.encode("cp1252"))
        return fm.read_groups(tmp_path / "g.csv", panel, **options).tolist()

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "series,group\ncpi,1\nGDP x,West\nNA,NA\n",
        "cpi,1\nGDP x,West\nNA,NA\nother,East\n",
        "Sector;Name\n1;CPI\n West ; gdp  X \nNA;na\n",
        "Our groups\n\nid,note,name,Group\n0,é,other,9\n1,,cpi,1\n2,,GDP "
        "x,West\n3,,NA,NA\n3,,NA,NA\n",
        "code,area\nc3,1\nc1,West\nc2,NA\n",
    ],
    ids=["plain", "no header", "case and padding", "more columns", "by code"],
)
def test_names_are_found_and_matched(read, text):
    assert read(text) == ["West", "NA", "1"]


def test_a_series_that_is_absent_or_blank_has_no_group(read):
    assert read("series,group\nGDP x,West\ncpi,\n") == ["West", None, None]


def test_case_matters_where_it_tells_series_apart(read):
    assert read("s,g\nab,1\nAb,2\n", pd.DataFrame(np.eye(3), columns=["ab", "AB", "Ab"])) == [
        "1",
        None,
        "2",
    ]


def test_the_group_column_is_asked_for_when_unclear(read):
    text = "name,Region,Income\nGDP x,W,low\nNA,E,high\ncpi,E,low\n"
    assert read(text, column="region") == ["W", "E", "E"]
    with pytest.raises(fm.InputError, match=r"'Region', 'Income'.*--group-column"):
        read(text)
    with pytest.raises(fm.InputError, match="no column 'Area'"):
        read(text, column="Area")


def test_faults_are_named(read):
    with pytest.raises(fm.InputError, match="'cpi' has the groups 'A', 'B', in lines 2 and 3"):
        read("series,group\ncpi,A\ncpi,B\n")
    with pytest.raises(fm.InputError, match="No column names any"):
        read("series,group\nx,A\n")
    with pytest.warns(fm.DataWarning, match="differ only in case"):
        read("series,group\ncpi,West\nNA,west\n")
