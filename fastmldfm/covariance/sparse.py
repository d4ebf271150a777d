"""The thresholded covariance as a sparse matrix."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fastmldfm.core.errors import InputError, listing, one_of, warn
from fastmldfm.core.memory import available_bytes, require_memory
from fastmldfm.core.panel import as_panel
from fastmldfm.core.rows import Rows
from fastmldfm.covariance.threshold import (
    MOST_IN_A_BATCH,
    Cutoff,
    Pairs,
    check_threshold,
    cutoff_for,
    passing_pairs,
    scratch_bytes,
    variances_passing,
)
from fastmldfm.covariance.tiles import pairs_on
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas

RULES = ("hard", "soft", "scad")
_SCAD_A = 3.7
# A padded copy with its mask, the search's int16 copies, and what each series adds to the result.
_BYTES_PER_CELL, _BYTES_PER_SERIES = 36, 128
# The peak while a pair becomes two entries of a CSR matrix, and while a batch of them is judged.
_BYTES_PER_PAIR, _BYTES_IN_A_BATCH = 80, 96
# The series that judge whether the pairs fit get the same copies again.
_SAMPLE, _BYTES_PER_SAMPLED_CELL = 1500, 24


class Thresholded(NamedTuple):
    """The variances, and the covariances kept, for the pairs ``row > column``."""

    variances: Array
    row: Array
    column: Array
    covariances: Array

    def to_csr(self) -> sparse.csr_array:
        """The symmetric matrix."""
        n, diagonal = len(self.variances), np.flatnonzero(self.variances).astype(self.row.dtype)
        values = np.concatenate([self.covariances, self.variances[diagonal], self.covariances])
        rows = np.concatenate([self.row, diagonal, self.column])
        columns = np.concatenate([self.column, diagonal, self.row])
        return sparse.csr_array((values, (rows, columns)), (n, n))

    def take(self, series: Array) -> "Thresholded":
        """The rows and columns ``series``, each at most once."""
        place = np.full(len(self.variances) if len(self.row) else 0, -1, self.row.dtype)
        if len(place):
            place[series] = np.arange(len(series))
        i, j = place[self.row], place[self.column]
        both = (i >= 0) & (j >= 0)
        pairs = np.maximum(i, j)[both], np.minimum(i, j)[both], self.covariances[both]
        return Thresholded(self.variances[series], *pairs)


def _shrink(found: Pairs, cutoff: Cutoff, rule: str) -> Array:
    """The rules of Rothman, Levina and Zhu (2009), at λ = c √θ_ij."""
    values = found.covariances
    if rule == "hard":
        return values
    size, cut = np.abs(values), cutoff.at(found.counts) * found.spreads
    shrunk = np.maximum(size - cut, 0.0)
    if rule == "scad":
        between = ((_SCAD_A - 1) * size - _SCAD_A * cut) / (_SCAD_A - 2)
        shrunk = np.where(size <= 2 * cut, shrunk, np.where(size <= _SCAD_A * cut, between, size))
    return np.copysign(shrunk, values)


def _bytes_for(n_pairs: float) -> float:
    return _BYTES_PER_PAIR * n_pairs + _BYTES_IN_A_BATCH * min(n_pairs, MOST_IN_A_BATCH)


def _pairs_in(n_bytes: float) -> float:
    """The inverse of :func:`_bytes_for`."""
    beyond_a_batch = (n_bytes - _BYTES_IN_A_BATCH * MOST_IN_A_BATCH) / _BYTES_PER_PAIR
    return max(n_bytes / (_BYTES_PER_PAIR + _BYTES_IN_A_BATCH), beyond_a_batch)


def _too_many(rows: Rows, cutoff: Cutoff, room: float, seen: float) -> InputError | None:
    """Judge from a sample of the series whether the pairs fit, and if not, which δ would."""
    n_series = len(rows.values)
    chosen = np.random.default_rng(0).choice(n_series, min(n_series, _SAMPLE), replace=False)
    blowup = n_series * (n_series - 1) / (len(chosen) * (len(chosen) - 1))
    unit = cutoff_for(1.0, rows)
    deltas = [
        np.abs(found.covariances) / np.maximum(found.spreads * unit.at(found.counts), 1e-150)
        for found in passing_pairs(rows.take(chosen), cutoff)
    ]
    ranked = np.sort(np.concatenate([*deltas, []]))[::-1]
    expected = max(len(ranked) * blowup, seen)
    if expected <= room:
        return None
    # Aim at half the room, since this is an estimate.
    share = room / expected / 2
    enough = ranked[int(share * len(ranked))] if len(ranked) else math.inf
    remedy = "Use fewer series, or drop those that copy others."
    if enough < 1e6:
        remedy = f"threshold={math.ceil(100 * enough) / 100:g} would fit."
    return InputError(
        f"This threshold keeps about {2 * expected:,.0f} entries, which need "
        f"{_bytes_for(expected) / 2**30:,.2f} GiB of memory, and "
        f"{_bytes_for(room) / 2**30:,.2f} GiB is available. {remedy}"
    )


def threshold_rows(
    rows: Rows, threshold: str | float, rule: str, units: Array, client: Any = None
) -> Thresholded:
    """Threshold the second moments of ``rows``, and multiply series ``i`` by ``units[i]``."""
    n_series, search = len(rows.values), partial(pairs_on, client)
    working = scratch_bytes(n_series) + _BYTES_PER_CELL * rows.values.size
    working += _BYTES_PER_SERIES * n_series
    working += _BYTES_PER_SAMPLED_CELL * rows.values[:_SAMPLE].size
    require_memory(working, f"Comparing {n_series:,} series", "Use fewer series or periods.")
    cutoff = cutoff_for(threshold, rows, search)
    room, n_kept = _pairs_in(max(available_bytes() - working, 1.0)), 0
    if n_series * (n_series - 1) / 2 > room and (error := _too_many(rows, cutoff, room, 0)):
        raise error
    series, covariances = [np.zeros((0, 2), np.int32)], [np.zeros(0)]
    for found in search(rows, cutoff):
        values = (
            _shrink(found, cutoff, rule) * units[found.series[:, 0]] * units[found.series[:, 1]]
        )
        series.append(found.series[values != 0])
        covariances.append(values[values != 0])
        n_kept += len(covariances[-1])
        if n_kept > room and (error := _too_many(rows, cutoff, room, n_kept)):
            raise error
    variances = rows.sums_of_squares / rows.counts * units * units
    if threshold == "fars":
        variances *= variances_passing(rows, cutoff)
    row, column = np.concatenate(series).T
    return Thresholded(variances, row, column, np.concatenate(covariances))


@single_threaded_blas()
def threshold_covariance(
    x: Any, *, threshold: str | float = "adaptive", rule: str = "hard", client: Any = None
) -> sparse.csr_array:
    """Estimate a large sparse covariance matrix, without ever forming the dense one.

    Parameters
    ----------
    x : array, DataFrame or DataArray
        By (time, series), with NaN in its gaps. Each series is centred.
    threshold : "adaptive", "fars" or float
        A number is δ in :math:`c = \\delta (1/\\sqrt{N} + \\sqrt{\\ln N / T})`. ``"adaptive"`` is
        :math:`c = 2 (1/\\sqrt{N} + \\sqrt{\\log_{10} N / T})`. Variances are always kept, except
        by ``"fars"``, which exists to check results of that package.
    rule : {"hard", "soft", "scad"}
        Keep a passing covariance whole, take the cut-off from it, or blend the two (a = 3.7).
    client : dask.distributed.Client, optional
        Spreads the search for pairs over a cluster. The result has the same bits, and comes back
        to this process. A lost worker's tiles are searched again.

    Returns
    -------
    scipy.sparse.csr_array
        Symmetric, with the series in the order given. It need not be positive definite;
        :func:`factor_covariance` is.

    Raises
    ------
    InputError
        If the entries kept would not fit in memory. It names a threshold that would.

    Notes
    -----
    Keeps :math:`\\sigma_{ij} = \\mathrm{mean}(x_i x_j)` where :math:`|\\sigma_{ij}| \\ge c
    \\sqrt{\\theta_{ij}}`, with :math:`\\theta_{ij} = \\mathrm{mean}(x_i^2 x_j^2) - \\sigma_{ij}^2`
    (Cai and Liu 2011). With gaps, the means and T are over the periods that both series have.
    """
    threshold, rule, panel = check_threshold(threshold), one_of(rule, "rule", RULES), as_panel(x)
    rows = Rows.from_table(panel.values)
    if (short := rows.counts < 2).any():
        raise InputError(
            f"Series {listing(panel.series[short])} is empty or has one observation, which is too "
            "few periods for a covariance. Drop it, or use a longer sample."
        )
    peaks = np.maximum(rows.values.max(1), -rows.values.min(1))
    if (extreme := (peaks > 1e150) | ((peaks < 1e-150) & (peaks > 0))).any():
        raise InputError(
            f"Series {listing(panel.series[extreme])} is too extreme to square. Rescale it."
        )
    # Powers of two scale without rounding, and keep fourth powers in range.
    units = np.ldexp(1.0, np.frexp(peaks)[1])
    np.divide(rows.values, units[:, None], out=rows.values)
    means = rows.values.sum(1) / rows.counts
    np.subtract(rows.values, means[:, None], out=rows.values, where=rows.seen > 0)
    kept = threshold_rows(rows, threshold, rule, units, client)
    if n_zeroed := int(((kept.variances == 0) & (rows.sums_of_squares > 0)).sum()):
        warn(f"threshold='fars' set {n_zeroed:,} variance(s) to zero. Use 'adaptive' to keep them.")
    del rows
    return kept.to_csr()
