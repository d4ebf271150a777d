"""Driving the SLS kernel: in slices short enough for Ctrl-C, on as many threads as allowed."""

import numpy as np

from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.kernels import sls
from fastmldfm.kernels.jit import Array, aligned_zeros, pad
from fastmldfm.kernels.orthonormal import orthonormalise
from fastmldfm.kernels.sweep import Problem
from fastmldfm.kernels.threads import count_workers, launch
from fastmldfm.kernels.workspace import new_workspace

# Multiply-adds that one thread does in well under a second.
_SLICE_WORK = 2e9
_MOST_STEPS, _FEWEST_STEPS = 200, 6
# Below this, a step is rounding error.
_FINEST_TOL = 1e-13
# Jobs are swept together, unless their factors would crowd a smaller panel out of the cache.
_MOST_SEATS, _FEW_FACTOR_CELLS = 6, 8192
# One job on a huge panel is cut in parts.
_IN_PARTS_FROM, _N_PARTS = 4_000_000, 8
# Less work in a step of all the jobs repays neither waking threads nor compiling their driver.
_WORTH_THREADS = 1e6


class Engine:
    """Minimises the RSS of one panel, for any number of starts or subsamples.

    Parameters
    ----------
    intercepts
        Fit an intercept with each series' loadings. Centred series with no gaps need none.
    n_kept
        How many series of each group a job uses; all of them by default.
    refit_from
        The factors that every job will start from. Work that pays only over many jobs is then
        done once: the first sweep, and Y Y' in groups where that saves a fifth of a sweep.
    """

    def __init__(
        self,
        rows: Rows,
        structure: Structure,
        intercepts: bool = False,
        n_kept: Array | None = None,
        refit_from: Array | None = None,
    ) -> None:
        layout, width, sizes = structure.layout, rows.values.shape[1], structure.sizes
        n_kept = sizes if n_kept is None else n_kept
        shares_work = refit_from is not None and not rows.has_gaps
        # A sweep reads each kept series twice, or Y Y' once and each dropped series twice.
        tall = (1.6 * n_kept > width + 2 * (sizes - n_kept)) & shares_work
        grams = aligned_zeros(int(tall.sum()), width, width)
        gram_of = np.where(tall, np.cumsum(tall) - 1, -1)
        start_cross = aligned_zeros(len(sizes) * shares_work, layout.columns.shape[1], width)
        for s in range(len(start_cross)):
            assert refit_from is not None
            block, own = rows.of_group(structure.members[s]), refit_from[layout.of_group(s)]
            start_cross[s, : len(own)] = np.linalg.solve(own @ own.T, own @ block.T) @ block
            if tall[s]:
                np.matmul(block.T, block, out=grams[gram_of[s]])
        self.rows, self.structure, self.intercepts = rows, structure, intercepts
        self.problem = Problem(
            rows=rows.values,
            mask=rows.mask,
            grams=grams,
            gram_of=gram_of,
            start_cross=start_cross,
            periods=np.arange(width),
            members=structure.order,
            bounds=structure.bounds,
            n_kept=n_kept,
            columns=layout.columns,
            n_columns=layout.n_columns,
            intercepts=intercepts,
        )
        k = layout.n_columns + intercepts
        passes = k + k * (k + 1) // 2 if rows.has_gaps else k
        n_rows = np.where(tall, width // 2 + sizes - n_kept, n_kept)
        light = layout.n_factors * width <= max(_FEW_FACTOR_CELLS, width * n_rows.sum() / 20)
        self.n_seats = _MOST_SEATS if light and not rows.has_gaps else 1
        self.shares_work = shares_work
        self.step_work = float(width * ((2 * n_rows * (passes + 2)).sum() + 100 * layout.n_factors))

    def solve_whole(self, starts: Array, tol: float, max_iter: int) -> sls.Jobs:
        """Run each of (start, factor, time) on all the series."""
        return self.solve(starts, self.structure.order[None].repeat(len(starts), 0), tol, max_iter)

    def solve(self, starts: Array, orders: Array, tol: float, max_iter: int) -> sls.Jobs:
        """Run each job, from its start and on its series, until it converges or ``max_iter``."""
        n_jobs, layout = len(orders), self.structure.layout
        factors = aligned_zeros(n_jobs, layout.n_factors, self.rows.values.shape[1])
        factors[..., : starts.shape[-1]] = starts
        counters = np.zeros(n_jobs), np.zeros(n_jobs, np.intp), np.zeros(n_jobs, np.intp)
        jobs = sls.Jobs(orders, factors, *counters)
        # Slices depend on the problem alone, since each one restarts the acceleration.
        budget = int(_SLICE_WORK / self.step_work) + 1
        slice_steps = min(max(budget, _FEWEST_STEPS), _MOST_STEPS)
        tol = max(tol, _FINEST_TOL)

        def advance(part: sls.Jobs, done: int) -> None:
            max_steps = min(slice_steps, max_iter - done)
            if n_jobs == 1 and self.rows.values.size >= _IN_PARTS_FROM and not self.shares_work:
                self._run_in_parts(part, tol, max_steps)
            else:
                self._run_side_by_side(part, tol, (max_steps, budget))

        advance(jobs, 0)
        for done in range(slice_steps, max_iter, slice_steps):
            running = np.flatnonzero(jobs.status == sls.RUNNING)
            if not len(running):
                break
            part = sls.Jobs(*(x[running] for x in jobs))._replace(factors=pad(factors[running]))
            normalise(part.factors, layout)
            advance(part, done)
            for whole, piece in zip(jobs[1:], part[1:], strict=True):
                whole[running] = piece
        return jobs

    def _run_side_by_side(self, jobs: sls.Jobs, tol: float, limits: tuple[int, int]) -> None:
        pattern, n_jobs = self.structure.layout.pattern, len(jobs.status)
        n_workers = count_workers(n_jobs if n_jobs * self.step_work > _WORTH_THREADS else 1)
        n_seats = min(self.n_seats, -(-n_jobs // n_workers))
        work = new_workspace(n_workers, n_seats, self.problem, pattern)
        while work.next_job[0] < n_jobs:
            arguments = self.rows.has_gaps or None, self.problem, pattern, jobs, work, tol, limits
            launch(sls.run_jobs, sls.run_jobs_parallel, n_workers, *arguments)

    def _run_in_parts(self, job: sls.Jobs, tol: float, max_steps: int) -> None:
        """The parts are the same for any number of threads, and so are the bits."""
        pattern, n_workers = self.structure.layout.pattern, count_workers(_N_PARTS)
        work = new_workspace(_N_PARTS, 1, self.problem, pattern)
        while sls.join_parts(self.problem, pattern, job, work, tol, max_steps):
            arguments = self.rows.has_gaps or None, self.problem, pattern.slot, work
            launch(sls.sweep_parts, sls.sweep_parts_parallel, n_workers, *arguments)


def normalise(
    factors: Array,
    layout: Layout,
    known: Array | None = None,
    norms: Array | None = None,
    n_centred: int = 0,
) -> int:
    """Make each node of (job, factor, time) orthonormal, and orthogonal to its ancestors.

    Works in place and leaves the fitted values unchanged. Returns a collinear factor, or -1.
    Where intercepts take up a shift, ``n_centred`` is the number of periods, and the mean goes too.
    """
    known = np.ones(factors.shape[1:]) if known is None else known
    norms = known.sum(1) if norms is None else norms
    constant = pad(np.ones(n_centred))
    basis = aligned_zeros(2, layout.chains.shape[1], factors.shape[2])
    return orthonormalise(factors, layout.chains, layout.depths, known, norms, constant, basis)
