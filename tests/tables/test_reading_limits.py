"""Files that would take too much memory are refused, and ordinary ones take little."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import fastmldfm as fm
from fastmldfm.tables import extents, sources

FRAME = pd.DataFrame(
    np.arange(8.0).reshape(4, 2), pd.date_range("2020", periods=4, name="date"), ["a", "b"]
)


def read(content, **options):
    return fm.read_panel(io.BytesIO(content), quiet=True, **options)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(old=b"", new=b"", **where):
    """With some text of its first sheet replaced."""
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        FRAME.to_excel(writer, sheet_name="One", **where)
        FRAME.to_excel(writer, sheet_name="Two")
    with zipfile.ZipFile(buffer) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    parts["xl/worksheets/sheet1.xml"] = parts["xl/worksheets/sheet1.xml"].replace(old, new)
    return zipped(parts)


END = b"</sheetData>"


@pytest.mark.parametrize(
    "row",
    [
        b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
        b"<row r='1048576'>" + b"<c/>" * 16383 + b"<c t='inlineStr'><is><t>x</t></is></c></row>",
    ],
    ids=["with an address", "without"],
)
def test_a_stray_cell_is_named_and_spoils_only_its_sheet(row):
    with pytest.raises(fm.InputError, match="row 1,048,576 and column XFD"):
        read(content := workbook(END, row + END))
    assert (read(content, sheet="Two") == FRAME).all()


def test_what_only_looks_large_is_read():
    for content in (
        workbook(startrow=1_000_000, startcol=16_000),
        workbook(b"A1:C5", b"A1:XFD1048576"),
        workbook(END, b'<row r="1048576"><c r="XFD1048576" s="1"/></row>' + END),
        workbook(END, END + b'<mergeCells><mergeCell ref="A9:XFD1048576"/></mergeCells>'),
    ):
        assert (read(content) == FRAME).all()


def open_document(rows):
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table")
    )
    body = f'<office:spreadsheet><table:table table:name="One">{rows}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body>{body}"
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def test_repeats_in_an_open_document_are_counted():
    def row(*cells, n=1):
        return (
            f'<table:table-row table:number-rows-repeated="{n}">{"".join(cells)}</table:table-row>'
        )

    def cell(x=None, n=1):
        value = "" if x is None else f' office:value-type="float" office:value="{x}"'
        return f'<table:table-cell table:number-columns-repeated="{n}"{value}/>'

    table = row(cell(2019), cell(1.5, 2), cell(n=1000)) + row(cell(2020), cell(2.5, 2))
    blank = row(cell(n=1000), n=1_000_000)
    assert read(open_document(table + blank)).values.tolist() == [[1.5, 1.5], [2.5, 2.5]]
    with pytest.raises(fm.InputError, match="stray cell"):
        read(open_document(table + blank + row(cell(n=1000), cell(1))))
    with pytest.raises(fm.InputError, match="GiB of memory"):
        read(open_document(row(cell(1, 16_000), n=1_000_000)))


def test_binary_workbooks_are_measured(outside_data):
    def record(kind, number):
        return struct.pack("<BBI12x", kind, 16, number)

    sheet = record(0, 0) + record(5, 0) + record(0, 999_999) + record(5, 702)
    parts = {"[Content_Types].xml": "", "xl/workbook.bin": "", "xl/worksheets/sheet1.bin": sheet}
    with pytest.raises(fm.InputError, match="row 1,000,000 and column AAA"):
        read(zipped(parts))
    old = (outside_data / "panels" / "nyfed_2016-06-29.xls").read_bytes()
    assert extents.xls_cells(old) == 379 * 30


def test_ragged_text_is_refused():
    header = ",".join(["t", *(f"s{i}" for i in range(5000))])
    with pytest.raises(fm.InputError, match=r"ragged: line 1 has 5,001 cells.* 5,001 lines have 2"):
        read("\n".join([header, *(f"{t},1.5" for t in range(5000))]).encode())


def test_the_limit_counts_unpacked_bytes(monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 100_000)
    text = FRAME.to_csv().encode() + b"\n" * 100_000
    for content in (
        text,
        gzip.compress(text),
        zipped({"p": text}),
        workbook(END, b" " * 10**5 + END),
    ):
        with pytest.raises(fm.InputError, match="unpacked, is past the limit"):
            read(content)


def peak_of(path, **options):
    fm.read_panel(io.StringIO("t,geo,x\n2020,a,1\n2021,a,2\n2021,b,2\n"), transform="diff")
    tracemalloc.start()
    try:
        fm.read_panel(path, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def panel(n_periods, n_series):
    values = np.random.default_rng(0).normal(size=(n_periods, n_series)).round(4)
    time = pd.date_range("1900", periods=n_periods, name="date")
    return pd.DataFrame(values, time, pd.Index([f"s{i}" for i in range(n_series)], name="name"))


def test_a_plain_numeric_file_takes_under_five_times_its_size(tmp_path):
    panel(800, 250).to_csv(path := tmp_path / "p.csv")
    assert peak_of(path, transform="diff", outliers=5) < 5 * path.stat().st_size


SHAPES = {
    "tall": lambda: panel(10_000, 1),
    "broad": lambda: panel(3, 5000),
    "series in rows": lambda: panel(3, 5000).T,
    "long": lambda: panel(100, 100).stack().rename("value"),
    "digits": lambda: (panel(300, 300) > 0).astype(int),
}


@pytest.mark.parametrize("make", SHAPES.values(), ids=SHAPES)
def test_with_less_memory_than_it_takes_a_file_is_refused(make, tmp_path, monkeypatch):
    make().to_csv(path := tmp_path / "p.csv")
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", str(peak_of(path) / 2**30))
    with pytest.raises(fm.InputError, match="GiB of memory"):
        fm.read_panel(path)


def test_an_endless_line_is_refused_early(monkeypatch):
    monkeypatch.setenv("FASTMLDFM_MEMORY_GIB", "0.02")
    with pytest.raises(fm.InputError, match="line ends lost"):
        read(b"12," * 10**6)
