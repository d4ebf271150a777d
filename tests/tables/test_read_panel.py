"""Each way that a file can differ from a clean one."""

import datetime
import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from python_calamine import CalamineSheet

import fastmldfm as fm
from fastmldfm.tables import sources

NAMES = ["Österreich", "NA", "b c"]
MONTHS = pd.date_range("2019-11", periods=4, freq="MS")
VALUES = np.array([[1234.5, 0.25, -3], [2, np.nan, 4.5], [3, 1.5, 2010], [-4.75, 2, 7]])
CLEAN = (
    "date,Österreich,NA,b "
    "c\n2019-11,1234.5,0.25,-3\n2019-12,2,,4.5\n2020-01,3,1.5,2010\n2020-02,-4.75,2,7\n"
)
HEAD, *BODY = CLEAN.splitlines()
FRAME = pd.DataFrame(VALUES, MONTHS.rename("date"), NAMES)
LONG = FRAME.rename_axis(columns="country").unstack().dropna().rename("value").reset_index()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "panel.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fm.read_panel(path, **options)

    return write_and_read


def assert_clean(panel):
    assert panel.dims == ("time", "series")
    assert list(panel.series.values) == NAMES
    assert list(panel.indexes["time"]) == list(MONTHS)
    assert_allclose(panel, VALUES)


SILENT = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "decomposed accents": CLEAN.replace("Ö", "O\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal comma": EUROPEAN,
    "thousands dot": EUROPEAN.replace("1234", "1.234").replace("2010", "2.010"),
    "thousands space": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands comma": CLEAN.replace("1234.5", '"1,234.5"').replace("2010", '"2,010"'),
    "minus signs": CLEAN.replace("-3", "−3").replace("-4.75", "(4.75)"),
    "units": CLEAN.replace("0.25", "25%").replace(",7", ",$7").replace(",4.5", ",4.5 p"),
    "titles": 'Growth, by country\n"Updated","2024-06-28"\n\n' + CLEAN,
    "footer": CLEAN + "\nSource: a bureau, May 2024\nNotes,none\n",
    "comment": CLEAN.replace("2020-01", "# break in series\n2020-01"),
    "repeated header": CLEAN.replace("2020-01", f"{HEAD}\n2020-01"),
    "units row": "\n".join([HEAD, "unit,%,%,index", *BODY]),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": "\n".join(
        "," + line.replace(",", ",,", 2) + "," for line in CLEAN.splitlines()
    ),
    "padded": CLEAN.replace(",", " ,  "),
    "newest first": "\n".join([HEAD, *BODY[::-1]]),
    "no date heading": CLEAN.removeprefix("date"),
    "row numbers": FRAME.reset_index().to_csv(),
    "date last": FRAME.assign(date=MONTHS).to_csv(index=False),
    "year and month": FRAME.set_axis(
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["Year", "Month"])
    ).to_csv(),
    "year, month and day": FRAME.assign(year=MONTHS.year, month=MONTHS.month, day=1).to_csv(
        index=False
    ),
    "no heading for the row names": CLEAN.removeprefix("date,"),
    "rows with a legend": FRAME.T.to_csv() + "\nSpecial value\n:,not available\n",
    "series in rows": FRAME.T.to_csv(),
    "rows with titles": "Title\n\n" + FRAME.T.assign(note="x").to_csv() + "Source: a bureau\n",
    "long": LONG.to_csv(index=False),
    "long with more": LONG.assign(unit="%", decimals=2).to_csv(),
    **{
        f"missing {mark}": CLEAN.replace(",,", f",{mark},")
        for mark in ("NA", "..", ":", "#N/A", "-", ": c", "#DIV/0!")
    },
}


@pytest.mark.filterwarnings("error::fastmldfm.DataWarning")
@pytest.mark.parametrize("content", SILENT.values(), ids=SILENT)
def test_a_variant_reads_as_the_clean_file(read, content):
    assert_clean(read(content))


