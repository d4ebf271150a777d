"""The public ``select_factors``: how many factors a panel has, and on which groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, one_of, warn, whole_number
from fastmldfm.core.panel import as_panel
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, build_layout, is_auto
from fastmldfm.core.usable import Usable, standardised, usable_series
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.selection.chosen import MAX_FACTORS, Chosen, choose_model, group_rows
from fastmldfm.selection.classical import choose_classically


@single_threaded_blas()
def select_factors(
    data: Any,
    groups: Any = None,
    *,
    max_factors: int = MAX_FACTORS,
    criterion: str = "robust",
    shared: Mapping[tuple[Any, ...], int] | str | None = None,
    center: bool = True,
    scale: bool = True,
    drop_unusable: bool = False,
) -> xr.Dataset:
    """Estimate the numbers of global and local factors, and which groups share factors.

    Parameters
    ----------
    data, groups, center, scale, drop_unusable
        As for :func:`fit`.
    max_factors : int
        Most factors in a node. Small groups get a lower limit.
    criterion : {"robust", "ic", "ratio"}
        ``"robust"`` allows for noise that is persistent, fat-tailed or correlated. The others
        count local factors, or all factors if there are no groups, by Bai and Ng's (2002)
        information criterion or Ahn and Horenstein's (2013) eigenvalue ratio.
    shared : "auto" or mapping, optional
        Find the subsets of groups that share factors, or take them as given. For ``"robust"``.

    Returns
    -------
    xarray.Dataset
        ``n_global`` and ``n_local(group)``, either of which may be zero, and the whole model as
        ``loads_on(group, factor)``. The textbook evidence is ``disagreement``, ``global_ratio``,
        ``information`` and ``eigenvalue_ratio``. ``"robust"`` adds its own, ``gap``, ``agreement``
        and ``membership``, and how clear each choice was: ``global_clarity``, ``local_clarity``
        and ``shared_clarity``, where one is a tie and two is clear.

    Notes
    -----
    ``"robust"`` fills the gaps, filters out the noise's autocorrelation and damps extreme periods.
    A group shows k factors if k is the last count at which :math:`\\lambda_k / \\lambda_{k+1}`
    is more than noise would give. Factors that several groups show are taken out, widest first,
    and what a group has left is local. ``docs/selection.md`` gives each rule.

    For the others, with :math:`P_s` the projection on the leading components of group s of S, the
    disagreement :math:`\\delta_k` is S less the k-th eigenvalue of :math:`\\sum_s P_s`.
    ``n_global`` maximises :math:`\\delta_{k+1} / \\delta_k`, with
    :math:`\\delta_0 = (S - 1) / \\sqrt{\\min(N_s, T)}`: generalised canonical correlations, after
    Lin and Shin (2023). With the global factors taken out, a group's count minimises
    :math:`\\ln \\mathrm{RSS}_k + k \\frac{N_s + T}{N_s T} \\ln \\min(N_s, T)`, or maximises the
    ratio of successive eigenvalues.
    """
    most = whole_number(max_factors, "max_factors", 1)
    one_of(criterion, "criterion", ("robust", "ic", "ratio"))
    if (is_auto(shared, "shared") or shared) and criterion != "robust":
        raise InputError(f"criterion={criterion!r} knows no shared factors. Use 'robust'.")
    usable = usable_series(as_panel(data), groups, 3, drop_unusable)
    rows = standardised(usable.panel.values, center, scale)[0]
    settings = {"max_factors": most, "criterion": criterion, "dropped": usable.dropped}
    settings |= {"center": bool(center), "scale": bool(scale), "drop_unusable": bool(drop_unusable)}
    if criterion == "robust":
        counts = {"n_global": "auto", "n_local": "auto", "shared": shared}
        chosen = choose_model(usable, rows, bool(center), counts, most)
        values, layout = _robust_values(chosen, most)
        settings, notes = settings | chosen.reasons(), chosen.notes
    else:
        values, layout, notes = _classical_values(usable, rows, most, criterion)
    coords = {"group": schema.coordinate("group", usable.groups), "n_factors": np.arange(most + 1)}
    if layout:
        values, coords = (
            values | {"loads_on": layout.holds.copy()},
            coords | schema.factor_coords(layout),
        )
    return schema.new_dataset(
        "selection",
        values,
        coords,
        schema.settings_of(usable.panel) | {"select": settings},
        schema.warnings_of(usable.panel) | {"select": usable.notes() + notes},
    )


def _classical_values(
    usable: Usable, rows: Rows, most: int, criterion: str
) -> tuple[dict[str, Any], Layout | None, list[str]]:
    n_global, n_local, values, capped = choose_classically(
        group_rows(usable, rows), most, criterion
    )
    notes, layout, names = [], None, usable.groups.tolist()
    if capped.any():
        message = f"The count of group {listing(usable.groups[capped])} is the most tried."
        notes.append(warn(f"{message} Correlated noise does this; use criterion='robust'."))
    if n_global or n_local.any():
        layout = build_layout(names, n_global, dict(zip(names, n_local, strict=True)), None)
    return values | {"n_global": n_global, "n_local": n_local}, layout, notes


def _robust_values(chosen: Chosen, most: int) -> tuple[dict[str, Any], Layout | None]:
    choice, (n_global, n_local, shared) = chosen.choice, chosen.arguments
    filled = [Rows.from_table(block.values.T) for block in chosen.filled]
    gaps = np.full((len(filled), most + 1), np.nan)
    for row, group in zip(gaps, choice.groups, strict=True):
        row[1 : len(group.spectrum.evidence) + 1] = group.spectrum.evidence
    clarities = [group.spectrum.clarity for group in choice.groups]
    values = choose_classically(filled, most, "ic", n_global).values | {
        "n_global": n_global,
        "n_local": list(n_local.values()),
        "gap": gaps,
        "global_clarity": choice.global_clarity if len(filled) > 1 else clarities[0],
        "local_clarity": clarities,
        "persistence": chosen.persistence,
    }
    if "shared" in chosen.auto:
        values["shared_clarity"] = choice.shared_clarity
    if not chosen.has_factors:
        return values, None
    layout = build_layout(chosen.groups.tolist(), n_global, n_local, shared)
    evidence = np.full((2, *layout.holds.shape), np.nan)
    for node, own in zip(layout.nodes, layout.own, strict=True):
        candidates = (candidate for held, candidate in choice.wide if held == node.groups)
        for a, candidate in enumerate(candidates, own.start):
            evidence[:, :, a] = candidate.agreement, candidate.evidence
    return values | {"agreement": evidence[0], "membership": evidence[1]}, layout
