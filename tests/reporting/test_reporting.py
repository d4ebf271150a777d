"""Summaries, figures, the report and the CSV: users' labels stay text in all of them."""

import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import chi2

import fastmldfm as fm
from fastmldfm.reporting.export import write_factors
from panels import make_panel

HOSTILE = ["<script>alert(1)</script>", "=1+1", r"$\nope{x$", "[red]\x1b[31m"]


@pytest.fixture(scope="module")
def hostile():
    case = make_panel((8, 8, 8, 8), 30)
    frame = case.frame.set_axis([f"{HOSTILE[i % 4]}{i}" for i in range(32)], axis=1)
    groups = case.groups.map(dict(zip("ABCD", HOSTILE, strict=True))).values
    return fm.infer(fm.fit(frame.set_axis([f"@{t}$_$" for t in range(30)]), groups))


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


@pytest.mark.parametrize(
    "draw", [fm.plot.factors, fm.plot.loadings, lambda x: fm.plot.region(x, x.factor.values[-2:])]
)
def test_figures_do_not_typeset_labels(hostile, draw):
    assert draw(hostile).png().startswith(b"\x89PNG")  # Typesetting the bad formula would raise.


def test_figures_show_the_results_numbers(fitted, inferred):
    (axes,) = fm.plot.factors(inferred, "B_1", figure=Figure()).axes
    assert_allclose(axes.lines[1].get_ydata(), inferred.factors.sel(factor="B_1"))
    assert (
        axes.collections[0].get_paths()[0].vertices[:, 1].max()
        == inferred.upper.sel(factor="B_1").max()
    )
    assert not fm.plot.factors(fitted).axes[0].collections
    bands, dots = fm.plot.loadings(inferred, "global_1").axes[0].collections
    assert_allclose(np.sort(dots.get_offsets()[:, 1]), np.sort(inferred.loadings[:, 0]))
    assert len(bands.get_segments()) == 42


def test_the_drawn_ellipse_is_the_pairs_region(inferred):
    outline = fm.plot.region(inferred, time="2001-03").axes[0].patches[0].get_xy()
    gaps = outline - inferred.factors.values[14, :2]
    assert_allclose(
        np.einsum("na,ab,nb->n", gaps, np.linalg.inv(inferred.mse[14, :2, :2]), gaps),
        chi2.ppf(0.95, 2),
    )
    for options in ({"time": "1900-01"}, {"names": ["A_1"]}, {"names": ["A_1", "Z_1"]}):
        with pytest.raises(fm.InputError):
            fm.plot.region(inferred, **options)


def test_a_result_in_another_order_has_the_same_summary(inferred):
    turned = inferred.isel(level=slice(None, None, -1), time=slice(None, None, -1)).transpose()
    assert fm.summary(turned) == fm.summary(inferred)