WARNED = {
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "stacked": (CLEAN + "\nAnnual\ndate,x,y,z\n2019,1,2,3\n2020,4,5,6\n", "Only the first"),
    "stacked alike": (CLEAN + "\n" + CLEAN.replace("4.5", "9"), "Only the first"),
    "stacked rows": (FRAME.T.to_csv() + "\n" + (FRAME.T * 2).to_csv(), "Only the first"),
    "day numbers": (
        FRAME.set_axis(pd.Index([43770, 43800, 43831, 43862], name="date")).to_csv(),
        "day numbers",
    ),
    "calendar column": (FRAME.assign(quarter=MONTHS.quarter).to_csv(), "'quarter'"),
    "rows with a copyright": (FRAME.T.to_csv() + "\n(c) A Fund, 2024\n", "as a footer"),
    "rows with a last column": (FRAME.T.assign(Estimates=2019).to_csv(), "'Estimates'"),
    "long with other numbers": (LONG.assign(gdp=range(11)).to_csv(index=False), "not 'gdp'"),
    "totals": (CLEAN + "Total,1,2,3\n", "'Total'"),
    "notes column": (FRAME.assign(remark="final").to_csv(), "'remark'"),
}


@pytest.mark.parametrize(("content", "message"), WARNED.values(), ids=WARNED)
def test_what_is_left_out_or_guessed_is_said(read, content, message):
    with pytest.warns(fm.DataWarning, match=message):
        assert_clean(panel := read(content))
    assert message in panel.attrs["warnings"]


