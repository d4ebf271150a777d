"""A panel reads back however it is written, and nothing crashes the reader."""

import contextlib
import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastmldfm as fm
from fastmldfm.tables.dates import recognise
from fastmldfm.tables.numerals import NUMBER, Marks, value_of

MANY = settings(max_examples=4 * settings().max_examples)
DATE_FORMS = {
    "YS": ["%Y", "%Y [YR%Y]", "X%Y", "%Y-%m-%d"],
    "QS": ["%YQ{q}", "%Y-Q{q}", "Q{q} %Y", "%Y T{q}", "{q}. Quartal %Y", "%Y:0{q}", "%b %Y"],
    "MS": ["%Y-%m", "%YM%m", "%Y%m", "%b %Y", "%Y %B", "%b-%y", "%m/%Y", "{m}/1/%Y", "%d.%m.%Y"],
    "W-MON": ["%G-W%V", "%Y-%m-%d", "%d%b%Y"],
    "B": ["%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%b %d, %Y", "%Y-%m-%dT00:00:00+01:00"],
}
NAMES = ["Österreich", "NA", "b c", "x, y", 'the "Z"', "M1", "a;b", "S&P 500", "gdp", "Côte", "Mar"]


@st.composite
def panels(draw):
    frequency = draw(st.sampled_from(list(DATE_FORMS)))
    start, n_periods = draw(st.integers(1970, 2020)), draw(st.integers(14, 30))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.normal(size=(n_periods, len(names))) * draw(st.sampled_from([1, 2000, 1e7]))
    values[2:][random.random(values[2:].shape) < draw(st.sampled_from([0, 0.2]))] = np.nan
    time = pd.date_range(str(start), periods=n_periods, freq=frequency)
    return pd.DataFrame(values.round(2), time, names), draw(st.sampled_from(DATE_FORMS[frequency]))


def rows_of(layout, corner, names, dates, cells):
    if layout == "series in rows":
        return [[corner, *dates], *zip(names, *cells, strict=True)]
    wide = [[corner, *names], *([t, *row] for t, row in zip(dates, cells, strict=True))]
    if layout == "wide":
        return wide
    if layout == "metadata":
        return [wide[0], ["Unit", *"%" * len(names)], ["Scale", *"1" * len(names)], *wide[1:]]
    if layout == "flags":
        flags = ["Flags", *("p" * (t % 3 == 0) for t in range(len(dates)))]
        return [
            [row[0], *(y for x in row[1:] for y in (x, flag))]
            for row, flag in zip(wide, flags, strict=True)
        ]
    long = [[name, row[0], row[i]] for i, name in enumerate(names, 1) for row in wide[1:]]
    return [["name", corner, "value"]] * (layout == "long") + long


@MANY
@given(
    panels(),
    st.sampled_from(["wide", "metadata", "flags", "series in rows", "long", "long, no header"]),
    st.sampled_from(["", "date", "When"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    st.sampled_from(["", "NA", "..", ":", "#N/A"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sets(st.sampled_from(["title", "footer", "newest first", "thousands", "gzip", "quotes"])),
)
def test_a_panel_reads_back(panel, layout, corner, encoding, marks, gap, line_end, extras):
    frame, form = panel
    separator, decimal = marks
    swap = str.maketrans(".,", ".," if decimal == "." else ",.")
    style = ",.2f" if "thousands" in extras else ".2f"
    ordered = frame[:: -1 if "newest first" in extras else 1]
    dates = [t.strftime(form.format(m=t.month, q=t.quarter)) for t in ordered.index]
    cells = [
        [gap if x != x else format(x, style).translate(swap) for x in row] for row in ordered.values
    ]
    rows = rows_of(layout, corner, list(frame), dates, cells)
    rows = [["Growth, by country"], ["Updated: 2024-06-28"], []] * ("title" in extras) + rows
    rows += [[], ["Source: a bureau, May 2024"]] * ("footer" in extras)
    quoting = csv.QUOTE_ALL if "quotes" in extras else csv.QUOTE_MINIMAL
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(rows)
    content = text.getvalue().encode(encoding)
    content = gzip.compress(content) if "gzip" in extras else content
    found = fm.read_panel(io.BytesIO(content), quiet=True)
    assert list(found.series.values) == list(frame)
    assert list(found.indexes["time"]) == list(frame.index)
    assert_array_equal(found, frame)


def assert_panel_or_refusal(source, **options):
    with contextlib.suppress(fm.InputError):
        panel = fm.read_panel(source, quiet=True, **options)
        assert panel.dims == ("time", "series")
        assert panel.size and not np.isinf(panel).any()
        assert panel.indexes["time"].is_unique and panel.indexes["series"].is_unique


HEADS = [b"", b"date,a\n2020,1\n", b"\xff\xfe", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"]
HEADS += [b"PAR1\x15", b"<stata_dta>", b"r\x02\x01", b"RDX3\nX\n", b"\xfd7zXZ", b"sep="]


@MANY
@given(st.sampled_from(HEADS), st.binary(max_size=200))
def test_any_bytes_give_a_panel_or_a_refusal(head, content):
    assert_panel_or_refusal(io.BytesIO(head + content))


WORDS = "date year month value a b A Q1 Q2 Jan Feb gdp2019 gdp2020 NA : inf Transform: flag a,b\\t"
DATES = (
    "2019 2020 2021 2020-01 2020-02 2020-13 2020Q1 1/2/20 2020-W54 20200101 1 2 0 -1.5 1,5 1e999"
)
CELLS = st.sampled_from(["", "", *WORDS.split(), *DATES.split()]) | st.text(max_size=3)
OPTIONS = [{}, {}, {"transform": "pca"}, {"transform": "diff", "outliers": 2}, {"start": "2020"}]
OPTIONS += [{"value_column": "a"}, {"series_column": "a"}, {"time_column": "b"}]


@MANY
@given(st.lists(st.lists(CELLS, max_size=5), max_size=7), st.sampled_from(OPTIONS))
def test_any_cells_give_a_panel_or_a_refusal(rows, options):
    csv.writer(text := io.StringIO(), escapechar="\\").writerows(rows)
    assert_panel_or_refusal(io.StringIO(text.getvalue()), **options)
    header, *body = [row + [None] * (5 - len(row)) for row in rows or [[]]]
    assert_panel_or_refusal(pd.DataFrame(body, columns=header), **options)


@MANY
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["r", ".17e", ",.3f"]))
def test_a_number_reads_back_with_either_mark(x, style):
    text = repr(x) if style == "r" else format(x, style)
    if len(text) < 400:
        assert Marks().kind_of(text) == NUMBER
        assert value_of(text, ".") == float(text.replace(",", ""))
        assert value_of(text.translate(str.maketrans(".,", ",.")), ",") == value_of(text, ".")


@pytest.mark.parametrize("name", ["s120", "M1", "T-Bill 30", "S&P 2000", "K2 2O20", "12345"])
def test_a_name_is_not_a_date(name):
    assert recognise(name) is None
