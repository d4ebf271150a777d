"""A panel in the form that kernels take."""

from dataclasses import dataclass

import numpy as np

from fastmldfm.core.lazy import lazy
from fastmldfm.kernels.jit import Array, pad


@dataclass(frozen=True)
class Rows:
    """Series in rows, padded to whole vectors, with zeros in the gaps and the padding.

    ``mask`` is one in observed cells. A complete panel's mask has no rows.
    """

    values: Array
    mask: Array
    n_periods: int

    @classmethod
    def from_table(cls, table: Array) -> "Rows":
        """Copy a (time, series) array that has NaN in its gaps."""
        n_periods, values = len(table), pad(table.T)
        if not values.size or not np.isnan(values.min()):
            return cls(values, np.zeros((0, values.shape[1])), n_periods)
        gaps = np.isnan(values)
        values[gaps] = 0.0
        return cls(values, pad(~gaps[:, :n_periods]), n_periods)

    def to_table(self) -> Array:
        """The (time, series) array with NaN in its gaps; a view if there are none."""
        values = np.where(self.mask > 0, self.values, np.nan) if self.has_gaps else self.values
        return values[:, : self.n_periods].T

    def with_values(self, values: Array) -> "Rows":
        """Other values in the same cells."""
        return Rows(values, self.mask, self.n_periods)

    def of_group(self, members: Array) -> Array:
        """The values of some series, in rising order; a view if they are neighbours."""
        if members[-1] - members[0] + 1 == len(members):
            return self.values[members[0] : members[-1] + 1]
        return self.values[members]

    def take(self, series: Array) -> "Rows":
        """A copy of some of the series."""
        whole = (self.counts[series] == self.n_periods).all()
        mask = self.mask[:0] if whole else pad(self.mask[series])
        return Rows(pad(self.values[series]), mask, self.n_periods)

    def weighting_gaps(self, weight: float) -> "Rows":
        """The same values, with each gap counted as an observation of zero with this weight."""
        if not (weight and self.has_gaps):
            return self
        return Rows(
            self.values, pad(np.maximum(self.mask[:, : self.n_periods], weight)), self.n_periods
        )

    def copy(self) -> "Rows":
        """The same panel in new memory."""
        return self.with_values(pad(self.values))

    @property
    def has_gaps(self) -> bool:
        """Whether any cell is missing."""
        return len(self.mask) > 0

    @lazy
    def seen(self) -> Array:
        """The mask, or for a complete panel one row that stands for every series."""
        if self.has_gaps:
            return self.mask
        return pad(np.ones((1, self.n_periods)))

    @lazy
    def counts(self) -> Array:
        """The number of observations of each series."""
        if self.has_gaps:
            return self.mask.sum(1).astype(np.intp)
        return np.full(len(self.values), self.n_periods)

    @lazy
    def sums_of_squares(self) -> Array:
        """Of each series. Ask only once the values are final."""
        return (self.values[:, None, :] @ self.values[:, :, None])[:, 0, 0]
