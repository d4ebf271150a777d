"""Finding the series that a model cannot use, and standardising the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, warn
from fastmldfm.core.panel import Panel, factorise_groups, group_labels
from fastmldfm.core.rows import Rows
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.series import standardise

# Beyond this, the fourth powers that thresholding takes would overflow or vanish.
_UNSCALED_RANGE = 1e60


@dataclass(frozen=True)
class Usable:
    """The usable series of a panel, their groups, and the reason for each series dropped."""

    panel: Panel
    codes: Array
    groups: Array
    counts: Array
    dropped: dict[str, list[Any]]
    lost_groups: list[Any]

    def after(self, earlier: "Usable") -> "Usable":
        """The same, with what an earlier pass dropped."""
        dropped = {why: earlier.dropped.get(why, []) + x for why, x in self.dropped.items()}
        lost = earlier.lost_groups + self.lost_groups
        return replace(self, dropped=earlier.dropped | dropped, lost_groups=lost)

    def notes(self) -> list[str]:
        """Warn of the series that were dropped."""
        return [
            warn(f"Dropped {len(names):,} series with {reason}: {listing(names)}.")
            for reason, names in self.dropped.items()
        ]


def usable_series(panel: Panel, groups: Any, least: Any, drop: bool) -> Usable:
    """Refuse or drop series with no group, under ``least`` observations, or no variance."""
    labels = group_labels(panel, groups)
    high, low = panel.values.max(0), panel.values.min(0)
    counts = np.full(len(high), len(panel.time))
    if np.isnan(high).any():
        high, low = np.fmax.reduce(panel.values), np.fmin.reduce(panel.values)
        counts -= np.isnan(panel.values).sum(0)
    if len(panel.time) < 3:
        raise InputError(f"Too few periods: {len(panel.time)}. Use a sample of at least 3.")
    faults = {
        "no group": pd.isna(labels) | (labels == "" if labels.dtype.kind in "OU" else False),
        "no observations (empty)": counts == 0,
        "too few observations for their factors": counts < least,
        "no variance (constant)": high - low <= 4 * np.spacing(np.abs(high)),
    }
    keep, dropped = np.ones(len(labels), bool), {}
    for reason, faulty in faults.items():
        if (faulty & keep).any():
            dropped[reason] = panel.series[faulty & keep].tolist()
            keep &= ~faulty
    if dropped and not (drop and keep.any()):
        found = "; ".join(f"{len(x):,} with {why}: {listing(x)}" for why, x in dropped.items())
        remedy = ", or drop them with drop_unusable=True (--drop-unusable)" if keep.any() else ""
        raise InputError(
            f"Some series cannot be used. {found}. Correct the data or groups{remedy}."
        )
    codes, names = factorise_groups(labels[keep])
    lost = list(set(labels[~keep].tolist()) - set(names.tolist()))
    return Usable(
        panel.select(keep) if dropped else panel, codes, names, counts[keep], dropped, lost
    )


def standardised(table: Array, center: bool, scale: bool) -> tuple[Rows, Array, Array]:
    """A (time, series) table in standardised units, with what was subtracted and divided by."""
    rows = Rows.from_table(table)
    n_series = len(rows.values)
    means, deviations = np.zeros(n_series), np.maximum(rows.values.max(1), -rows.values.min(1))
    if not scale and not 1 / _UNSCALED_RANGE < deviations.max() < _UNSCALED_RANGE:
        raise InputError(
            f"The data reach {deviations.max():.0e}, which is too extreme to square. "
            "Change their unit, or use scale=True."
        )
    standardise(rows.values, rows.seen, bool(center), bool(scale), means, deviations)
    return rows, means if center else np.zeros(n_series), deviations if scale else np.ones(n_series)
