"""Cut-offs for covariances, and the stream of pairs that pass them."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from fastmldfm.core.errors import InputError
from fastmldfm.core.memory import available_bytes, worth_asking
from fastmldfm.core.rows import Rows
from fastmldfm.kernels import pairs
from fastmldfm.kernels.jit import Array, aligned_zeros, padded
from fastmldfm.kernels.rounded import HEIGHT, new_rounded
from fastmldfm.kernels.threads import count_workers, launch

_ADAPTIVE_DELTA = 2.0
TILE = 256
# Tiles are whole strips on any processor, so that pairs come in the same order on each.
_WHOLE = 32
_LAUNCH_WORK, _WORTH_THREADS = 2e10, 2e7
_MOST_TILES = 32
MOST_IN_A_BATCH = _MOST_TILES * TILE**2
_BYTES_FOUND = 32
# The screen may let through unrelated pairs this many standard errors from zero.
_SCREEN_Z = 2.6


class Cutoff(NamedTuple):
    """The cut-off c = ``constant`` + ``slope`` / √n for a pair with n shared periods."""

    constant: float
    slope: float

    def at(self, n: Any) -> Any:
        """The cut-off for ``n`` shared periods."""
        return self.constant + self.slope / np.sqrt(n)

    def bar(self, n_periods: int) -> Array:
        """The least S²/M that passes, for 0, 1, ... shared periods."""
        n = np.arange(n_periods + 1)
        squared = np.minimum(self.at(np.maximum(n, 1)), 1e100) ** 2
        return n * squared / (1.0 + squared)


class Pairs(NamedTuple):
    """Pairs ``(i, j)`` with i > j, their Σ e_i e_j and Σ e_i² e_j², and their shared periods."""

    series: Array
    first: Array
    second: Array
    counts: Array

    @property
    def covariances(self) -> Array:
        """σ_ij."""
        return self.first / self.counts

    @property
    def spreads(self) -> Array:
        """√θ_ij, the standard deviation of the products."""
        return np.sqrt(np.maximum(self.second / self.counts - self.covariances**2, 0.0))


Search = Callable[[Rows, Cutoff], Iterator[Pairs]]


def check_threshold(threshold: Any) -> str | float:
    """``"adaptive"``, ``"fars"``, or δ as a float."""
    if isinstance(threshold, str) and threshold in ("adaptive", "fars"):
        return threshold
    is_number = isinstance(threshold, numbers.Real) and not isinstance(threshold, bool)
    if is_number and 0 <= threshold < math.inf:
        return float(threshold)
    raise InputError(
        f"threshold must be 'adaptive', 'fars' or a finite number of at least 0, not {threshold!r}."
    )


def cutoff_for(threshold: str | float, rows: Rows, search: Search | None = None) -> Cutoff:
    """δ (1/√N + √(log N / n)): natural logarithms for a number, base 10 for the named rules."""
    n_series = len(rows.values)
    if isinstance(threshold, str):
        delta = _ADAPTIVE_DELTA if threshold == "adaptive" else _fars_delta(rows, search)
        return Cutoff(delta / math.sqrt(n_series), delta * math.sqrt(math.log10(n_series)))
    return Cutoff(threshold / math.sqrt(n_series), threshold * math.sqrt(math.log(n_series)))


def _fars_delta(rows: Rows, search: Search | None = None) -> float:
    """The data-driven δ that FARS uses, which counts the pairs of middling size."""
    n_series, n_periods = len(rows.values), rows.n_periods
    if n_series <= 10 or n_series > 100 * n_periods:
        raise InputError(
            "threshold='fars' is undefined for 10 series or fewer, and for more than 100 series a "
            f"period; this panel has {n_series:,} by {n_periods:,}. Use threshold='adaptive'."
        )
    log_n = math.log10(n_series)
    shape = math.sqrt(max(2 + math.log10(n_periods / n_series), 0.0))
    low = 1 / math.sqrt(math.log10(log_n)) + 2 - min(shape, 2)
    middling = 0
    if low < 2:
        for found in (search or passing_pairs)(rows, Cutoff(low, 0.0)):
            middling += int((np.abs(found.covariances) < 2 * found.spreads).sum())
    root = math.sqrt(log_n)
    by_chance = n_series * (n_series - 1) * (ndtr(2 * root) - ndtr(low * root))
    excess = max(middling - by_chance, root)
    return math.sqrt(2 * max(2 - math.log10(excess / root) / log_n, 0.0))


def scratch_bytes(n_series: float) -> float:
    """The most that a search sets aside for the pairs of a batch; less when memory is short."""
    whole = _BYTES_FOUND * min(MOST_IN_A_BATCH, 1.1 * n_series**2)
    return min(whole, max(available_bytes() / 8, 2 * _BYTES_FOUND * TILE**2))


class PairSearch:
    """Finds the pairs of rows with S² ≥ ``bar[n]`` M, a few tiles at a time.

    With ``studentised=False``, M is one, so that rows of unit length are judged by correlation.
    A ``split``, in whole tiles, keeps to the pairs of a row before it and a row from it on.
    """

    def __init__(self, rows: Rows, bar: Array, studentised: bool = True, split: int = 0) -> None:
        (n_series, width), n_periods = rows.values.shape, rows.n_periods
        # The higher the bar, the fewer periods a useful lower bound on M takes.
        stride = int(min(max(bar[-1] / _SCREEN_Z**2, 1), 8)) if n_periods >= 64 else 1
        vector = np.zeros(padded(-(-width // stride)) * studentised)
        self.exact = pairs.Exact(rows.values, rows.mask, rows.counts, bar, studentised)
        self.rounded = new_rounded(n_series, width), new_rounded(n_series, len(vector))
        pairs.round_rows(rows.values, stride, *self.rounded, vector)
        n_strips = -(-n_series // TILE)
        self.side = TILE if split else -(-n_series // (n_strips * _WHOLE)) * _WHOLE
        corners = np.array(np.tri(n_strips, dtype=bool).nonzero()).T.copy() * self.side
        across = (corners[:, 0] >= split) & (corners[:, 1] < split)
        self.corners = corners[across] if split else corners

    def __iter__(self) -> Iterator[Pairs]:
        """Every passing pair once, in an order that does not depend on the threads."""
        side, work = self.side, self.side**2 * self.exact.rows.shape[1]
        batch = int(min(max(_LAUNCH_WORK / work, 2), _MOST_TILES, len(self.corners)))
        if batch > 2 and worth_asking(_BYTES_FOUND * batch * side**2):
            batch = min(batch, max(int(scratch_bytes(math.inf) / _BYTES_FOUND / side**2), 2))
        series, sums = np.empty((batch, side**2, 2), np.int32), np.empty((batch, side**2, 3))
        n_workers = count_workers(batch if len(self.corners) * work > _WORTH_THREADS else 1)
        products = aligned_zeros(n_workers, 2, HEIGHT, side // 2).view(np.int32)
        flags = np.zeros((n_workers, side), np.uint64)
        for first in range(0, len(self.corners), batch):
            corners = self.corners[first : first + batch]
            sizes, counter = np.zeros(len(corners), np.intp), np.zeros(1, np.intp)
            found = pairs.Found(sizes, series, sums, products, flags.view(np.uint8), flags, counter)
            arguments = self.exact, *self.rounded, corners, found
            launch(pairs.find_pairs, pairs.find_pairs_parallel, n_workers, *arguments)
            if sizes.any():
                yield Pairs(
                    np.concatenate([series[n, :size] for n, size in enumerate(sizes)]),
                    *np.concatenate([sums[n, :size] for n, size in enumerate(sizes)]).T,
                )


def passing_pairs(rows: Rows, cutoff: Cutoff) -> Iterator[Pairs]:
    """The pairs with |σ_ij| ≥ c √θ_ij."""
    return iter(PairSearch(rows, cutoff.bar(rows.n_periods)))


def variances_passing(rows: Rows, cutoff: Cutoff) -> Array:
    """Whether each variance would itself pass the cut-off, as FARS asks."""
    squares = rows.values**2
    fourth = np.einsum("it,it->i", squares, squares)
    return squares.sum(1) ** 2 >= cutoff.bar(rows.n_periods)[rows.counts] * fourth
