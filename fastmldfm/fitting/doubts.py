"""The warnings of a fit."""

import numpy as np

from fastmldfm.core.errors import ConvergenceWarning, listing, quote, warn
from fastmldfm.core.shares import factor_shares
from fastmldfm.core.structure import another_model
from fastmldfm.core.usable import Usable
from fastmldfm.estimation.minima import Minimum
from fastmldfm.estimation.starts import project_out
from fastmldfm.estimation.whole_fit import Fitted
from fastmldfm.kernels.jit import Array, pad

# A rival matters if its RSS is within this share, and some factor correlates less than this.
_NEAR_RSS, _SAME_FACTOR = 0.01, 0.9
# A factor passes a group by if it explains under both a tenth of it and a quarter of its best.
_SMALL_SHARE, _SMALL_RATIO = 0.1, 0.25


def warn_of_doubts(
    fitted: Fitted, usable: Usable, shares: Array, max_iter: int, chosen: list[str], blocks: bool
) -> list[str]:
    """Warn of all that makes the fit doubtful, given each series' ``shares`` by level."""
    remedy = another_model(chosen, blocks)
    notes = []
    if not fitted.converged:
        message = f"The fit did not converge in {max_iter:,} steps, so it is not the best one."
        notes.append(
            warn(f"{message} Raise max_iter, or ask for fewer factors.", ConvergenceWarning)
        )
    doubts = _of_rivals(fitted, remedy) + _of_names(fitted, usable, shares, remedy, blocks)
    return notes + [warn(message) for message in _of_gaps(fitted, usable) + doubts]


def _of_gaps(fitted: Fitted, usable: Usable) -> list[str]:
    doubts, estimate = [], fitted.estimate
    if estimate.gap_weight:
        doubts.append(
            "Least squares has no minimum for these gaps: the values fitted in them grow without "
            "bound. The fit therefore counts each gap as a standardised zero with weight "
            f"{estimate.gap_weight}. To avoid this, start later or drop the shortest series."
        )
    if not estimate.known.all():
        blind = usable.panel.time[~estimate.known.all(0)]
        doubts.append(
            f"Too few series are observed in {len(blind):,} period(s), so some factors are NaN "
            f"there: {listing(blind, 4)}."
        )
    return doubts


def _likeness(fitted: Fitted, rival: Minimum) -> Array:
    """Each factor's correlation with the nearest combination of the rival's own in that node."""
    estimate = fitted.estimate
    layout, likeness = estimate.structure.layout, np.ones(len(estimate.factors))
    for own, above in zip(layout.own, layout.ancestors, strict=True):
        known = pad(estimate.known[own.start]) > 0
        ours, theirs = estimate.padded_factors[own, known], rival.factors[:, known]
        constant = np.ones((int(estimate.intercepts), known.sum()))
        rest = project_out(ours, project_out(theirs[own], np.vstack([constant, theirs[above]])))
        likeness[own] = np.sqrt(np.maximum(1 - (rest**2).sum(1) / (ours**2).sum(1), 0.0))
    return likeness


def _of_rivals(fitted: Fitted, remedy: str) -> list[str]:
    best, names = fitted.minima.found[0], np.array(fitted.estimate.structure.layout.factor_names)
    for rival in fitted.minima.rivals():
        if rival.rss > (1 + _NEAR_RSS) * best.rss:
            break
        if (likeness := _likeness(fitted, rival)).min() < _SAME_FACTOR:
            return [
                f"Another minimum has an RSS only {rival.rss / best.rss - 1:.2%} higher, and other "
                f"factors: {listing(names[likeness < _SAME_FACTOR], 4)} correlate as little as "
                f"{likeness.min():.2f} with its own. The data hardly choose between the two, and "
                f"the model probably lacks a factor. {remedy}."
            ]
    return []


def _of_names(
    fitted: Fitted, usable: Usable, level_shares: Array, remedy: str, blocks: bool
) -> list[str]:
    """Wide factors that rest on one group, or on at most a third of those that they are given."""
    structure, doubts = fitted.estimate.structure, []
    layout, sizes = structure.layout, structure.sizes
    wide = np.flatnonzero(layout.holds.sum(0) > 1)
    if not len(wide):
        return []
    by_group = factor_shares(fitted.estimate.loadings, level_shares, layout.holds, structure.codes)
    for a in wide:
        shares, n_groups = by_group[:, a], layout.holds[:, a].sum()
        served = shares >= min(_SMALL_SHARE, _SMALL_RATIO * shares.max())
        # A high share of a tiny group does not make the larger ones irrelevant.
        if not served[np.argmax(shares * sizes)] or served.sum() > max(n_groups / 3, 1):
            continue
        kind = "global" if n_groups == len(sizes) else "shared"
        own = "more factors in n_local" if served.sum() == 1 else "a shared factor"
        own, part = ("a block", "the series whose blocks are") if blocks else (own, "group")
        doubts.append(
            f"The factor {quote(layout.factor_names[a])} is {kind} in name only. It rests on "
            f"{part} {listing(usable.groups[served])}, where it explains up to {shares.max():.0%} "
            f"of the variance, against at most {shares[~served].max():.0%} in any other. "
            f"{remedy}, or give that part of the panel {own}."
        )
    return doubts
