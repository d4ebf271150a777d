"""The sequential least squares iteration, for a fit, its extra starts and its refits alike.

With the loadings concentrated out, the factor step of plain alternation is a gradient step
preconditioned by (Λ'Λ)⁻¹. L-BFGS corrects that step with the curvature seen so far, and a step
that would raise the RSS is shortened. Unlike Anderson mixing, a descent method is not drawn to
saddle points, and the length of its step estimates the distance still to go.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import prange

from fastmldfm.kernels.claim import claim
from fastmldfm.kernels.jit import (
    Array,
    Index,
    kernel,
    parallel,
    stage,
)
from fastmldfm.kernels.products import add_scaled, add_scaled_then_dot, dot, set_scaled
from fastmldfm.kernels.solve import Pattern, factorise_periods, solve_periods
from fastmldfm.kernels.sweep import FAILED, Problem, sweep_complete, sweep_gappy
from fastmldfm.kernels.workspace import MEMORY, Workspace, seats_of

RUNNING, CONVERGED, COLLINEAR = 0, 1, 2
# True, or None for a complete panel: Numba then compiles only the sweep that is needed.
Gaps: TypeAlias = bool | None

# The explained sum of squares is known to about this share of itself.
_ROUNDING = 1e-14
_FASTEST_RATE = 0.1
# The row of a seat's scalars that holds its progress, and the entries in it.
_PROGRESS = 2
_EXPLAINED, _N_STEPS, _N_PAIRS, _STRETCH, _LENGTH, _SLOWEST, _JOB = range(7)


class Jobs(NamedTuple):
    """For each job: its series, its factors (start in, solution out) and how it ended."""

    orders: Array
    factors: Array
    explained: Array
    n_iter: Array
    status: Array


@stage
def _accelerate(
    pattern: Pattern,
    factored: Array,
    history: Array,
    scalars: Array,
    n_pairs: int,
    step: Array,
    by_period: bool,
) -> None:
    """Turn the descent direction in ``step`` into the L-BFGS step (Nocedal 1980)."""
    moves, changes, inverse_curvatures, shares = history[0], history[1], scalars[0], scalars[1]
    oldest = max(0, n_pairs - MEMORY)
    product = dot(moves[(n_pairs - 1) % MEMORY], step)
    for pair in range(n_pairs - 1, oldest - 1, -1):
        m = pair % MEMORY
        shares[m] = product * inverse_curvatures[m]
        product = add_scaled_then_dot(step, -shares[m], changes[m], moves[(m - 1) % MEMORY])
    solve_periods(pattern, factored, step, by_period)
    product = dot(changes[oldest % MEMORY], step)
    for pair in range(oldest, n_pairs):
        m = pair % MEMORY
        weight = shares[m] - product * inverse_curvatures[m]
        product = add_scaled_then_dot(step, weight, moves[m], changes[(m + 1) % MEMORY])


@stage
def _relative_length(step: Array, factors: Array) -> float:
    """The largest move of any factor, as a share of its length; infinite if one is NaN."""
    longest = 0.0
    for a in range(len(factors)):
        squared = dot(step[a], step[a]) / dot(factors[a], factors[a])
        if math.isnan(squared):
            return math.inf
        longest = max(longest, squared)
    return math.sqrt(longest)


@stage
def _seat(
    problem: Problem, jobs: Jobs, job: Index, work: Workspace, worker: Index, seat: Index
) -> None:
    """Give a job a seat, with its start as the first trial."""
    progress, order = work.scalars[worker, seat, _PROGRESS], jobs.orders[job]
    progress[_EXPLAINED] = progress[_N_STEPS] = progress[_N_PAIRS] = progress[_LENGTH] = 0.0
    progress[_STRETCH], progress[_SLOWEST], progress[_JOB] = 1.0, _FASTEST_RATE, job
    set_scaled(work.trials[worker, seat], 1.0, jobs.factors[job])
    work.fresh[worker, seat] = jobs.n_iter[job] == 0 and len(problem.start_cross) > 0
    for s in range(len(problem.n_kept)):
        for j in range(problem.bounds[s], problem.bounds[s + 1]):
            work.orders[worker, seat, j] = order[j]
            work.kept[worker, seat, order[j]] = j < problem.bounds[s] + problem.n_kept[s]


@stage
def _accept(
    problem: Problem, pattern: Pattern, factors: Array, work: Workspace, worker: Index, seat: Index
) -> float:
    """Move to the trial and find the next step. Returns about how far is left after it."""
    history, scalars = work.history[worker, seat], work.scalars[worker, seat]
    step, descent = work.moves[worker, seat, 0], work.moves[worker, seat, 1]
    progress, normal = scalars[_PROGRESS], work.normals[worker, seat]
    new_descent = work.descents[worker, seat]
    if progress[_N_STEPS] > 0:
        add_scaled(descent, -1.0, new_descent)
        curvature = dot(step, descent)
        if curvature > 0.0:
            m = int(progress[_N_PAIRS]) % MEMORY
            set_scaled(history[0, m], 1.0, step)
            set_scaled(history[1, m], 1.0, descent)
            scalars[0, m], progress[_STRETCH] = 1.0 / curvature, 1.0
            progress[_N_PAIRS] += 1
        else:
            progress[_STRETCH] *= 2.0  # Downhill and bending down: near a saddle, so hurry.
    progress[_EXPLAINED] = work.explained[worker, seat]
    set_scaled(factors, 1.0, work.trials[worker, seat])
    set_scaled(descent, 1.0, new_descent)
    set_scaled(step, progress[_STRETCH], new_descent)
    floors = work.floors[worker, : len(factors)]
    factorise_periods(pattern, normal, floors, 1e-24 * progress[_EXPLAINED])
    by_period = len(problem.mask) > 0
    _accelerate(pattern, normal, history, scalars, int(progress[_N_PAIRS]), step, by_period)
    previous, progress[_LENGTH] = progress[_LENGTH], _relative_length(step, factors)
    if progress[_N_STEPS] > 0:
        progress[_SLOWEST] = min(max(progress[_SLOWEST], progress[_LENGTH] / previous), 1.0)
    # What is left if steps go on shrinking at the slowest rate seen.
    return progress[_LENGTH] * (progress[_SLOWEST] if progress[_N_STEPS] > 1 else 1.0)


@stage
def _advance(
    problem: Problem,
    pattern: Pattern,
    jobs: Jobs,
    work: Workspace,
    worker: Index,
    seat: Index,
    tol: float,
    max_steps: int,
) -> bool:
    """Judge the trial just swept. Sets the next one and returns True, unless the job is to stop."""
    progress, step = work.scalars[worker, seat, _PROGRESS], work.moves[worker, seat, 0]
    job, reached, status = int(progress[_JOB]), work.explained[worker, seat], RUNNING
    factors, trial = jobs.factors[job], work.trials[worker, seat]
    if reached == FAILED and progress[_N_STEPS] == 0:
        status = COLLINEAR
    elif reached < progress[_EXPLAINED] * (1.0 - _ROUNDING):
        set_scaled(step, 0.25, step)
        progress[_STRETCH] = 1.0
    elif _accept(problem, pattern, factors, work, worker, seat) <= tol:
        add_scaled(factors, 1.0, step)
        status = CONVERGED
    if status != RUNNING or progress[_N_STEPS] >= max_steps:
        jobs.explained[job], jobs.status[job] = progress[_EXPLAINED], status
        jobs.n_iter[job] += max(int(progress[_N_STEPS]), 1)
        return False
    progress[_N_STEPS] += 1
    work.fresh[worker, seat] = False
    set_scaled(trial, 1.0, factors)
    add_scaled(trial, 1.0, step)
    return True


@kernel
def run_jobs(
    worker: Index,
    _n_workers: int,
    gaps: Gaps,
    problem: Problem,
    pattern: Pattern,
    jobs: Jobs,
    work: Workspace,
    tol: float,
    limits: tuple[int, int],
) -> None:
    """Claim jobs from ``work.next_job``; ``limits`` bound the steps of one, and of this call."""
    max_steps, budget = limits
    seats, places, n_taken = seats_of(work, worker), work.places[worker], 0
    for seat in range(len(seats.trials)):
        places[seat] = seat
    while True:
        while n_taken < len(seats.trials) and budget > 0:
            job = claim(work.next_job)
            if job >= len(jobs.status):
                budget = 0
                break
            _seat(problem, jobs, job, work, worker, places[n_taken])
            n_taken += 1
        if not n_taken:
            return
        if gaps is None:
            sweep_complete(problem, pattern.slot, seats, places[:n_taken], (0, 1))
        else:
            sweep_gappy(problem, pattern.slot, seats, places[:n_taken], (0, 1))
        budget -= n_taken
        for n in range(n_taken - 1, -1, -1):
            if not _advance(problem, pattern, jobs, work, worker, places[n], tol, max_steps):
                n_taken -= 1
                places[n], places[n_taken] = places[n_taken], places[n]


@parallel
def run_jobs_parallel(
    n_workers: int,
    gaps: Gaps,
    problem: Problem,
    pattern: Pattern,
    jobs: Jobs,
    work: Workspace,
    tol: float,
    limits: tuple[int, int],
) -> None:
    """Share the jobs of :func:`run_jobs` among threads."""
    for worker in prange(n_workers):
        run_jobs(np.intp(worker), n_workers, gaps, problem, pattern, jobs, work, tol, limits)


@kernel
def sweep_parts(
    worker: Index, n_workers: int, gaps: Gaps, problem: Problem, slot: Array, work: Workspace
) -> None:
    """Sweep one large job in parts, each with a worker's slice of ``work`` and its first seat."""
    n_parts = len(work.places)
    for part in range(worker, n_parts, n_workers):
        seats, first = seats_of(work, part), work.places[part, :1]
        if gaps is None:
            sweep_complete(problem, slot, seats, first, (part, n_parts))
        else:
            sweep_gappy(problem, slot, seats, first, (part, n_parts))


@parallel
def sweep_parts_parallel(
    n_workers: int, gaps: Gaps, problem: Problem, slot: Array, work: Workspace
) -> None:
    """Share the parts of :func:`sweep_parts` among threads."""
    for worker in prange(n_workers):
        sweep_parts(np.intp(worker), n_workers, gaps, problem, slot, work)


@kernel
def join_parts(
    problem: Problem, pattern: Pattern, jobs: Jobs, work: Workspace, tol: float, max_steps: int
) -> bool:
    """Seat the one job, or add its parts up in order and advance it. False once it is to stop."""
    first = np.intp(0)
    if claim(work.next_job) == 0:
        for part in range(len(work.places)):
            _seat(problem, jobs, first, work, part, first)
        return True
    for part in range(1, len(work.places)):
        add_scaled(work.descents[0], 1.0, work.descents[part])
        add_scaled(work.normals[0], 1.0, work.normals[part])
        work.explained[0, 0] += work.explained[part, 0]
    running = _advance(problem, pattern, jobs, work, first, first, tol, max_steps)
    for part in range(1, len(work.places)):
        set_scaled(work.trials[part], 1.0, work.trials[0])
    return running
