"""How many factors one block of series has, from the gaps in its spectrum."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastmldfm.estimation.starts import principal_rows
from fastmldfm.kernels.jit import Array

_POWER_STEPS, _SPARE = 8, 6
# Correlated noise may open a gap of this ratio. Sampling widens it by so many Tracy-Widom units.
_NOISE_GAP, _EDGE_UNITS = 1.3, 5.5
# Gaps between noise eigenvalues widen by up to this power of e from the first to the last.
_DEEPER = 2.0
# Eigenvalues below this share of the number of series are rounding error.
_NEGLIGIBLE = 1e-10
_CLEAREST = 10.0


class Spectrum(NamedTuple):
    """A block's leading components at unit length, their eigenvalues, and the case for each count.

    ``evidence[k - 1]`` is one or more if the spectrum supports a count of k.
    """

    directions: Array
    values: Array
    evidence: Array

    @property
    def n_factors(self) -> int:
        """The highest count that is supported."""
        return int(np.max(np.flatnonzero(self.evidence >= 1) + 1, initial=0))

    @property
    def space(self) -> Array:
        """The components that count as factors."""
        return self.directions[: self.n_factors]

    @property
    def clarity(self) -> float:
        """By what multiple the evidence must change to give another count."""
        return clarity_of(self.evidence[max(self.n_factors - 1, 0) :])


def clarity_of(evidence: Any) -> float:
    """The least multiple, up to ten, that takes some piece of evidence across one."""
    sizes = np.clip(evidence, 1 / _CLEAREST, _CLEAREST)
    return float(np.maximum(sizes, 1 / sizes).min(initial=_CLEAREST))


def leading(block: Array, count: int) -> Array:
    """Leading components, exact enough to compare their lengths."""
    return principal_rows(block, count + _SPARE, _POWER_STEPS)[:count]


def spectrum(block: Array, n_periods: int, most: int, n_taken: int = 0) -> Spectrum:
    """Weigh each count up to ``most``, for series of unit variance less ``n_taken`` factors.

    A count needs a gap after its last eigenvalue that noise would not open. The gap counts
    for less if its component joins no more than a pair of series: if the eigenvalue, less the
    part that each series has with itself, is under one.
    """
    n = len(block)
    # Gaps mean nothing as the count nears the block's rank, so half of that is the limit.
    most = max(min(most, (min(n, n_periods - 1) - n_taken - 1) // 2), 0)
    components = leading(block, most + 1)
    squares = np.maximum(np.einsum("at,at->a", components, components), _NEGLIGIBLE * n * n_periods)
    directions, values = components / np.sqrt(squares)[:, None], squares / n_periods
    weights = (directions[:most] @ block.T) ** 2 / squares[:most, None]
    joint = values[:most] * (1 - (weights**2).sum(1))
    unit = (n**-0.5 + n_periods**-0.5) ** (1 / 3) / (math.sqrt(n) + math.sqrt(n_periods))
    by_noise = math.log(_NOISE_GAP) + _EDGE_UNITS * unit
    by_noise += _DEEPER * np.arange(most) / (min(n, n_periods) - n_taken or 1)
    gaps = np.log(values[:-1] / values[1:]) / by_noise
    return Spectrum(directions, values, gaps * np.minimum(joint, 1.0))
