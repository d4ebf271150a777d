"""The search for pairs, spread over a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from fastmldfm.core.rows import Rows
from fastmldfm.core.schedule import spread
from fastmldfm.covariance.threshold import TILE, Cutoff, Pairs, PairSearch, passing_pairs
from fastmldfm.kernels.jit import Array, pad
from fastmldfm.kernels.threads import single_threaded_blas

# A task gets two strips of series. Its result can be 32 bytes for each pair of them.
_STRIP = 8 * TILE

Task = tuple[Array, Rows]


@single_threaded_blas()
def _search_strips(cutoff: Cutoff, task: Task) -> list[Pairs]:
    """The passing pairs within one strip, or between two; a task names its own series."""
    series, sent = task
    # Arrays lose their alignment on the way.
    rows = Rows(pad(sent.values), pad(sent.mask), sent.n_periods)
    split = _STRIP if len(series) > _STRIP else 0
    search = PairSearch(rows, cutoff.bar(rows.n_periods), split=split)
    return [found._replace(series=series[found.series]) for found in search]


def _tasks(rows: Rows) -> Iterator[Task]:
    everyone = np.arange(len(rows.values), dtype=np.int32)
    for top in range(0, len(everyone), _STRIP):
        for left in range(0, top + 1, _STRIP):
            series = np.union1d(everyone[left : left + _STRIP], everyone[top : top + _STRIP])
            yield series, rows.take(series)


def pairs_on(client: Any, rows: Rows, cutoff: Cutoff) -> Iterator[Pairs]:
    """:func:`passing_pairs`, on the cluster if there is one, in the order that they arrive.

    A pair's sums do not depend on its tile, so they have the same bits.
    """
    if client is None:
        yield from passing_pairs(rows, cutoff)
        return
    with closing(spread(_search_strips, cutoff, _tasks(rows), client)) as finished:
        for _, found in finished:
            yield from found
