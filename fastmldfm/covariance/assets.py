"""The public ``asset_covariance``: from returns to a covariance operator."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, number_between, quote, warn
from fastmldfm.core.panel import Panel, as_panel, factorise_groups, group_labels
from fastmldfm.covariance.estimator import Estimate, estimate, require_room
from fastmldfm.covariance.operator import FactorCovariance
from fastmldfm.covariance.stored import to_stored
from fastmldfm.covariance.universe import screen
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas

_NO_GROUP = "no group"
_SHORTEST_HALF_LIFE = 2
_WILD, _CALM = 50, 30


def _half_life(value: Any) -> float | None:
    if isinstance(value, str) and value == "auto":
        return None
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    try:
        return number_between(value, "half_life", _SHORTEST_HALF_LIFE)
    except InputError:
        raise InputError(
            f"half_life must be 'auto', None or a number of periods above {_SHORTEST_HALF_LIFE}, "
            f"not {value!r}."
        ) from None


def _groups(panel: Panel, groups: Any, notes: list[str]) -> tuple[Array, Array]:
    """Each series' group by position, and the groups, in an order that the columns do not set."""
    labels = group_labels(panel, groups)
    if (absent := pd.isna(labels) | (labels.astype(object) == "")).all():
        raise InputError(
            f"groups gives no group to any series, such as {listing(panel.series, 3)}. "
            "Key it by the names of the series."
        )
    if absent.any():
        loose = listing(panel.series[absent])
        notes.append(warn(f"No group is given for {loose}. They form one of their own."))
        labels = np.where(absent, _NO_GROUP, labels.astype(str).astype(object))
    codes, names = factorise_groups(labels)
    order = np.argsort(names.astype(str) if names.dtype == object else names, kind="stable")
    return np.argsort(order)[codes], names[order]


def _factor_coords(found: Estimate, groups: Array) -> dict[str, Any]:
    nodes = ["global", *(str(groups[code]) for code in found.model.groups)]
    nodes += [f"cluster {code + 1}" for code in found.model.clusters]
    distinct: dict[str, None] = {}
    for node in nodes:
        while node in distinct:
            node += " (group)"
        distinct[node] = None
    names = schema.labels([f"{node}_1" for node in distinct])
    node_of = schema.coordinate("factor", np.array(list(distinct), object))
    return {"factor": names, "node": node_of, "factor_2": names}


def _findings(found: Estimate, returns: Array, series: pd.Index) -> Iterator[str]:
    """What only the estimate shows."""
    if found.twins:
        sets = [
            " = ".join(
                "-" * bool(sign * twins.multiples[0] < 0) + quote(series[i])
                for i, sign in zip(twins.members, twins.multiples, strict=True)
            )
            for twins in found.twins
        ]
        more = f"; and {len(sets) - 8:,} more sets" * (len(sets) > 8)
        yield f"Near-duplicates, each set estimated as one asset: {'; '.join(sets[:8])}{more}."
    deviations, known = np.sqrt(found.matrix.diagonal()), found.sources >= 0
    high, low = np.fmax.reduce(returns, 1), np.fmin.reduce(returns, 1)
    wild = known & (high - low > _WILD * deviations)
    for i in np.flatnonzero(wild):
        middle = np.nanmedian(returns[i])
        wild[i] = max(high[i] - middle, middle - low[i]) > _WILD * deviations[i]
    if wild.any():
        yield (
            f"Series {listing(series[wild])} has a return over {_WILD} standard deviations "
            "from its median. It was clipped; check it for a split or a misprint."
        )
    if (calm := known & (_CALM * deviations < np.median(deviations))).any():
        yield (
            f"Series {listing(series[calm])} has under 1/{_CALM} of the typical volatility, and "
            "will dominate the minimum-variance weights. Check its unit, or leave it out."
        )


def _check_range(panel: Panel) -> None:
    peaks = np.fmax(np.fmax.reduce(panel.values), -np.fmin.reduce(panel.values))
    if (extreme := (peaks > 1e100) | ((peaks < 1e-100) & (peaks > 0))).any():
        raise InputError(f"Series {listing(panel.series[extreme])} is too extreme. Rescale it.")


@single_threaded_blas()
def asset_covariance(
    returns: Any,
    groups: Any = None,
    *,
    half_life: float | str | None = "auto",
    prices: bool | str = "auto",
) -> FactorCovariance:
    """Estimate the covariance of the next period's returns, for any number of assets.

    Parameters
    ----------
    returns : array, DataFrame or DataArray
        By (time, series), with NaN in its gaps. Undated rows must run from oldest to newest.
    groups : optional
        Sectors or countries, in any form that :func:`fit` takes. With none, clusters found in
        the returns take their place.
    half_life : "auto", float or None
        The age, in periods, at which a return counts half; None for no decay. ``"auto"`` takes
        the one that forecasts best within the window, and a shorter one for the noise's size.
    prices : "auto" or bool
        Whether the data are prices, to be turned into simple returns. ``"auto"`` does so, with
        a warning, if they are positive and move like random walks.

    Returns
    -------
    FactorCovariance
        Positive definite, in the returns' units, with every series in the order given.

    Warns
    -----
    DataWarning
        Naming each series that is listed late, delisted, halted, stale, empty, has gaps, or
        duplicates another. Each is handled, and the result records the warnings.

    Notes
    -----
    :math:`\\Sigma = (1 - \\delta) M + \\delta \\operatorname{diag} M`. M has a global factor, a
    factor for each group and each cluster, and residual correlations that are shrunk towards zero
    within each group. Both intensities are Ledoit and Wolf's (2004) ratio of sampling variance to
    squared correlation. Residuals are clipped as in Huber's (1964) estimator, and periods count
    less when they are old or turbulent.
    """
    life, notes = _half_life(half_life), list[str]()
    if not (isinstance(prices, bool | np.bool_) or (isinstance(prices, str) and prices == "auto")):
        raise InputError(f"prices must be 'auto', True or False, not {prices!r}.")
    prices = prices if isinstance(prices, str) else bool(prices)
    panel = as_panel(returns)
    _check_range(panel)
    codes, names = _groups(panel, groups, notes)
    require_room(len(panel.series), len(panel.time), len(names))
    universe = screen(panel, prices)
    grouped = 1 < len(names) < len(codes)
    found = estimate(universe.returns, codes if grouped else None, life)
    notes += universe.notes + list(map(warn, _findings(found, universe.returns, panel.series)))
    values = {
        "shrinkage": np.zeros(len(codes)),
        "cluster": np.where(found.sources < 0, 0, found.model.cluster_of[found.sources] + 1),
        "tradable": universe.tradable,
        "returns": universe.returns.T,
        "age": np.arange(len(universe.time))[::-1],
    }
    extras = {name: x for name, x in panel.extras.items() if x[0] == "series"}
    coords = schema.extra_coords(extras, names[codes]) | {
        "series": panel.series,
        "time": universe.time,
        "group": schema.coordinate("series", names[codes]),
        **_factor_coords(found, names),
    }
    settings = {
        "estimator": "asset",
        "half_life": "auto" if life is None else None if life == math.inf else life,
        "prices": prices,
        "groups": "given" if grouped else "found",
        "repaired": False,
        # JSON has no infinity.
        "chosen": {name: None if x == math.inf else x for name, x in found.model.chosen.items()},
    }
    steps = schema.settings_of(panel) | {"covariance": settings}
    by_step = schema.warnings_of(panel) | {"covariance": notes}
    return FactorCovariance(to_stored(found.matrix, values, coords, steps, by_step))
