"""The ways in which the engine shares out one iteration."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastmldfm as fm
from fastmldfm.estimation import engine
from fastmldfm.kernels import blocked, jit
from panels import make_panel


@pytest.mark.parametrize("missing", [0, 0.1])
def test_a_fit_swept_in_parts_is_the_same_fit(missing, monkeypatch):
    case = make_panel((30, 5, 21), 70, 2, (1, 0, 2), missing=missing)
    whole = fm.fit(case.frame, case.groups, **case.options)
    monkeypatch.setattr(engine, "_IN_PARTS_FROM", 0)
    in_parts = fm.fit(case.frame, case.groups, **case.options)
    assert_allclose(in_parts.factors, whole.factors, atol=1e-7)
    monkeypatch.setattr(engine, "count_workers", lambda _: 1)
    assert fm.fit(case.frame, case.groups, **case.options).identical(in_parts)


@pytest.mark.parametrize("n_seats", [2, 5])
def test_sweeping_jobs_together_changes_no_bit(n_seats, monkeypatch):
    case = make_panel((25, 30, 90), 60, n_local=(1, 2, 0))

    def work():
        result = fm.fit(case.frame, case.groups, n_starts=7, **case.options)
        return fm.infer(result, "hrs", n_subsamples=13)

    monkeypatch.setattr(engine, "_MOST_SEATS", 1)
    alone = work()
    monkeypatch.setattr(engine, "_MOST_SEATS", n_seats)
    assert work().identical(alone)


@numba.njit
def both_products(rows, index, vectors, count, dots, sums):
    blocked.row_dots(rows, index, vectors, count, dots)
    blocked.add_rows(rows, index, dots, 0, count, sums)


@given(st.integers(1, 13), st.integers(1, 70), st.integers(0, 8))
def test_tiles_are_matrix_products_and_write_nothing_else(n_rows, n_periods, count):
    rng = np.random.default_rng(0)
    rows, vectors, start = (jit.pad(rng.normal(size=(n, n_periods))) for n in (20, 9, 9))
    index, dots, sums = rng.permutation(20)[:n_rows], np.zeros((9, 16)), start.copy()
    both_products(rows, index, vectors, count, dots, sums)
    vectors[count:] = 0
    assert_allclose(dots[:, :n_rows], vectors @ rows[index].T, atol=1e-12)
    assert_allclose(sums, start + vectors @ rows[index].T @ rows[index], atol=1e-11)
