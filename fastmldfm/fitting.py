"""The public ``fit``: labelled data in, a labelled result out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import (
    ConvergenceWarning,
    listing,
    number_between,
    one_of,
    warn,
    whole_number,
)
from fastmldfm.core.memory import require_memory
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.core.structure import Structure, build_layout, check_sizes, local_counts
from fastmldfm.core.usable import Usable, standardised, usable_series
from fastmldfm.estimation.model import MAX_ITER, TOL, Fitted, fit_rows
from fastmldfm.estimation.overlap import check_overlap
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.selection.select import resolve_counts


@single_threaded_blas()
def fit(
    data: Any,
    groups: Any = None,
    *,
    n_global: int | str = 1,
    n_local: int | str | Mapping[Any, int] | None = None,
    shared: Mapping[tuple[Any, ...], int] | None = None,
    center: bool = True,
    scale: bool = True,
    init: str = "cca",
    n_starts: int = 1,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    seed: int = 0,
    drop_unusable: bool = False,
) -> xr.Dataset:
    """Estimate global, shared and local factors by sequential least squares.

    Parameters
    ----------
    data : array, DataFrame or DataArray
        The panel by (time, series), with NaN in its gaps.
    groups : sequence, mapping, Series or str, optional
        A label for each series, a mapping keyed by series name, or the name of a coordinate or
        column level. With no groups the estimator is principal components.
    n_global : int or "auto"
        Factors that every series loads on. ``"auto"`` asks :func:`select_factors`.
    n_local : int, mapping or "auto", optional
        Factors of each group's own; zero is allowed. One by default, if there are several groups.
    shared : mapping, optional
        Factors of some groups together, such as ``{("A", "C"): 1}``. These nodes may overlap.
    center, scale : bool
        Subtract each series' mean; divide by its standard deviation (divisor T − 1).
    init : {"cca", "pc"}
        Start from the groups' canonical correlations, or from pooled principal components.
    n_starts : int
        Starts to try, keeping the lowest RSS: ``init``, then the other rule, then random ones.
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
        ``variance_share``, ``rss``, ``n_iter`` and ``converged``. A factor is NaN in periods
        whose observed series do not determine it.

    Raises
    ------
    InputError
        If the data or the model cannot be used.

    Warns
    -----
    ConvergenceWarning
        If ``max_iter`` is reached first.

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
        "n_starts": whole_number(n_starts, "n_starts", 1),
        "tol": number_between(tol, "tol", 0),
        "max_iter": whole_number(max_iter, "max_iter", 1),
        "seed": whole_number(seed, "seed"),
    }
    usable = usable_series(as_panel(data), groups, 3, drop_unusable)
    chosen = [k for k, v in (("n_global", n_global), ("n_local", n_local)) if isinstance(v, str)]
    n_global, n_local, notes = resolve_counts(usable, n_global, n_local, shared, center, scale)
    usable, structure = _structure(usable, n_global, n_local, shared, drop_unusable)
    notes += usable.notes()
    rows, means, deviations = standardised(usable.panel.values, center, scale)
    notes += check_overlap(rows, structure, usable.panel.time)
    fitted = fit_rows(rows, structure, bool(center), **options)
    notes += _warn_of_doubts(fitted, usable.panel, max_iter)
    sizes = {"time": rows.n_periods, "series": len(means), "factor": structure.layout.n_factors}
    counts = {node.name: node.n_factors for node in structure.layout.nodes}
    settings = options | {"center": bool(center), "scale": bool(scale), "counts": counts}
    settings |= {"auto": chosen, "drop_unusable": bool(drop_unusable), "dropped": usable.dropped}
    settings |= {"gap_weight": fitted.estimate.gap_weight, "sizes": sizes}
    return _dataset(usable, fitted, means, deviations, settings, notes)