REFUSED = {
    "text": (CLEAN.replace("4.5", "4.5x", 2), r"'Österreich' at '2019-11' \(line 2\).*na_values"),
    "underscore": (CLEAN.replace("2010", "2_010"), "2_010"),
    "infinite": (CLEAN.replace("2010", "inf"), "'b c' at '2020-01'.*infinite"),
    "duplicate name": (CLEAN.replace("b c", "NA"), "Duplicate series name: 'NA'"),
    "duplicate date": (CLEAN + BODY[1], "Duplicate period"),
    "duplicate in long form": (LONG.iloc[[*range(11), 0]].to_csv(index=False), "second value"),
    "bad date": (CLEAN.replace("2020-01", "2020-O1"), "Line 4.*'2020-O1'"),
    "bad first date": (CLEAN.replace("2019-11", "late 2019"), "Line 2"),
    "impossible date": (CLEAN.replace("2020-01", "2020-13"), "'2020-13' is not a real date"),
    "mixed frequency": (CLEAN.replace("2020-01", "2020Q1"), "mix frequencies"),
    "stray separator": (CLEAN.replace("2010", "2,010"), "Column 5 has no name"),
    "two decimal marks": (EUROPEAN.replace("0,25", "0.25"), "decimal mark"),
    "ambiguous number": ("date;a\n2020;1.234\n2021;2.345\n", "--decimal"),
    "ambiguous date": ("date,a\n1/1/2020,1\n2/1/2020,2\n3/1/2020,3\n", "--date-order"),
    "unclosed quote": (CLEAN.replace("2019-12", '"2019-12'), "line 3 is never closed"),
    "two value columns": (
        LONG.rename(columns={"value": "x"}).assign(y=range(11)).to_csv(index=False),
        "--value-column",
    ),
    "stray byte": (CLEAN.encode() + b"Source: \xe9\n", "Line 6 has a byte"),
    "dates for each series": (
        "Date,A,Date,B\n2010-01,1,2010-07,5\n2010-02,2,2010-08,7\n",
        "dates of its own",
    ),
    "prose": ("Dear reader,\nthere is nothing here.\n", "no table"),
    "header alone": (HEAD, "no table"),
    "web page": ("<!DOCTYPE html><p>404</p>", "web page"),
    "binary": (bytes(range(256)), "not text"),
    "broken workbook": (b"PK\x03\x04 and no more", "workbook"),
    "empty": ("", "empty"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(fm.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("form", "frequency"),
    [
        *(
            (x, "MS")
            for x in ("%Y-%m", "%YM%m", "%Y%m", "%b %Y", "%B %Y", "%Y %b", "%b-%y", "%m/%Y")
        ),
        *((x, "MS") for x in ("{m}/1/%Y", "1/{m}/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y-%m-%d %H:%M:%S")),
        *((x, "QS") for x in ("%YQ{q}", "%Y-Q{q}", "Q{q} %Y", "%Y:0{q}", "{m}/1/%Y")),
        *((x, "YS") for x in ("%Y", "%Y [YR%Y]", "X%Y")),
        *((x, "B") for x in ("%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", '"%b %d, %Y"')),
        ("%Y-%m-%d", "ME"),
        ("%G-W%V", "W-MON"),
    ],
)
def test_dates(read, form, frequency):
    time = pd.date_range("1968-01-01", periods=30, freq=frequency)
    lines = [
        f"{t.strftime(form.format(m=t.month, q=t.quarter))},{n % 3}.5" for n, t in enumerate(time)
    ]
    assert list(read("\n".join(["when,x", *lines])).indexes["time"]) == list(time)


def test_options_settle_what_is_ambiguous(read):
    assert read("date,a\n1/1/2020,1\n2/1/2020,2\n", date_order="dmy").indexes["time"][1].day == 2
    assert read("date;a\n2020;1.234\n2021;2.345\n", decimal=",").values[0, 0] == 1234
    assert (
        read("date,Łódź\n2020,1\n2021,2\n".encode("cp1250"), encoding="cp1250").series.item()
        == "Łódź"
    )
    two = (
        LONG.rename(columns={"value": "x", "date": "when"}).assign(y=range(11)).to_csv(index=False)
    )
    assert_clean(read(two, time_column="when", series_column="Country", value_column="x"))


def test_fiscal_years_are_not_months(read):
    for mark in "-/":
        time = read("FY,A\n2008-09,1\n2009-10,2\n2010-11,4\n".replace("-", mark)).indexes["time"]
        assert list(time) == list(pd.date_range("2008", periods=3, freq="YS"))


def test_two_header_rows_name_the_series_together(read):
    panel = read(
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n2020-01-02,1,2,3,4\n2020-01-03,2,3,4,5\n"
    )
    assert sorted(panel.series.values) == ["A / Close", "A / Open", "B / Close", "B / Open"]


def test_options_of_the_wrong_kind_are_named(read, tmp_path):
    for options in ({"time_column": 1}, {"value_column": ["a"]}, {"series_column": 0}):
        with pytest.raises(fm.InputError, match="by its heading"):
            read(CLEAN, **options)
    (tmp_path / "p.tsv.gz").write_bytes(b"\x1f\x8b")
    with pytest.raises(fm.InputError, match="cut short"):
        fm.read_panel(tmp_path / "p.tsv.gz")


@pytest.mark.skipif(not hasattr(CalamineSheet, "merged_cell_ranges"), reason="old python-calamine")
def test_merged_cells_fill_their_range(tmp_path):
    pytest.importorskip("openpyxl")
    index = pd.MultiIndex.from_arrays([["West", "West", "East"], NAMES], names=["Region", "Name"])
    FRAME.T.set_axis(index).to_excel(tmp_path / "book.xlsx")
    assert_clean(panel := fm.read_panel(tmp_path / "book.xlsx"))
    assert list(panel.Region.values) == ["West", "West", "East"]


def test_periods_that_are_not_dates_stay_labels(read):
    assert list(read("t,a,b\n1,0.5,2\n2,1,3\n3,2,1\n").time.values) == [1, 2, 3]
    with pytest.warns(fm.DataWarning, match="no column of periods"):
        assert read("a,b\n0.5,2\n1,3\n2,1\n").shape == (3, 2)


def test_series_named_by_numbers_are_not_taken_for_dates(read):
    panel = read("date,2001,2002,2003\n2020-01,1,2,3\n2020-02,4,5,6\n")
    assert list(panel.series.values) == ["2001", "2002", "2003"]


def test_a_code_for_missing_values_is_noticed_then_removed(read):
    coded = CLEAN.replace(",,", ",-99.99,")
    with pytest.warns(fm.DataWarning, match="-99.99 looks like a code"):
        read(coded)
    assert_clean(read(coded, na_values=-99.99))
    assert_clean(read(coded.replace("-99.99", "-99.990"), na_values=["-99.99"]))


def test_a_cut_off_last_line_is_noticed(read):
    with pytest.warns(fm.DataWarning, match="cut off"):
        read(CLEAN[:-6])


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"About": ["Read me", "Version 2"]}).to_excel(writer, sheet_name="Cover")
        FRAME.to_excel(writer, sheet_name="Data", startrow=3, startcol=2)
        FRAME.T.to_excel(writer, sheet_name="Turned")
    with pytest.warns(fm.DataWarning, match="sheet 'Data'"):
        assert_clean(fm.read_panel(tmp_path / "book.xlsx"))
    assert_clean(fm.read_panel(tmp_path / "book.xlsx", sheet="Turned"))
    with pytest.raises(fm.InputError, match="Choose from 'Cover'"):
        fm.read_panel(tmp_path / "book.xlsx", sheet="Nope")


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    for frame in (FRAME, LONG, FRAME.to_period("M")):
        frame.to_parquet(tmp_path / "p.parquet")
        assert_clean(fm.read_panel(tmp_path / "p.parquet"))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(fm.InputError, match="pip install pyarrow"):
        fm.read_panel(tmp_path / "p.parquet")


