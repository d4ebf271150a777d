"""Logarithms, differences and growth rates, one for each series."""

import numbers
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.clocks import Clock, Pace, needs_calendar
from fastmldfm.tables.job import Job
from fastmldfm.tables.words import loosely

FRED_CODES = "fred_code"
_BLOCK = 2**15
# Spreadsheets keep 15 digits, and arithmetic on the way to a file loses a little more.
_FLOAT_ERROR = 1e-14


class Step(NamedTuple):
    """A logarithm or growth rate or neither, then differences, then a change of unit."""

    first: str = "none"
    n_differences: int = 0
    over_a_year: bool = False
    percent: bool = False
    annualised: bool = False

    @property
    def order(self) -> int:
        """How many times the series is compared with its past."""
        return self.n_differences + (self.first == "growth")


STEPS = {
    "none": Step(),
    "diff": Step("none", 1),
    "log": Step("log"),
    "log-diff": Step("log", 1),
    "growth": Step("growth"),
    # The units of FRED, which central banks' nowcasting models share.
    "lin": Step(),
    "chg": Step("none", 1),
    "ch1": Step("none", 1, over_a_year=True),
    "pch": Step("growth", percent=True),
    "pc1": Step("growth", over_a_year=True, percent=True),
    "pca": Step("growth", percent=True, annualised=True),
    "cch": Step("log", 1, percent=True),
    "cca": Step("log", 1, percent=True, annualised=True),
    # The codes of McCracken and Ng (2016).
    "1": Step(),
    "2": Step("none", 1),
    "3": Step("none", 2),
    "4": Step("log"),
    "5": Step("log", 1),
    "6": Step("log", 2),
    "7": Step("growth", 1),
}


def _name_of(value: Any) -> str:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return f"{value:g}" if is_number else str(value).strip().lower().removesuffix(".0")


def checked_transform(transform: Any, lag: int) -> str | dict[Any, str]:
    """The name of one transformation, or of one for each of some series."""
    by_series = isinstance(transform, Mapping | pd.Series)
    given = dict(transform.items()) if by_series else {None: transform}
    names = {series: _name_of(value) for series, value in given.items()}
    for series, name in names.items():
        if name not in STEPS and (by_series or name != "auto"):
            whose = f"The transform of {quote(series)}" if by_series else "transform"
            choices = ["auto"] * (not by_series) + [x for x in STEPS if not x.isdigit()]
            raise InputError(
                f"{whose} must be one of {listing(choices, 20)}, or a code from 1 to 7, "
                f"not {quote(given[series])}."
            )
    steps = [STEPS.get(name, Step()) for name in names.values()]
    if lag > 1 and not any(step.order and not step.over_a_year for step in steps):
        raise InputError("lag applies to differences and growth. Set transform (--transform) too.")
    return names if by_series else names[None]


def steps_for(transform: str | dict[Any, str], panel: Panel) -> list[Step]:
    """Each series' transformation, from ``transform`` or from the file's own codes."""
    if isinstance(transform, dict):
        steps = [Step()] * len(panel.series)
        for i, name in zip(_positions(list(transform), panel), transform.values(), strict=True):
            steps[i] = STEPS[name]
        return steps
    if transform != "auto" or FRED_CODES not in panel.extras:
        return [STEPS.get(transform, Step())] * len(panel.series)
    names = [_name_of(code) for code in panel.extras[FRED_CODES][1]]
    if unknown := [x for x, name in zip(panel.series, names, strict=True) if name not in STEPS]:
        raise InputError(
            f"Series {listing(unknown)} has no transformation code from 1 to 7. "
            "Correct it, or choose another transform (--transform none)."
        )
    return [STEPS[name] for name in names]


def _positions(keys: list[Any], panel: Panel) -> list[int]:
    """Series by their names, or else by another coordinate or in another case, if that is clear."""
    spellings = [panel.series, *(x for dim, x in panel.extras.values() if dim == "series")]
    found: dict[Any, int] = {}
    for spell in (str, lambda label: loosely(str(label))):
        for labels in spellings:
            places = defaultdict(list)
            for i, label in enumerate(labels if len(found) < len(keys) else ()):
                places[spell(label)].append(i)
            found = {x: places[spell(x)][0] for x in keys if len(places[spell(x)]) == 1} | found
    if absent := [key for key in keys if key not in found]:
        raise InputError(
            f"transform names {listing(absent)}, but the series are {listing(panel.series)}. "
            "Correct or drop the name."
        )
    positions = [found[key] for key in keys]
    if (twice := pd.Index(positions).duplicated()).any():
        name = quote(panel.series[positions[twice.argmax()]])
        raise InputError(f"transform names series {name} twice. Keep one.")
    return positions


