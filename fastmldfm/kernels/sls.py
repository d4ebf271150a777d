"""The sequential least squares iteration, for a fit, its extra starts and its refits alike.

With the loadings concentrated out, the factor step of plain alternation is a gradient step
preconditioned by (Λ'Λ)⁻¹. L-BFGS corrects that step with the curvature seen so far, and a step
that would raise the RSS is shortened. Unlike Anderson mixing, a descent method is not drawn to
saddle points, and the length of its step estimates the distance still to go.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from fastmldfm.kernels.claim import claim
from fastmldfm.kernels.jit import Array, Index, aligned_zeros, helper, kernel, padded, parallel
from fastmldfm.kernels.products import add_scaled, dot, set_scaled
from fastmldfm.kernels.solve import Pattern, factorise_periods, solve_periods
from fastmldfm.kernels.sweep import FAILED, Problem, sweep

RUNNING, CONVERGED, COLLINEAR = 0, 1, 2

_MEMORY = 8
# The explained sum of squares is known to about this share of itself.
_ROUNDING = 1e-14
_FASTEST_RATE = 0.1
_BATCH_CELLS = 16_384


class Jobs(NamedTuple):
    """For each job: its series, its factors (start in, solution out) and how it ended."""

    orders: Array
    factors: Array
    explained: Array
    n_iter: Array
    status: Array


class Workspace(NamedTuple):
    """Every array that the iteration writes to, one slice a worker, and their shared counter."""

    states: Array
    history: Array
    scalars: Array
    normal: Array
    vectors: Array
    weights: Array
    square: Array
    next_job: Array


def new_workspace(n_workers: int, problem: Problem, pattern: Pattern) -> Workspace:
    """Allocate once what any number of jobs will need."""
    r, width = len(pattern.slot), problem.rows.shape[1]
    k = problem.columns.shape[1] + problem.intercepts
    n_pairs, batch = k * (k + 1) // 2, min(max(_BATCH_CELLS // width // 4 * 4, 4), 64)
    # The small arrays have spare rows, so that two workers never write to one cache line.
    return Workspace(
        states=aligned_zeros(n_workers, 5, r, width),
        history=aligned_zeros(n_workers, 2, _MEMORY, r, width),
        scalars=aligned_zeros(n_workers, 16, _MEMORY),
        normal=aligned_zeros(n_workers, len(pattern.column), width),
        vectors=aligned_zeros(n_workers, 4, n_pairs, width),
        weights=aligned_zeros(n_workers, 8, n_pairs, batch),
        square=aligned_zeros(n_workers, k + 16, padded(k)),
        next_job=np.zeros(1, np.intp),
    )


@helper
def _accelerate(
    pattern: Pattern, factored: Array, history: Array, scalars: Array, n_pairs: int, step: Array
) -> None:
    """Turn the descent direction in ``step`` into the L-BFGS step (Nocedal 1980)."""
    moves, changes, curvatures, shares = history[0], history[1], scalars[0], scalars[1]
    oldest = max(0, n_pairs - _MEMORY)
    for pair in range(n_pairs - 1, oldest - 1, -1):
        m = pair % _MEMORY
        shares[m] = dot(moves[m], step) / curvatures[m]
        add_scaled(step, -shares[m], changes[m])
    solve_periods(pattern, factored, step)
    for pair in range(oldest, n_pairs):
        m = pair % _MEMORY
        add_scaled(step, shares[m] - dot(changes[m], step) / curvatures[m], moves[m])


@helper
def _relative_length(step: Array, factors: Array) -> float:
    """The largest move of any factor, as a share of its length; infinite if one is NaN."""
    longest = 0.0
    for a in range(len(factors)):
        squared = dot(step[a], step[a]) / dot(factors[a], factors[a])
        if math.isnan(squared):
            return math.inf
        longest = max(longest, squared)
    return math.sqrt(longest)


@kernel
def run_jobs(
    worker: Index,
    _n_workers: int,
    problem: Problem,
    pattern: Pattern,
    jobs: Jobs,
    work: Workspace,
    tol: float,
    limits: tuple[int, int],
) -> None:
    """Claim jobs from ``work.next_job``; ``limits`` bound the steps of one, and of this call."""
    max_steps, budget = limits
    states, history, scalars = work.states[worker], work.history[worker], work.scalars[worker]
    trial, step, descent, trial_descent, floors = (
        states[0],
        states[1],
        states[2],
        states[3],
        states[4],
    )
    scratch = work.vectors[worker], work.weights[worker], work.square[worker]
    normal = work.normal[worker]
    for _ in range(len(jobs.status)):
        job = claim(work.next_job) if budget > 0 else len(jobs.status)
        if job >= len(jobs.status):
            break
        factors, order = jobs.factors[job], jobs.orders[job]
        status, explained, n_steps, n_pairs, stretch = RUNNING, 0.0, -1, 0, 1.0
        length, slowest = 0.0, _FASTEST_RATE
        set_scaled(step, 0.0, factors)
        while status == RUNNING and n_steps < max_steps:
            n_steps += 1
            set_scaled(trial, 1.0, factors)
            add_scaled(trial, 1.0, step)
            at_start = jobs.n_iter[job] + n_steps == 0 and len(problem.start_cross) > 0
            reached = sweep(
                problem, pattern.slot, order, at_start, trial, trial_descent, normal, scratch
            )
            if reached == FAILED and n_steps == 0:
                status = COLLINEAR
                break
            if reached < explained * (1.0 - _ROUNDING):
                set_scaled(step, 0.25, step)
                stretch = 1.0
                continue
            if n_steps > 0:
                add_scaled(descent, -1.0, trial_descent)
                curvature = dot(step, descent)
                if curvature > 0.0:
                    m = n_pairs % _MEMORY
                    set_scaled(history[0, m], 1.0, step)
                    set_scaled(history[1, m], 1.0, descent)
                    scalars[0, m], n_pairs, stretch = curvature, n_pairs + 1, 1.0
                else:
                    stretch *= 2.0  # Downhill and bending down: near a saddle, so hurry.
            explained = reached
            set_scaled(factors, 1.0, trial)
            set_scaled(descent, 1.0, trial_descent)
            set_scaled(step, stretch, trial_descent)
            factorise_periods(pattern, normal, floors, 1e-24 * explained)
            _accelerate(pattern, normal, history, scalars, n_pairs, step)
            previous, length = length, _relative_length(step, factors)
            if n_steps > 0:
                slowest = min(max(slowest, length / previous), 1.0)
            # What is left after this step, if steps go on shrinking at the slowest rate seen.
            if length * (slowest if n_steps > 1 else 1.0) <= tol:
                add_scaled(factors, 1.0, step)
                status = CONVERGED
        jobs.explained[job], jobs.status[job] = explained, status
        jobs.n_iter[job] += max(n_steps, 1)
        budget -= n_steps + 1


@parallel
def run_jobs_parallel(
    n_workers: int,
    problem: Problem,
    pattern: Pattern,
    jobs: Jobs,
    work: Workspace,
    tol: float,
    limits: tuple[int, int],
) -> None:
    """Share the jobs of :func:`run_jobs` among threads."""
    for worker in prange(n_workers):
        run_jobs(np.intp(worker), n_workers, problem, pattern, jobs, work, tol, limits)