def test_netcdf(tmp_path, fitted):
    path, data = tmp_path / "p.nc", xr.DataArray(FRAME, dims=("time", "series"), name="x")
    for content in (data, data.T, data.to_dataset("series")):
        content.to_netcdf(path)
        assert_clean(fm.read_panel(path))
    data.to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(fm.InputError, match="truncated"):
        fm.read_panel(path)
    fm.save(fitted, path)
    with pytest.raises(fm.InputError, match="a result, not a panel"):
        fm.read_panel(path)


def test_a_file_past_the_limit_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 10)
    with pytest.raises(fm.InputError, match="past the limit"):
        read(CLEAN)


def test_one_line_says_what_was_read(read, capsys):
    read(CLEAN)
    assert capsys.readouterr().out == (
        "Read panel.csv: 4 periods by 3 series, 2019-11-01 to 2020-02-01, monthly, 8.3% missing.\n"
    )


LEVELS = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 2, (30, 7)),
    pd.period_range("2000-01", periods=30, freq="M"),
    list("abcdefg"),
)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"transform": "diff"}, LEVELS.diff()[1:]),
        ({"transform": "log"}, np.log(LEVELS)),
        ({"transform": "log-diff", "lag": 12}, np.log(LEVELS).diff(12)[12:]),
        ({"transform": "growth", "start": "2000Q2", "end": 2001}, LEVELS.pct_change()[3:24]),
        ({"start": datetime.date(2002, 1, 1)}, LEVELS[24:]),
    ],
)
def test_transformations_come_before_the_window(read, options, expected):
    assert_allclose(read(LEVELS.to_csv(), **options), expected)


@pytest.mark.parametrize(
    "rows", ["Transform:,1,2,3,4,5,6,7", "factors,1,0,1,1,0,0,1\ntransform,1,2,3,4,5,6,7"]
)
def test_fred_codes_are_applied(read, rows):
    x, text = LEVELS, LEVELS.to_csv().replace("\n", f"\n{rows}\n", 1)
    logs = np.log(x)
    expected = [
        x.a,
        x.b.diff(),
        x.c.diff().diff(),
        logs.d,
        logs.e.diff(),
        logs.f.diff().diff(),
        x.g.pct_change().diff(),
    ]
    assert_allclose(read(text, start="2000-03"), np.column_stack(expected)[2:])
    assert_allclose(read(text, transform="none"), x)


def test_a_skipped_period_is_a_gap_and_no_difference_spans_it(read):
    with pytest.warns(fm.DataWarning, match="skips 1 monthly"):
        panel = read(LEVELS.drop(LEVELS.index[5]).to_csv(), transform="diff")
    assert list(np.flatnonzero(panel.isnull().all("series"))) == [4, 5]


def test_impossible_preparations_are_named(read):
    for options, message in (
        ({"transform": "log"}, "'b c' is -3 at '2019-11-01'"),
        ({"start": "2030"}, "run from '2019-11-01'"),
        ({"end": "soon"}, "not a date"),
        ({"lag": 12}, "transform"),
    ):
        with pytest.raises(fm.InputError, match=message):
            read(CLEAN, **options)


def test_outliers_are_recorded_through_to_the_fit(read):
    spiked = LEVELS.copy()
    spiked.iloc[3, 1] = 50
    result = fm.fit(read(spiked.to_csv(), outliers=10))
    assert result.residuals.isnull().sum() == 1
    assert json.loads(result.attrs["settings"])["read"]["outliers_removed"] == {"b": 1}


def test_trending_series_are_noticed(read):
    with pytest.warns(fm.DataWarning, match="1 of 7 series look non-stationary: 'c'"):
        read(LEVELS.assign(c=LEVELS.c.cumsum()).to_csv())