def _structure(
    usable: Usable, n_global: Any, n_local: Any, shared: Any, drop: bool
) -> tuple[Usable, Structure]:
    """Lay the model out, then hold each series to the observations that its factors need."""
    panel, groups = usable.panel, usable.groups.tolist()
    counts = dict(zip(groups, local_counts(n_local, groups, usable.lost_groups), strict=True))
    structure = Structure(build_layout(groups, n_global, counts, shared), usable.codes)
    check_sizes(structure, len(panel.time))
    needed = structure.layout.n_columns[usable.codes] + 2
    if (usable.counts < needed).any():
        rest = usable_series(panel, usable.groups[usable.codes], needed, drop)
        return _structure(rest.after(usable), n_global, counts, shared, drop)
    r, (n_periods, n_series) = structure.layout.n_factors, panel.values.shape
    gaps = bool((usable.counts < n_periods).any())
    require_memory(
        8.0
        * (n_series * (n_periods * (2 + 2 * gaps) + 3 * r) + n_periods * r * (30 + 4 * r * gaps)),
        f"Fitting {r:,} factors to {n_series:,} series over {n_periods:,} periods",
        "Use fewer series, periods or groups.",
    )
    return usable, structure


def _warn_of_doubts(fitted: Fitted, panel: Panel, max_iter: int) -> list[str]:
    notes, estimate = [], fitted.estimate
    if not fitted.converged:
        message = f"The fit did not converge in {max_iter:,} steps, so it is not the best one."
        notes.append(
            warn(f"{message} Raise max_iter, or ask for fewer factors.", ConvergenceWarning)
        )
    if estimate.gap_weight:
        message = (
            "Least squares has no minimum for these gaps: the values fitted in them grow without "
            "bound. The fit therefore counts each gap as a standardised zero with weight "
            f"{estimate.gap_weight}. "
            "To avoid this, start later or drop the shortest series."
        )
        notes.append(warn(message))
    if not estimate.known.all():
        blind = panel.time[~estimate.known.all(0)]
        message = f"Too few series are observed in {len(blind):,} period(s), so some factors"
        notes.append(warn(f"{message} are NaN there: {listing(blind, 4)}."))
    return notes


def _variance_shares(fitted: Fitted) -> Array:
    """The levels are orthogonal in a complete panel; with gaps they divide what is explained."""
    estimate, (totals, residuals) = fitted.estimate, fitted.squares
    holds = estimate.structure.layout.holds
    widths = holds.sum(0)
    levels = np.where(widths == len(holds), 0, np.where(widths > 1, 1, 2))
    shares = np.zeros((len(totals), len(schema.LEVELS)))
    for level in np.unique(levels):
        own = levels == level
        loadings = estimate.loadings[:, own]
        weighted = loadings @ estimate.factor_moments[own][:, own]
        shares[:, level] = np.einsum("ia,ia->i", weighted, loadings)
    unexplained = np.minimum(residuals / totals, 1.0)
    shares *= ((1.0 - unexplained) / np.maximum(shares.sum(1), np.finfo(float).tiny))[:, None]
    shares[:, -1] = unexplained
    return shares


def _dataset(
    usable: Usable,
    fitted: Fitted,
    means: Array,
    deviations: Array,
    settings: dict[str, Any],
    notes: list[str],
) -> xr.Dataset:
    panel, estimate = usable.panel, fitted.estimate
    layout = estimate.structure.layout
    values = {
        "factors": estimate.factors.T,
        "loadings": estimate.loadings,
        "loads_on": layout.holds[usable.codes],
        "residuals": estimate.residuals.to_table(),
        "center": means,
        "scale": deviations,
        "variance_share": _variance_shares(fitted),
        "rss": fitted.squares[1].sum(),
        "n_iter": fitted.n_iter,
        "converged": fitted.converged,
    }
    group = usable.groups[usable.codes]
    coords = {
        "time": panel.time,
        "series": panel.series,
        "level": schema.fixed_labels(schema.LEVELS),
        "group": schema.coordinate("series", group),
        **schema.factor_coords(layout),
        **schema.extra_coords(panel.extras, group),
    }
    steps = schema.settings_of(panel) | {"fit": settings}
    return schema.new_dataset(
        "fit", values, coords, steps, schema.warnings_of(panel) | {"fit": notes}
    )
