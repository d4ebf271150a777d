"""Summaries, figures, the report and the CSV: users' labels stay text in all of them."""

import csv
from html.parser import HTMLParser

import numpy as np
import pytest

import fastmldfm as fm
from fastmldfm.reporting.export import write_factors
from panels import HOSTILE


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_summary_gives_structure_convergence_and_shares(inferred):
    text = fm.summary(inferred)
    share = inferred.variance_share.sel(level="global")[inferred.group == "B"].mean()
    assert "42 series in 3 group(s)" in text
    assert f"converged after {int(inferred.n_iter)} steps" in text
    by_level, by_factor = (line.split() for line in text.splitlines() if line.startswith("  B "))
    assert by_level[:3] == ["B", "11", f"{float(share):.1%}"]
    assert by_factor == ["B", *by_level[2:4]]
    with pytest.raises(fm.InputError, match="not a result"):
        fm.summary(inferred.factors)


def test_summary_holds_no_control_codes(hostile):
    text = fm.summary(hostile)
    assert "\x1b" not in text
    assert r"[red]\x1b[31m" in text


def test_report_is_self_contained_and_inert(hostile, tmp_path):
    fm.report(hostile, tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert all(source.startswith(("data:image/png", "#")) for source in page.sources)
    assert sum(source.startswith("data:") for source in page.sources) == 5 + 3
    assert all(
        word in page.text
        for word in (*HOSTILE[:3], "Warnings", "Residual correlation", "calibrated")
    )


def test_csv_has_the_numbers_and_no_formulas(hostile, tmp_path):
    write_factors(hostile, tmp_path / "f.csv")
    with open(tmp_path / "f.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert "'=1+1_1_lower" in header
    assert rows[0][0] == "'@0$_$"
    table = np.array([row[1:] for row in rows], float)
    assert (table[:, 0::3] == hostile.factors.values).all()
    assert (table[:, 2::3] == hostile.upper.values).all()


def test_a_result_in_another_order_has_the_same_summary(inferred):
    turned = inferred.isel(level=slice(None, None, -1), time=slice(None, None, -1)).transpose()
    assert fm.summary(turned) == fm.summary(inferred)
