"""The distinct minima of the RSS that starts have reached."""

from dataclasses import dataclass

import numpy as np

from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.sls import COLLINEAR, CONVERGED, Jobs

# Minima whose RSS differ by less than this share are taken to be one.
_SAME = 1e-6


@dataclass
class Minimum:
    """Where some starts ended. One that did not converge may be no minimum at all."""

    rss: float
    factors: Array
    n_iter: int
    converged: bool
    n_starts: int


class Minima:
    """A tally of minima, lowest first, for a panel whose sum of squares is ``total``."""

    def __init__(self, total: float) -> None:
        self.total, self.found, self.n_starts = total, list[Minimum](), 0
        # Minima of a stand-in for the panel, too poor to be worth refining.
        self.n_unrefined = 0

    def add(self, jobs: Jobs, counts: Array | None = None) -> list[Minimum | None]:
        """Record each job, as so many starts, and return the minimum that it joined."""
        counts = np.ones(len(jobs.status), int) if counts is None else counts
        self.n_starts += int(counts.sum())
        return [
            None
            if status == COLLINEAR
            else self._join(
                Minimum(self.total - explained, factors, int(n_iter), status == CONVERGED, int(n))
            )
            for _, factors, explained, n_iter, status, n in zip(*jobs, counts, strict=True)
        ]

    def _join(self, new: Minimum) -> Minimum:
        for old in self.found:
            if abs(new.rss - old.rss) <= _SAME * abs(old.rss) + 1e-12 * self.total:
                # The earlier start stands for both, unless only the later one converged.
                if new.converged and not old.converged:
                    old.rss, old.factors, old.n_iter = new.rss, new.factors, new.n_iter
                old.n_starts += new.n_starts
                old.converged |= new.converged
                return old
        self.found = sorted([*self.found, new], key=lambda minimum: minimum.rss)
        return new

    @property
    def n_distinct(self) -> int:
        """How many true minima there are among them."""
        return self.n_unrefined + sum(bool(minimum.converged) for minimum in self.found)

    def rivals(self) -> list[Minimum]:
        """The true minima after the lowest."""
        return [minimum for minimum in self.found[1:] if minimum.converged]

    def exhausted(self) -> bool:
        """Whether under half a minimum is expected unseen (Boender and Rinnooy Kan 1987)."""
        n, w = self.n_starts, max(self.n_distinct, 1)
        return n > w + 2 and w * (n - 1) / (n - w - 2) < w + 0.5
