"""Each container and format that a panel can come in."""

import bz2
import datetime
import decimal
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import fastmldfm as fm
from fastmldfm.tables.sheets import table_rows

FRAME = pd.DataFrame(
    [[1.5, 10, np.nan], [2.5, 20, -1], [3.5, 30, -2], [4.5, 40, -3]],
    pd.date_range("2019-11", periods=4, freq="MS", name="date"),
    ["a", "b", "c"],
)
LONG = FRAME.rename_axis(columns="name").unstack().rename("value").reset_index()
CSV = FRAME.to_csv().encode()


def read(source, **options):
    return fm.read_panel(source, quiet=True, **options)


def assert_frame(panel, expected=FRAME):
    assert list(panel.series.values) == list(expected.columns)
    assert list(panel.indexes["time"]) == list(expected.index)
    assert_array_equal(panel, expected)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written(method, **options):
    method(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def workbook(sheets, change=None):
    openpyxl = pytest.importorskip("openpyxl")
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    book = openpyxl.load_workbook(buffer)
    if change:
        change(book.active)
    return io.BytesIO(written(book.save))


PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda x: zipped({"folder/": "", "folder/p": x, "__MACOSX/._p": "\0", "a.pdf": "\0"}),
    "gzip in zip": lambda x: zipped({"p.gz": gzip.compress(x)}),
}


@pytest.mark.filterwarnings("error::fastmldfm.DataWarning")
@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_packed_files_are_known_by_content(pack, tmp_path):
    for content in (CSV, written(FRAME.to_stata), workbook({"x": FRAME}).getvalue()):
        (path := tmp_path / "download").write_bytes(pack(content))
        assert_frame(fm.read_panel(path=path))
        assert_frame(read(io.BytesIO(pack(content))))


@pytest.mark.parametrize("pack", list(PACKERS.values())[1:], ids=list(PACKERS)[1:])
def test_a_damaged_download_is_refused(pack):
    content = pack(CSV * 20)
    middle = content.index(b"folder/p") + 20 if b"folder/p" in content else len(content) // 3
    for damaged in (content[:-25], content[:middle] + bytes(8) + content[middle + 8 :]):
        with pytest.raises(fm.InputError, match="cut short"):
            read(io.BytesIO(damaged))


def test_packed_netcdf(tmp_path):
    xr.DataArray(FRAME, dims=("time", "series"), name="x").to_netcdf(path := tmp_path / "p.nc")
    assert_frame(read(io.BytesIO(gzip.compress(path.read_bytes()))))


def test_open_files_are_read_from_where_they_stand_and_left_open(tmp_path):
    (path := tmp_path / "p.csv").write_bytes(b"skip,this,line,1,2\n" + CSV)
    for mode in ("r", "rb"):
        with open(path, mode) as file:
            file.readline()
            assert_frame(read(file))
            with pytest.raises(fm.InputError, match=r"p\.csv.*read to its end"):
                read(file)
        with pytest.raises(fm.InputError, match="closed"):
            read(file)
    path.write_bytes(CSV.replace(b"a", b"\xe4"))
    with open(path, encoding="utf-8") as file, pytest.raises(fm.InputError, match="'rb'"):
        read(file)
    with pytest.raises(fm.InputError, match="a path, an open file or a data frame, not a int"):
        read(3)


INDEX = pd.DataFrame(
    {
        "Description": [f"Series {n}" for n in range(12)],
        "Start": pd.date_range("1978-02", periods=12, freq="MS"),
        "No. Obs": range(500, 512),
        "Collection Month": 1,
    }
).set_index("Description")


def test_an_index_or_notes_are_passed_over():
    notes = pd.DataFrame({"About": ["Read me", "Version 2"]})
    archive = zipped({"readme.txt": "Hello", "meta.csv": INDEX.to_csv(), "d/data.csv": CSV})
    for source, name in (
        (workbook({"Index": INDEX, "Notes": notes, "Data": FRAME}), "Data"),
        (workbook({"Index": INDEX, "Long": LONG, "More": pd.concat([FRAME] * 9, axis=1)}), "Long"),
        (io.BytesIO(archive), "d/data.csv"),
    ):
        with pytest.warns(fm.DataWarning, match=f"Read the sheet '{name}'"):
            assert_frame(read(source))