def transform_in_place(
    panel: Panel, steps: list[Step], lag: int, frequency: str, inside: Array, job: Job
) -> Array:
    """Overwrite the values. Returns the periods to keep: ``inside``, less any that have no past."""
    if set(steps) == {Step()}:
        return inside
    values, seen = panel.values, ~np.isnan(panel.values)
    clock = Clock(panel.time, frequency, np.asarray(seen.any(1)))
    alike = defaultdict(list)
    for i, step in enumerate(steps):
        alike[step, np.packbits(seen[:, i]).tobytes()].append(i)
    flat, bridged = list[int](), list[int]()
    for (step, _), columns in alike.items():
        pace = _pace(clock, step, seen[:, columns[0]], lag)
        if frequency == "daily" and step.order and not step.over_a_year:
            bridged += columns * _passes_open_days(clock, pace, lag, inside)
        for some in np.array_split(
            columns, min(len(columns) * len(values) // _BLOCK + 1, len(columns))
        ):
            levels = values[:, some]
            changed = _apply(step, pace, _needed(levels, step, pace, inside, panel, some))
            flat += list(some[_flatten(changed, levels, step, pace, inside)])
            if np.isinf(changed).any():
                name = quote(panel.series[some[np.isinf(changed).any(0).argmax()]])
                raise InputError(f"Series {name} overflows when transformed. Change its unit.")
            values[:, some] = changed
    if bridged:
        job.warn(
            f"{listing(panel.series[sorted(bridged)], 4)} lack(s) days that other series have. "
            "These are taken as holidays: the next change spans them."
        )
    if flat:
        names = listing(panel.series[sorted(flat)], 4)
        job.warn(f"Once transformed, {names} is constant but for rounding.")
    everywhere = np.ones(len(values), bool)
    reach = min(
        _first_with_past(step, _pace(clock, step, everywhere, lag), lag) for step in set(steps)
    )
    if not (kept := inside & (np.arange(len(inside)) >= reach)).any():
        raise InputError(
            f"Too few periods for a transformation with lag {lag}. Use a longer sample."
        )
    return kept


def _pace(clock: Clock, step: Step, seen: Array, lag: int) -> Pace:
    pace = clock.pace(seen, None if step.over_a_year else lag)
    if step.annualised and pace.per_year is None and seen.sum() > 1:
        raise needs_calendar(clock.frequency)
    return pace


def _first_with_past(step: Step, pace: Pace, lag: int) -> int:
    if not step.over_a_year:
        return lag * step.order
    return int(np.argmax(np.append(pace.earlier, 0) >= 0))


def _passes_open_days(clock: Clock, pace: Pace, lag: int, inside: Array) -> bool:
    """Whether a daily series' change spans days on which others were observed."""
    rows = np.flatnonzero((pace.earlier >= 0) & inside)
    now, then = (np.searchsorted(clock.open_rows, x) for x in (rows, pace.earlier[rows]))
    return (pace.per_year or 0) * lag >= 260 and bool((now - then > lag).any())


def _needed(
    levels: Array, step: Step, pace: Pace, inside: Array, panel: Panel, columns: Array
) -> Array:
    """The levels that the window draws on, which must allow the step; NaN elsewhere."""
    needed, is_base = inside.copy(), np.zeros(len(inside), bool)
    for _ in range(step.order):
        is_base[pace.earlier[needed & (pace.earlier >= 0)]] = True
        needed |= is_base
    levels = np.where(needed[:, None], levels, np.nan)
    if step.first == "none":
        return levels
    is_positive = step.first == "log" or step.annualised
    impossible = levels <= 0 if is_positive else (levels == 0) & is_base[:, None]
    if impossible.any():
        t, i = np.argwhere(impossible)[0]
        raise InputError(
            f"Series {quote(panel.series[columns[i]])} is {levels[t, i]:g} at "
            f"{quote(panel.time[t])}, where its {step.first} is undefined. Use transform 'diff', "
            "or list the value in na_values."
        )
    return levels


@np.errstate(over="ignore", invalid="ignore")
def _apply(step: Step, pace: Pace, levels: Array) -> Array:
    def before(x: Array) -> Array:
        return np.where(pace.earlier[:, None] >= 0, x[pace.earlier], np.nan)

    power = (pace.per_year or 1) if step.annualised else 1
    if step.first == "growth":
        x = (levels / before(levels)) ** power - 1
    else:
        x = np.log(levels) * power if step.first == "log" else levels
    for _ in range(step.n_differences):
        x = x - before(x)
    return x * 100 if step.percent else x


@np.errstate(all="ignore")
def _flatten(changed: Array, levels: Array, step: Step, pace: Pace, inside: Array) -> Array:
    """Make constant the columns whose changes differ only as the levels were rounded."""
    high, low = np.fmax.reduce(changed[inside]), np.fmin.reduce(changed[inside])
    spread, middle = high - low, (high + low) / 2
    size = np.fmax.reduce(np.abs(levels))
    gain = 2.0 ** (step.order + 1) * (100 if step.percent else 1)
    gain *= (pace.per_year or 1) if step.annualised else 1
    noise = gain * _FLOAT_ERROR * (size if step.first == "none" else 1 + np.abs(np.log(size)))
    is_flat = (spread > 0) & (spread <= noise) & (step.order > 0)
    # Digits dropped in print count only for a steady change: a rate that moves in steps of its
    # last digit does vary.
    is_steady = (spread <= 0.01 * np.abs(middle)) & ((~np.isnan(changed[inside])).sum(0) >= 12)
    for i in np.flatnonzero(is_steady & (spread > noise) & (step.order > 0)):
        x = np.abs(levels[~np.isnan(levels[:, i]), i])
        error = _printing_error(x) / (1 if step.first == "none" else x)
        is_flat[i] = spread[i] <= 1.1 * gain * error.max()
    middle[np.abs(middle) <= noise] = 0
    changed[:, is_flat] = np.where(np.isnan(changed[:, is_flat]), np.nan, middle[is_flat])
    return is_flat


def _printing_error(sizes: Array) -> Array:
    """Half the last place, if the numbers were cut to so many decimals or significant digits."""
    written = [Decimal(repr(x)).normalize().as_tuple() for x in sizes.tolist()]
    last_place = min(0, *(int(x.exponent) for x in written))
    n_digits = max(len(x.digits) for x in written)
    places = np.maximum(last_place, np.floor(np.log10(sizes)) + 1 - max(n_digits, 6))
    single = np.spacing(sizes.astype(np.float32)) * (sizes.astype(np.float32) == sizes).all()
    return np.maximum(10.0**places, single) / 2
