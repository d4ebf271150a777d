"""The arrays that the SLS iteration writes to, allocated in Python."""

from typing import NamedTuple

import numpy as np

from fastmldfm.kernels.jit import (
    LANES,
    Array,
    Index,
    aligned_zeros,
    padded,
    stage,
)
from fastmldfm.kernels.solve import Pattern
from fastmldfm.kernels.sweep import Problem, Seats

MEMORY = 8
_BATCH_CELLS = 16_384


class Workspace(NamedTuple):
    """Every array that the iteration writes to, by worker, and the workers' shared counter.

    A worker has a seat for each job that it sweeps at once. The fields of ``Seats`` come first,
    spelt out because ``prange`` cannot pass a tuple within a tuple. ``moves`` holds a seat's step
    and last descent, and ``places`` the worker's seats, with those that are taken first.
    """

    trials: Array
    orders: Array
    kept: Array
    fresh: Array
    descents: Array
    normals: Array
    explained: Array
    stacked: Array
    vectors: Array
    weights: Array
    square: Array
    moves: Array
    history: Array
    scalars: Array
    floors: Array
    places: Array
    next_job: Array


def new_workspace(n_workers: int, n_seats: int, problem: Problem, pattern: Pattern) -> Workspace:
    """Allocate once what any number of jobs will need."""
    r, (n_series, width) = len(pattern.slot), problem.rows.shape
    k, each = problem.columns.shape[1] + problem.intercepts, (n_workers, n_seats)
    n_vectors = max(k * (k + 1) // 2, n_seats * k)
    batch = min(max(_BATCH_CELLS // width // LANES * LANES, LANES), 64)
    n_normals = width if len(problem.mask) else LANES
    # The small arrays have spare entries, so that two workers never write to one cache line.
    spared = n_workers, n_seats + 16
    return Workspace(
        trials=aligned_zeros(*each, r, width),
        orders=np.empty((*each, n_series), np.intp),
        kept=np.empty((*each, n_series), bool),
        fresh=np.zeros((n_workers, n_seats + 128), bool),
        descents=aligned_zeros(*each, r, width),
        normals=aligned_zeros(*each, len(pattern.column), n_normals),
        explained=np.zeros(spared),
        stacked=np.zeros(spared, np.intp),
        vectors=aligned_zeros(n_workers, 4, n_vectors, width),
        weights=aligned_zeros(n_workers, 8, n_vectors, batch),
        square=np.zeros((n_workers, k + 16, padded(k))),
        moves=aligned_zeros(*each, 2, r, width),
        history=aligned_zeros(*each, 2, MEMORY, r, width),
        scalars=np.zeros((*each, 6, MEMORY)),
        floors=aligned_zeros(n_workers, r + 1, n_normals),
        places=np.zeros(spared, np.intp),
        next_job=np.zeros(1, np.intp),
    )


@stage
def seats_of(work: Workspace, worker: Index) -> Seats:
    """One worker's slice."""
    return Seats(
        work.trials[worker],
        work.orders[worker],
        work.kept[worker],
        work.fresh[worker],
        work.descents[worker],
        work.normals[worker],
        work.explained[worker],
        work.stacked[worker],
        work.vectors[worker],
        work.weights[worker],
        work.square[worker],
    )