@pytest.mark.filterwarnings("error::fastmldfm.DataWarning")
def test_a_file_of_an_archive_is_chosen_like_a_sheet():
    book = workbook({"One": FRAME * 3, "Two": FRAME}).getvalue()
    archive = zipped({"x/first.csv": (FRAME * 2).to_csv(), "x/second.csv": CSV, "b.xlsx": book})
    for sheet in ("x/second.csv", "SECOND.csv", "b.xlsx/Two"):
        assert_frame(read(io.BytesIO(archive), sheet=sheet))
    assert_frame(read(io.BytesIO(zipped({"b.xlsx": book})), sheet="Two"))
    with pytest.raises(fm.InputError, match=r"Choose from 'x/first\.csv'"):
        read(io.BytesIO(archive), sheet="third.csv")


def test_merged_cells_repeat_labels_and_never_data():
    expected = FRAME.copy()
    expected.iloc[1:3, 0] = expected.iloc[3, 2] = np.nan

    def merge(sheet):
        sheet.merge_cells("B2:B4")
        sheet.merge_cells("C5:D5")

    assert_frame(read(workbook({"x": FRAME}, merge)), expected)
    by_date = LONG.set_index(["date", "name"]).sort_index()
    assert_frame(read(workbook({"x": by_date})))
    fields = pd.concat({"Open": FRAME * 0, "Close": FRAME}, axis=1)
    assert_frame(read(workbook({"x": fields}), value_column="Close"))
    split = FRAME.set_axis([FRAME.index.year, FRAME.index.strftime("%b")])
    for frame in (split, split.T):
        assert_frame(read(workbook({"x": frame})))


FRAMES = {
    "wide": FRAME,
    "newest first": FRAME[::-1],
    "date in a column": FRAME.reset_index(),
    "periods": FRAME.to_period("M"),
    "zoned": FRAME.tz_localize("Asia/Tokyo"),
    "dates as text": FRAME.set_axis(FRAME.index.strftime("%b %Y")),
    "date objects": FRAME.set_axis(FRAME.index.date),
    "nullable": FRAME.convert_dtypes(),
    "numbers as text": FRAME.astype(str),
    "decimals": FRAME.map(decimal.Decimal),
    "series in rows": FRAME.T,
    "long": LONG,
    "long, filtered": LONG.dropna().set_axis(range(1990, 2001)),
    "long, categories": LONG.astype({"name": "category"}),
    "long, MultiIndex": LONG.set_index(["name", "date"]),
    "long Series": LONG.set_index(["date", "name"])["value"],
    "year and month": FRAME.set_axis(
        pd.MultiIndex.from_arrays([FRAME.index.year, FRAME.index.month], names=["year", "month"])
    ),
    "column levels": pd.concat({"West": FRAME[["a"]], "East": FRAME[["b", "c"]]}, axis=1),
    "array": xr.DataArray(FRAME, dims=("time", "series")),
}


@pytest.mark.filterwarnings("error::fastmldfm.DataWarning")
@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_frames_are_read_and_left_as_they_were(frame):
    before = frame.copy()
    assert_frame(read(frame))
    assert_frame(read(frame, transform="diff"), FRAME.diff()[1:])
    assert frame.equals(before)


def test_a_frames_own_labels_are_kept():
    levels = FRAMES["column levels"].rename_axis(columns=["group", "name"])
    assert list(read(levels).group.values) == ["West", "East", "East"]
    by_month = xr.DataArray(FRAME.to_period("M"), dims=("time", "series"))
    assert read(by_month, start=2020).indexes["time"].equals(by_month.indexes["time"][2:])
    numbered = FRAME.set_axis([10, 2001, 2002], axis=1)
    assert list(read(numbered, transform={10: "log"}).series.values) == [10, 2001, 2002]
    assert read(pd.DataFrame(FRAME.to_numpy())).shape == (4, 3)
    assert read(FRAME.fillna(-99.99).astype("float32"), na_values=-99.99).isnull().sum() == 1


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_polars_and_arrow(library):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    for frame in (FRAME.reset_index(), LONG.dropna()):
        columns = frame.to_dict("list") | {"date": list(frame["date"].dt.date)}
        assert_frame(read(make(columns)))
    if library == "polars":
        assert_frame(read(make(columns).lazy()))
    groups = make({"group": ["x", "y", "z"], "series": ["c", "A", "b"]})
    assert fm.read_groups(groups, FRAME).tolist() == ["y", "z", "x"]


def test_groups_from_any_source():
    table = pd.DataFrame({"series": list("cab"), "sector": [3, 1, 2]})
    keyed = table.set_index("series")
    packed = io.BytesIO(gzip.compress(table.to_csv().encode()))
    for source in (table, table[::-1], keyed, keyed["sector"], packed):
        assert fm.read_groups(source, FRAME).tolist() == ["1", "2", "3"]


