"""Figures show the result's numbers, and users' labels stay text in them."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import chi2

import fastmldfm as fm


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
