"""The public ``fit``: labelled data in, a labelled result out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core.chronology import order_mark
from fastmldfm.core.errors import (
    InputError,
    listing,
    number_between,
    one_of,
    warn,
    whole_number,
)
from fastmldfm.core.memory import require_memory
from fastmldfm.core.panel import as_panel
from fastmldfm.core.structure import (
    Layout,
    Structure,
    build_layout,
    check_sizes,
    is_auto,
    local_counts,
    wide_counts,
    without_groups,
)
from fastmldfm.core.trends import warn_of_levels
from fastmldfm.core.usable import Usable, standardised, usable_series
from fastmldfm.estimation.overlap import check_overlap
from fastmldfm.estimation.whole_fit import MAX_ITER, TOL, fit_rows
from fastmldfm.fitting.blocks import read_blocks
from fastmldfm.fitting.doubts import warn_of_doubts
from fastmldfm.fitting.outcome import fit_dataset, variance_shares
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.selection.chosen import choose_model


@single_threaded_blas()
def fit(
    data: Any,
    groups: Any = None,
    *,
    n_global: int | str = 1,
    n_local: int | str | Mapping[Any, int] | None = None,
    shared: Mapping[tuple[Any, ...], int] | str | None = None,
    blocks: Any = None,
    center: bool = True,
    scale: bool = True,
    init: str = "cca",
    n_starts: int | str = "auto",
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    seed: int = 0,
    drop_unusable: bool = False,
) -> xr.Dataset:
    """Estimate global, shared and local factors by sequential least squares.

    Parameters
    ----------
    data : array, data frame or DataArray
        The panel by (time, series), with NaN in its gaps. A pandas, polars or Arrow frame may be
        wide or long. Dated periods come back oldest first.
    groups : sequence, mapping, Series, data frame or str, optional
        A label for each series, a mapping keyed by series name, or the name of a coordinate or
        column level. With no groups the estimator is principal components.
    n_global : int or "auto"
        Factors that every series loads on. ``"auto"`` asks :func:`select_factors`.
    n_local : int, mapping or "auto", optional
        Factors of each group's own; zero is allowed. One by default, if there are several groups,
        and so for the groups that a mapping leaves out. A group too small for that gets none.
    shared : mapping or "auto", optional
        Factors of some groups together, such as ``{("A", "C"): 1}``. These nodes may overlap.
        ``"auto"`` finds them. It works best with the other two counts at ``"auto"`` too.
    blocks : DataFrame or array, optional
        In place of ``groups`` and ``shared``: a table of series by block, with 1 where the series
        loads on the block's factor and 0 elsewhere. A block of all series has ``n_global`` factors,
        and another ``n_local``, which may map blocks to counts. A series' group is then its
        combination of blocks.
    center, scale : bool
        Subtract each series' mean; divide by its standard deviation (divisor T − 1). With gaps,
        the centre is an intercept, fitted with the loadings.
    init : {"cca", "pc"}
        Start from the groups' canonical correlations, or from pooled principal components.
    n_starts : int or "auto"
        The RSS can have several minima. ``"auto"`` tries starts of several kinds, for as long as
        they keep finding new ones. A number tries ``init``, the other rule, then random starts.
    tol : float
        Stop when the next step would move every factor by less than this, in root mean square.
    max_iter : int
        Most steps for each start.
    seed : int
        Seed of the random starts.
    drop_unusable : bool
        Drop, and record, series with no group, no variance or too few observations.

    Returns
    -------
    xarray.Dataset
        ``factors``, ``loadings``, ``loads_on``, ``residuals``, ``center``, ``scale``,
        ``variance_share``, ``rss``, ``n_iter`` and ``converged``; and of the search, ``n_starts``,
        ``n_minima``, ``n_best_starts`` and, if there is a second minimum, ``rival_rss``. A factor
        is NaN in periods whose observed series do not pin it down.

    Raises
    ------
    InputError
        If the data or the model cannot be used.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` is reached first.
    DataWarning
        If another minimum has nearly the same RSS and other factors, if a global or shared
        factor rests on few of its groups, or if the data look like levels.

    Notes
    -----
    Minimises :math:`\\sum (y_{it} - \\lambda_i' F_t)^2` over the observed cells, where a series
    loads only on the nodes that hold its group. In each node :math:`F'F/T = I`, the factors are
    orthogonal to those of wider nodes that contain it, :math:`\\Lambda'\\Lambda` is diagonal and
    decreasing, and each factor's loadings have a positive sum [1]_.

    Some patterns of gaps leave that sum with no minimum. The fit then adds 0.01 times the squared
    fitted values in the gaps, warns, and records ``gap_weight`` in its settings.

    References
    ----------
    .. [1] Breitung and Eickmeier (2016), as set out in section 3 of Bellocca, Garrón,
       Rodríguez-Caballero and Ruiz, "The empirical distribution of sequential LS factors in
       Multi-level Dynamic Factor Models".
    """
    options: dict[str, Any] = {
        "init": one_of(init, "init", ("cca", "pc")),
        "n_starts": n_starts
        if is_auto(n_starts, "n_starts")
        else whole_number(n_starts, "n_starts", 1),
        "tol": number_between(tol, "tol", 0),
        "max_iter": whole_number(max_iter, "max_iter", 1),
        "seed": whole_number(seed, "seed"),
    }
    panel, counts = as_panel(data), {"n_global": n_global, "n_local": n_local, "shared": shared}
    chosen = [name for name, value in counts.items() if is_auto(value, name)]
    if blocks is not None and (groups is not None or shared is not None or chosen):
        raise InputError("blocks gives the whole model. Leave out groups, shared and 'auto'.")
    table = None if blocks is None else read_blocks(blocks, panel, drop_unusable)
    usable = usable_series(panel, groups if table is None else table.labels, 3, drop_unusable)
    rows, means, deviations = standardised(usable.panel.values, center, scale)
    notes, steps = [], {}
    if chosen:
        model = choose_model(usable, rows, bool(center), counts)
        if not model.has_factors:
            raise InputError(
                "No factor stands out from the noise. To fit some anyway, give counts."
            )
        (n_global, n_local, shared), notes = model.arguments, model.notes
        steps["select"] = model.reasons()

    def lay_out(usable: Usable) -> tuple[Layout, list[Any]]:
        if table is not None:
            return table.layout(usable.groups.tolist(), n_global, n_local), []
        return _lay_out_groups(usable, n_global, n_local, shared)

    kept, structure, small = _structure(usable, lay_out, drop_unusable, table is not None)
    if kept is not usable:
        position = usable.panel.series.get_indexer(kept.panel.series)
        rows, means, deviations = rows.take(position), means[position], deviations[position]
    if small:
        message = f"Group {listing(small)} has too few series for a local factor, and gets none."
        notes.append(warn(f"{message} Merge it with another, or say so in n_local."))
    notes += panel.notes() + kept.notes() + warn_of_levels(panel)
    notes += check_overlap(rows, structure, panel.time)
    fitted = fit_rows(rows, structure, bool(center), **options)
    shares, estimate = variance_shares(fitted), fitted.estimate
    notes += warn_of_doubts(fitted, kept, shares, max_iter, chosen, table is not None)
    sizes = {"time": rows.n_periods, "series": len(means), "factor": structure.layout.n_factors}
    counts = {node.name: node.n_factors for node in structure.layout.nodes}
    settings = options | {"center": bool(center), "scale": bool(scale), "counts": counts}
    settings |= {"auto": chosen, "drop_unusable": bool(drop_unusable), "dropped": kept.dropped}
    settings |= {"gap_weight": estimate.gap_weight, "intercepts": estimate.intercepts}
    settings |= {"order": order_mark(panel.time), "moved": panel.moved}
    settings["blocks"] = table is not None
    centres = means + deviations * fitted.regression.intercepts
    values = {"center": centres, "scale": deviations, "variance_share": shares}
    return fit_dataset(kept, fitted, values, steps | {"fit": settings | {"sizes": sizes}}, notes)


def _lay_out_groups(
    usable: Usable, n_global: Any, n_local: Any, shared: Any
) -> tuple[Layout, list[Any]]:
    """The layout, and the groups that are too small for their default local factor."""
    groups = usable.groups.tolist()
    asked = local_counts(n_local, groups, usable.lost_groups)
    default = int(len(groups) > 1)
    if usable.lost_groups and isinstance(shared, Mapping):
        n_global, shared, left_alone = without_groups(n_global, shared, groups, usable.lost_groups)
        for s, count in left_alone.items():
            asked[s] = count + (default if (k := asked[s]) is None else k)
    spare = np.bincount(usable.codes) - wide_counts(groups, n_global, shared) - 1
    counts = [
        default * int(room > 0) if k is None else k for k, room in zip(asked, spare, strict=True)
    ]
    small = [
        g
        for g, k, given in zip(groups, asked, counts, strict=True)
        if k is None and given < default
    ]
    return build_layout(groups, n_global, dict(zip(groups, counts, strict=True)), shared), small


def _structure(
    usable: Usable,
    lay_out: Callable[[Usable], tuple[Layout, list[Any]]],
    drop: bool,
    as_blocks: bool,
) -> tuple[Usable, Structure, list[Any]]:
    """Lay the model out, then hold each series to the observations that its factors need."""
    panel, (layout, small) = usable.panel, lay_out(usable)
    structure = Structure(layout, usable.codes)
    check_sizes(structure, len(panel.time), as_blocks)
    needed = layout.n_columns[usable.codes] + 2
    if (usable.counts < needed).any():
        rest = usable_series(panel, usable.groups[usable.codes], needed, drop)
        return _structure(rest.after(usable), lay_out, drop, as_blocks)
    r, (n_periods, n_series) = structure.layout.n_factors, panel.values.shape
    gaps = bool((usable.counts < n_periods).any())
    require_memory(
        8.0
        * (n_series * (n_periods * (2 + 2 * gaps) + 3 * r) + n_periods * r * (30 + 4 * r * gaps)),
        f"Fitting {r:,} factors to {n_series:,} series over {n_periods:,} periods",
        "Use fewer series, periods or groups.",
    )
    return usable, structure, small