def test_groups_by_a_label_that_series_share():
    text = "geo,item,2019,2020\nAT,GDP,1,2\nAT,CPI,3,4\nBE,GDP,5,6\n"
    groups = fm.read_groups(io.StringIO("geo,group\nBE,w\nAT,e\n"), read(io.StringIO(text)))
    assert groups.to_dict() == {"AT / GDP": "e", "AT / CPI": "e", "BE / GDP": "w"}


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(version):
    labelled = LONG.astype({"name": "category"})
    options = {"version": version, "write_index": False, "convert_dates": {"date": "tm"}}
    assert_frame(read(io.BytesIO(content := written(labelled.to_stata, **options))))
    some = written(FRAME.to_stata, version=version, value_labels={"b": {10: "the least"}})
    assert_frame(read(io.BytesIO(some)))
    with pytest.raises(fm.InputError, match="Stata file is truncated"):
        read(io.BytesIO(content[: len(content) // 2]))


def r_object(value, **attributes):
    """R's serialisation in its ASCII form, of numbers, text or a list."""
    kind = {float: 14, str: 16, bytes: 19}[type(value[0])]
    text = f"{kind + 512 * bool(attributes) + 256 * ('class_' in attributes)}\n{len(value)}\n"
    for x in value:
        is_text = isinstance(x, str)
        text += f"262153\n{len(x)}\n{x}\n" if is_text else x.decode() if kind == 19 else f"{x}\n"
    for name, x in attributes.items():
        name = name.rstrip("_").replace("_", ".")
        text += f"1026\n1\n262153\n{len(name)}\n{name}\n{x.decode()}"
    return (text + "254\n" * bool(attributes)).replace("nan", "NA").encode()


def test_r_dates_and_time_series(tmp_path):
    pytest.importorskip("rdata")
    days = [float((x.date() - datetime.date(1970, 1, 1)).days) for x in FRAME.index]
    dates, names = r_object(days, class_=r_object(["Date"])), r_object(list("abc"))
    shape = {"dim": b"13\n2\n4\n3\n", "dimnames": r_object([b"254\n", names])}
    cells = FRAME.to_numpy().ravel("F").tolist()
    columns = [dates, *(r_object(FRAME[x].astype(float).tolist()) for x in FRAME)]
    seconds = r_object([86400 * x - 3600 for x in days], tzone=r_object(["Europe/Paris"]))
    objects = [
        r_object(
            columns,
            names=r_object(["when", *"abc"]),
            class_=r_object(["tbl_df", "tbl", "data.frame"]),
            row_names=b"13\n2\nNA\n-4\n",
        ),
        r_object(
            cells,
            tsp=r_object([2019 + 10 / 12, 2020 + 1 / 12, 12.0]),
            class_=r_object(["mts", "ts", "matrix"]),
            **shape,
        ),
        r_object(cells, index=dates, class_=r_object(["zoo"]), **shape),
        r_object(cells, index=seconds, class_=r_object(["xts", "zoo"]), **shape),
    ]
    for content in objects:
        (path := tmp_path / "p.rds").write_bytes(b"A\n2\n262658\n131840\n" + content)
        assert_frame(read(path))


def test_r_workspaces(tmp_path, monkeypatch):
    rdata = pytest.importorskip("rdata")
    frame = FRAME.reset_index().astype({"date": str}).astype({"date": object})
    objects = {"n": np.array([1.0]), "first": frame.assign(a=0.0), "second": frame}
    rdata.write_rda(path := tmp_path / "p.rda", objects)
    assert_frame(read(path, sheet="second"))
    with pytest.warns(fm.DataWarning, match="'first'"):
        read(path)
    with pytest.raises(fm.InputError, match="R file is damaged"):
        read(io.BytesIO(gzip.decompress(path.read_bytes())[:-40]))
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(fm.InputError, match="pip install rdata"):
        read(path)


def test_the_rows_of_a_small_table():
    assert table_rows(io.StringIO("a; b\n\n1\n")) == [["a", "b"], ["1", ""]]
    with pytest.warns(fm.DataWarning, match="read as cp1252"):
        table_rows(io.BytesIO("a,Цены\n".encode("cp1251")))
    assert table_rows(workbook({"x": FRAME[:1]}))[1] == ["2019-11-01", 1.5, 10.0, ""]
