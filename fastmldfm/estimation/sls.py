"""Driving the SLS kernel: in slices short enough for Ctrl-C, on as many threads as allowed."""

import numpy as np

from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.kernels import sls
from fastmldfm.kernels.jit import Array, aligned_zeros, pad
from fastmldfm.kernels.orthonormal import orthonormalise
from fastmldfm.kernels.sweep import Problem
from fastmldfm.kernels.threads import count_workers, launch

# Multiply-adds that one thread does in well under a second.
_SLICE_WORK = 2e9
_MOST_STEPS, _FEWEST_STEPS = 200, 6
# Below this, a step is rounding error.
_FINEST_TOL = 1e-13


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
        done once: the first sweep, and Y Y' in groups with more series than periods.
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
        tall = (n_kept > width) & shares_work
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
            bounds=structure.bounds,
            n_kept=n_kept,
            columns=layout.columns,
            n_columns=layout.n_columns,
            intercepts=intercepts,
        )
        k = layout.n_columns + intercepts
        passes = k + k * (k + 1) // 2 if rows.has_gaps else k
        n_rows = np.where(tall, width // 2 + sizes - n_kept, n_kept)
        self.step_work = float(width * ((2 * n_rows * (passes + 2)).sum() + 100 * layout.n_factors))

    def solve_whole(self, starts: Array, tol: float, max_iter: int) -> sls.Jobs:
        """Run each of (start, factor, time) on all the series."""
        return self.solve(starts, self.structure.order[None].repeat(len(starts), 0), tol, max_iter)

    def solve(self, starts: Array, orders: Array, tol: float, max_iter: int) -> sls.Jobs:
        """Run each job, from its start and on its series, until it converges or ``max_iter``."""
        n_jobs, layout = len(orders), self.structure.layout
        factors = pad(np.broadcast_to(starts, (n_jobs, *starts.shape[-2:])))
        counters = np.zeros(n_jobs), np.zeros(n_jobs, np.intp), np.zeros(n_jobs, np.intp)
        jobs = sls.Jobs(orders, factors, *counters)
        # Slices depend on the problem alone, since each one restarts the acceleration.
        budget = int(_SLICE_WORK / self.step_work) + 1
        slice_steps = min(max(budget, _FEWEST_STEPS), _MOST_STEPS)
        work = sls.new_workspace(n_workers := count_workers(n_jobs), self.problem, layout.pattern)

        def advance(part: sls.Jobs, done: int) -> None:
            limits = min(slice_steps, max_iter - done), budget
            arguments = self.problem, layout.pattern, part, work, max(tol, _FINEST_TOL), limits
            work.next_job[0] = 0
            while work.next_job[0] < len(part.status):
                launch(sls.run_jobs, sls.run_jobs_parallel, n_workers, *arguments)

        advance(jobs, 0)
        for done in range(slice_steps, max_iter, slice_steps):
            if not (running := jobs.status == sls.RUNNING).any():
                break
            part = sls.Jobs(*(x[running] for x in jobs))._replace(factors=pad(factors[running]))
            normalise(part.factors, layout)
            advance(part, done)
            for whole, piece in zip(jobs[1:], part[1:], strict=True):
                whole[running] = piece
        return jobs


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
