"""Series that are slower than their panel, such as quarterly ones among monthly ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, one_of, quote, warn
from fastmldfm.forecasting.timeline import Timeline
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.measurement import Series

_AGGREGATIONS = ("growth", "level", "none")
# Fewer observations may be evenly spaced by chance; only every third period is then believed.
_LEAST_FOR_A_PATTERN = 6
# A quarter among weeks. The work for each cell grows with the square of the span.
_LONGEST_SPAN = 13
# Twice the log likelihood ratio that overrules the calendar.
_DECISIVE = 6.0


class Frequencies(NamedTuple):
    """Each series' periods to a value, how it sums them, and how far ahead of its row they end."""

    span: Array
    aggregation: Array
    lead: Array


def _weights_of(span: int, aggregation: str) -> Array:
    """A level is the mean of its periods, and its growth a triangle (Mariano and Murasawa 2003)."""
    ones = np.ones(span)
    return (np.convolve(ones, ones) if aggregation == "growth" else ones) / span


def series_of(frequencies: Frequencies, loads_on: Array) -> Series:
    """The series as kernels take them, with no loadings and white noise."""
    # A kind is a span, and whether it is a growth rate.
    codes = 2 * frequencies.span + (frequencies.aggregation == "growth")
    kinds, kind = np.unique(codes, return_inverse=True)
    each = [_weights_of(code // 2, "growth" if code % 2 else "level") for code in kinds]
    n_weights, n_columns = np.array(list(map(len, each))), loads_on.sum(1)
    weights = np.array([np.pad(x, (0, n_weights.max() - len(x))) for x in each])
    columns = np.argsort(~loads_on, axis=1, kind="stable")[:, : max(n_columns.max(), 1)]
    return Series(
        np.zeros(columns.shape),
        np.ascontiguousarray(columns),
        n_columns,
        kind,
        weights,
        n_weights,
        frequencies.span.astype(np.intp),
        np.zeros(len(kind)),
        np.ones(len(kind)),
        np.ones(len(kind)),
        loads_on.shape[1],
    )


def to_ends(values: Array, lead: Array, n_before: int, n_periods: int) -> Array:
    """Move each value to the end of its span, in a table that starts ``n_before`` periods early."""
    table = np.full((n_periods, values.shape[1]), np.nan)
    for shift in np.unique(lead):
        own = slice(None) if shift == 0 == lead.max() else lead == shift
        table[n_before + shift : n_before + shift + len(values), own] = values[:, own]
    return table


def from_ends(table: Array, lead: Array, n_before: int, n_periods: int) -> Array:
    """The inverse of :func:`to_ends`."""
    values = table[n_before : n_before + n_periods].copy()
    for i in np.flatnonzero(lead):
        values[:, i] = table[n_before + lead[i] :, i][:n_periods]
    return values


def _chosen(aggregation: Any, names: pd.Index) -> dict[int, str]:
    if aggregation is None:
        return {}
    if not isinstance(aggregation, Mapping | pd.Series):
        raise InputError(
            "aggregation must map series to 'growth', 'level' or 'none', as in {'GDP': 'level'}."
        )
    if unknown := [name for name in dict(aggregation) if name not in names]:
        raise InputError(f"aggregation names {listing(unknown)}, which the fit does not have.")
    return {
        names.get_loc(name): one_of(how, f"The aggregation of {quote(name)}", _AGGREGATIONS)
        for name, how in aggregation.items()
    }


def _misfit(values: Array, factors: Array, weights: Array, lead: int) -> Array:
    """A series beside its aggregated factors, by row."""
    summed = np.column_stack([np.convolve(x, weights)[lead:][: len(x)] for x in factors.T])
    design = np.column_stack([np.ones(len(values)), summed])[~np.isnan(values)]
    values = values[~np.isnan(values)]
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def _lead(values: Array, factors: Array, span: int, how: str, line: Timeline) -> int:
    """A value belongs to the calendar's quarter or year, unless the data clearly say otherwise."""
    if not line.months or 12 % (span * line.months):
        return 0
    rows = np.flatnonzero(~np.isnan(values))
    lead = int(span - 1 - line.keys[rows[0]] % span)
    if not lead or not factors.size:
        return lead
    weights, factors = _weights_of(span, how), np.nan_to_num(factors)
    calendar, as_dated = ((_misfit(values, factors, weights, x) ** 2).sum() for x in (lead, 0))
    return 0 if calendar > as_dated * np.exp(_DECISIVE / len(rows)) else lead


def recognise(
    values: Array,
    names: pd.Index,
    line: Timeline,
    factors: Array,
    loads_on: Array,
    aggregation: Any,
) -> tuple[Frequencies, list[str]]:
    """A series is slow if its observations are all whole spans apart, and mostly just one."""
    chosen, seen = _chosen(aggregation, names), ~np.isnan(values)
    span, lead = np.ones(len(names), np.intp), np.zeros(len(names), np.intp)
    how, doubtful = np.full(len(names), "none", object), []
    successive = (seen[1:] & seen[:-1]).sum(0)
    for i in sorted({*np.flatnonzero(2 * successive < seen.sum(0)), *chosen}):
        if chosen.get(i) == "none":
            continue
        rows = np.flatnonzero(seen[:, i])
        steps = np.diff(rows)
        common, usual = int(np.gcd.reduce(steps)), int(np.median(steps))
        clear = common == usual and (len(rows) >= _LEAST_FOR_A_PATTERN or common == 3)
        if 1 < common <= _LONGEST_SPAN and (clear or i in chosen):
            span[i], how[i] = common, chosen.get(i, "growth")
            lead[i] = _lead(values[:, i], factors[:, loads_on[i]], common, how[i], line)
        elif i in chosen:
            t = rows[np.argmax(steps % usual > 0) + 1]
            raise InputError(
                f"Series {quote(names[i])} cannot have the aggregation {quote(chosen[i])}: its "
                f"value at {quote(line.labels[t])} does not fit one value every 2 to "
                f"{_LONGEST_SPAN} periods. Keep one value for each quarter, in the same month of "
                "each, with NaN in the others."
            )
        elif usual > 1 and (steps == usual).mean() > 0.7:
            doubtful.append(names[i])
    notes = []
    if doubtful:
        notes.append(
            warn(
                f"Series {listing(doubtful)} look slower than the panel, but have values out of "
                f"step, too few, or over {_LONGEST_SPAN} periods apart. They count as ordinary "
                "series with gaps."
            )
        )
    if lead.any():
        message = f"Series {listing(names[lead > 0])} have their values before the end of each"
        notes.append(warn(f"{message} quarter or year. Each is taken to cover the whole of it."))
    return Frequencies(span, how, lead), notes + _warn_of_repeats(values, names, line, span)


def _warn_of_repeats(values: Array, names: pd.Index, line: Timeline, span: Array) -> list[str]:
    """A quarterly value copied to its three months would be taken for three pieces of news."""
    if line.months != 1:
        return []
    steps = np.diff(values, axis=0)
    # The values were rebuilt from the fit, so equal ones can differ by rounding.
    moves = np.abs(steps) > 1e-9 * np.fmax.reduce(np.abs(values))
    counts = np.sort([moves[k::3].sum(0) for k in range(3)], axis=0)
    if not (repeated := (span == 1) & (counts[1] == 0) & (counts[2] >= _LEAST_FOR_A_PATTERN)).any():
        return []
    message = f"Series {listing(names[repeated])} repeat each value for three months."
    return [
        warn(f"{message} If they are quarterly, keep the last month's, with NaN in the others.")
    ]
