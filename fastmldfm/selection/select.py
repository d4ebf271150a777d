"""How many global and local factors a panel has."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, one_of, quote, warn, whole_number
from fastmldfm.core.panel import as_panel
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure, build_layout
from fastmldfm.core.usable import Usable, standardised, usable_series
from fastmldfm.estimation.identify import regress_in_place
from fastmldfm.estimation.sls import Engine
from fastmldfm.estimation.starts import principal_rows, unit_rows
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.sls import COLLINEAR
from fastmldfm.kernels.threads import single_threaded_blas

MAX_FACTORS = 8
_POWER_STEPS = 8
# Sums of squares below this share of the total are rounding error.
_NEGLIGIBLE = 1e-12


@single_threaded_blas()
def select_factors(
    data: Any,
    groups: Any = None,
    *,
    max_factors: int = MAX_FACTORS,
    criterion: str = "ic",
    center: bool = True,
    scale: bool = True,
    drop_unusable: bool = False,
) -> xr.Dataset:
    """Estimate the number of global factors, then each group's number of local ones.

    Parameters
    ----------
    data, groups, center, scale, drop_unusable
        As for :func:`fit`.
    max_factors : int
        Most global factors, and most local ones in a group. Small groups get a lower limit.
    criterion : {"ic", "ratio"}
        How to count local factors, or all factors if there are no groups: Bai and Ng's (2002)
        information criterion, or Ahn and Horenstein's (2013) eigenvalue ratio.

    Returns
    -------
    xarray.Dataset
        ``n_global`` and ``n_local(group)``, either of which may be zero, and the evidence for
        each count: ``disagreement``, ``global_ratio``, ``information``, ``eigenvalue_ratio``.

    Notes
    -----
    With :math:`P_s` the projection on the leading components of group s of S, the disagreement
    :math:`\\delta_k` is S less the k-th eigenvalue of :math:`\\sum_s P_s`, which is near zero for a
    factor that every group holds. ``n_global`` maximises :math:`\\delta_{k+1} / \\delta_k`, with
    :math:`\\delta_0 = (S - 1) / \\sqrt{\\min(N_s, T)}`: generalised canonical correlations, after
    Lin and Shin (2023). With the global factors taken out, a group's count minimises
    :math:`\\ln \\mathrm{RSS}_k + k \\frac{N_s + T}{N_s T} \\ln \\min(N_s, T)`, or maximises the
    ratio of successive eigenvalues.
    """
    max_factors = whole_number(max_factors, "max_factors", 1)
    one_of(criterion, "criterion", ("ic", "ratio"))
    usable = usable_series(as_panel(data), groups, 3, drop_unusable)
    values, notes = _select(usable, max_factors, criterion, center, scale, None)
    settings = {"max_factors": max_factors, "criterion": criterion, "dropped": usable.dropped}
    settings |= {"center": bool(center), "scale": bool(scale), "drop_unusable": bool(drop_unusable)}
    return schema.new_dataset(
        "selection",
        values,
        {
            "group": schema.coordinate("group", usable.groups),
            "n_factors": np.arange(max_factors + 1),
        },
        schema.settings_of(usable.panel) | {"select": settings},
        schema.warnings_of(usable.panel) | {"select": usable.notes() + notes},
    )


def resolve_counts(
    usable: Usable, n_global: Any, n_local: Any, shared: Any, center: bool, scale: bool
) -> tuple[Any, Any, list[str]]:
    """Replace ``"auto"`` by the selected counts."""
    auto_global, auto_local = isinstance(n_global, str), isinstance(n_local, str)
    for name, value in (("n_global", n_global), ("n_local", n_local)):
        if isinstance(value, str) and value != "auto":
            raise InputError(f"{name} must be a whole number or 'auto', not {quote(value)}.")
    if not (auto_global or auto_local):
        return n_global, n_local, []
    if shared:
        raise InputError("'auto' does not count shared factors. Give the counts, or drop shared.")
    given = None if auto_global else whole_number(n_global, "n_global")
    values, notes = _select(usable, MAX_FACTORS, "ic", center, scale, given, auto_local)
    if auto_local:
        n_local = dict(zip(usable.groups.tolist(), values["n_local"].tolist(), strict=True))
        if not values["n_global"] and not values["n_local"].any():
            raise InputError(
                "No factor stands out from the noise. To fit some anyway, give counts."
            )
    return values["n_global"], n_local, notes


class _Evidence(NamedTuple):
    """Both criteria for 0, 1, ... factors; NaN past the counts that the block can bear."""

    information: Array
    ratio: Array

    def choice(self, criterion: str) -> int:
        return int(
            np.nanargmin(self.information) if criterion == "ic" else np.nanargmax(self.ratio)
        )

    def at_limit(self, criterion: str) -> bool:
        return 0 < self.choice(criterion) == np.isfinite(self.information).sum() - 1


def _select(
    usable: Usable,
    max_factors: int,
    criterion: str,
    center: bool,
    scale: bool,
    n_global: int | None,
    warn_of_limit: bool = True,
) -> tuple[dict[str, Any], list[str]]:
    rows = standardised(usable.panel.values, center, scale)[0]
    blocks = [rows.take(np.flatnonzero(usable.codes == s)) for s in range(len(usable.groups))]
    disagreement, global_ratio = np.full((2, max_factors + 1), np.nan)
    if len(blocks) == 1:
        evidence = [_weigh(rows, max_factors, 0)]
        n_global = evidence[0].choice(criterion) if n_global is None else n_global
        n_local = np.zeros(1, int)
    else:
        common, found = _common_directions(blocks, max(max_factors, n_global or 0))
        found = found[: max_factors + 2]
        disagreement[: len(found)] = found[: max_factors + 1]
        global_ratio[: len(found) - 1] = found[1:] / found[:-1]
        n_global = int(np.nanargmax(global_ratio)) if n_global is None else n_global
        evidence = [_weigh(_without(b, common[:n_global]), max_factors, n_global) for b in blocks]
        n_local = np.array([e.choice(criterion) for e in evidence])
    notes, capped = [], usable.groups[[e.at_limit(criterion) for e in evidence]]
    if len(capped) and (warn_of_limit or len(blocks) == 1):
        advice = "Strongly correlated noise does this; select_factors has criterion='ratio'."
        notes.append(warn(f"The count of group {listing(capped)} is the most tried. {advice}"))
    return {
        "n_global": n_global,
        "n_local": n_local,
        "disagreement": disagreement,
        "global_ratio": global_ratio,
        "information": [e.information for e in evidence],
        "eigenvalue_ratio": [e.ratio for e in evidence],
    }, notes


def _single_node(block: Rows, count: int) -> Structure:
    return Structure(build_layout([0], count, 0, None), np.zeros(len(block.values), np.intp))


def _leading(block: Rows, count: int) -> Array:
    """Leading components, exact enough to compare their lengths."""
    return principal_rows(block.values, count + 6, _POWER_STEPS)[:count]


def _without(block: Rows, factors: Array) -> Rows:
    """The residuals of a block on some factors, for the series long enough to have any."""
    if not len(factors):
        return block
    rest = block.take(np.flatnonzero(block.counts > len(factors) + 1))
    structure = _single_node(rest, len(factors))
    totals, left = regress_in_place(rest, structure, np.ascontiguousarray(factors)).squares
    rest.values[left <= _NEGLIGIBLE * totals] = 0.0
    return rest


def _fit_with_gaps(block: Rows, components: Array) -> tuple[float, Array] | None:
    """The explained sum of squares and factors of a one-level fit, if the data can bear it."""
    structure = _single_node(block, len(components))
    starts = unit_rows(components, 0.0)
    if len(starts) < len(components):
        return None
    jobs = Engine(block, structure).solve(starts, structure.order[None], 1e-4, 200)
    return None if jobs.status[0] == COLLINEAR else (jobs.explained[0], jobs.factors[0])


def _weigh(block: Rows, max_factors: int, n_taken: int) -> _Evidence:
    """Both criteria for one block, which has lost ``n_taken`` factors already."""
    information, ratio = np.full((2, max_factors + 1), np.nan)
    # The criteria break down as the count nears the block's rank, so half of it is the limit.
    most = min(max_factors, (min(len(block.values), block.n_periods - 1) - n_taken - 1) // 2)
    if block.has_gaps and len(block.values):
        most = min(most, (int(np.median(block.counts)) - n_taken - 2) // 2)
    total = block.sums_of_squares.sum()
    if most < 1 or total == 0:
        information[0], ratio[0] = 0.0, 1.0
        return _Evidence(information, ratio)
    if block.has_gaps:
        block = block.take(np.flatnonzero(block.counts > most + n_taken + 1))
        total = block.sums_of_squares.sum()
    components = _leading(block, most + 1)
    explained = np.cumsum(np.einsum("at,at->a", components, components))
    if block.has_gaps:
        for k in range(most + 1):
            fitted = _fit_with_gaps(block, components[: k + 1])
            explained[k] = max(fitted[0] if fitted else 0.0, explained[k - 1] if k else 0.0)
    rss = np.maximum(total - np.concatenate([[0.0], explained]), _NEGLIGIBLE * total)
    n, t = len(block.values), block.n_periods
    n_cells, shorter = block.counts.sum(), min(n, block.counts.mean())
    penalty = (n + t) / n_cells * np.log(shorter)
    information[: most + 1] = np.log(rss[:-1] / n_cells) + penalty * np.arange(most + 1)
    # The mock eigenvalue lets the ratio choose zero factors.
    mock = total / max(np.log(shorter), 1.0)
    gains = np.maximum([mock, *-np.diff(rss)], _NEGLIGIBLE * total)
    ratio[: most + 1] = gains[:-1] / gains[1:]
    return _Evidence(information, ratio)


def _own_space(block: Rows, max_factors: int) -> Array:
    """An orthonormal basis of the group's leading components."""
    count = max(1, min(max_factors, len(block.values), (block.n_periods - 1) // 3))
    if block.has_gaps and (k := _weigh(block, max_factors, 0).choice("ic")):
        # Zeros in the gaps would pass for factors of their own, so fitted values fill them.
        long = block.take(np.flatnonzero(block.counts > k + 1))
        if fitted := _fit_with_gaps(long, _leading(long, k)):
            loadings = regress_in_place(long.copy(), _single_node(long, k), fitted[1])[0]
            block = long.with_values(np.where(long.seen > 0, long.values, loadings @ fitted[1]))
    components = _leading(block, count)
    return unit_rows(components, 1e-7 * float(np.linalg.norm(components[0])))


def _common_directions(blocks: list[Rows], max_factors: int) -> tuple[Array, Array]:
    """The directions that groups have most in common, and δ_0, δ_1, ... for them."""
    # A group cannot show more factors than it has series, so the smallest get no say.
    least = min(max_factors, sorted(len(block.values) for block in blocks)[-2])
    blocks = [block for block in blocks if len(block.values) >= least]
    spaces = [_own_space(block, max_factors) for block in blocks]
    most = min(max_factors, *map(len, spaces))
    common = principal_rows(np.concatenate(spaces), most + 7, _POWER_STEPS)[: most + 1]
    shortest = min(*(len(block.values) for block in blocks), blocks[0].n_periods)
    mock = (len(blocks) - 1) / np.sqrt(shortest)
    disagreement = len(blocks) - np.einsum("at,at->a", common, common)
    return unit_rows(common, 0.0), np.maximum([mock, *disagreement], _NEGLIGIBLE)
