"""One group in the search for wide factors: what it shows, and what is left of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastmldfm.core.lazy import lazy
from fastmldfm.estimation.starts import principal_rows, project_out, unit_rows
from fastmldfm.kernels.jit import Array
from fastmldfm.selection.cleaning import Block
from fastmldfm.selection.counts import Spectrum, spectrum

_LEAST_SHARE = 0.015
_REMAINDER = 2.0


def _basis(rows: Array) -> Array:
    return unit_rows(principal_rows(rows, len(rows)), 1e-6) if len(rows) else rows


@dataclass(frozen=True)
class Group:
    """A group's series, less the wide factors ``taken`` so far.

    ``own`` is the spectrum of the whole group, and ``space`` the part of the factors in it that no
    wide factor stands for yet. What a wide factor leaves of them is matched with no other group,
    since those remainders agree by construction. If a wide factor stands in for one of them only
    ``loosely``, a remainder is to be expected, and needs more evidence to count as a local factor.
    """

    values: Array
    seen: Array
    most: int
    own: Spectrum
    space: Array
    taken: Array
    loosely: bool = False

    @classmethod
    def of(cls, block: Block, most: int) -> "Group":
        """The group before any factor is taken."""
        own = spectrum(block.values, int(block.seen.sum()), most)
        return cls(*block, most, own, own.space, own.space[:0])

    @property
    def n_periods(self) -> int:
        """In which the group is observed."""
        return int(self.seen.sum())

    @lazy
    def spectrum(self) -> Spectrum:
        """Of what is left, which counts the local factors."""
        if not len(self.taken):
            return self.own
        left = spectrum(self.values, self.n_periods, self.most, len(self.taken))
        left.evidence[len(self.space) :] /= _REMAINDER if self.loosely else 1.0
        return left

    @lazy
    def explained(self) -> Array:
        """An orthonormal basis of the factors taken and the group's own."""
        return np.concatenate([self.taken, _basis(project_out(self.own.space, self.taken))])

    def noise(self) -> Array:
        """What neither explains."""
        return project_out(self.values, self.explained)

    def _novel(self, factor: Array, known: Array) -> Array:
        rest = project_out(factor[None] * self.seen, known)
        return unit_rows(rest, 1e-6 * float(np.linalg.norm(factor)))

    def without(self, factor: Array, stands_in: bool, loosely: bool) -> "Group":
        """The group less one more factor, which may stand in for one of its own."""
        unit, space = self._novel(factor, self.taken), self.space
        if stands_in and len(unit):
            space = np.linalg.svd(space @ unit.T)[0].T[1:] @ space
        values, taken = project_out(self.values, unit), np.concatenate([self.taken, unit])
        space, loosely = _basis(project_out(space, unit)), self.loosely or (stands_in and loosely)
        return replace(self, values=values, space=space, taken=taken, loosely=loosely)

    def precision(self, version: Array) -> float:
        """In proportion to the inverse variance of the noise in its version of a factor."""
        k, values = self.own.n_factors, self.own.values
        along = (self.own.space @ version) ** 2
        return float(along.sum() / (along @ (values[k] / values[:k]) + 1e-300))

    def gain(self, factor: Array) -> float:
        """What a factor explains beyond the group's own, over the price of its loadings.

        The price is Schwarz's, and at least a small share of the group's variance.
        """
        noise, unit = self.noise(), self._novel(factor, self.explained)
        if not len(unit) or (freedom := self.n_periods - len(self.explained) - 1) < 2:
            return 0.0
        price = np.vdot(noise, noise) / freedom * max(math.log(self.n_periods), 3.0)
        least = _LEAST_SHARE * len(noise) * self.n_periods
        return float(np.square(noise @ unit[0]).sum() / max(price, least))
