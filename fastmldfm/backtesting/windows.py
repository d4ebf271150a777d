"""Fitting a model again in each window of a panel, in parallel."""

import re
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    quote,
    warn,
)
from fastmldfm.core.progress import progress_bar
from fastmldfm.core.schedule import spread
from fastmldfm.kernels.jit import Array
from fastmldfm.risk.alignment import local_dates
from fastmldfm.tables import prepare


class Schedule(NamedTuple):
    """When forecasts begin, how far back each looks, and where the work runs."""

    start: Any
    window: int | None
    client: Any
    progress: bool

    def origins(self, time: pd.Index, observed: Array) -> Array:
        """The positions of the periods to forecast from, given those that have a target."""
        if self.start is not None:
            dates = local_dates(time)
            later = prepare.window(time if dates is None else dates, self.start, None, None)
            first = int(later.argmax())
        elif self.window:
            first = int(observed.argmax()) + self.window - 1
        else:
            first = int(np.median(np.flatnonzero(observed)))
        if first >= len(time):
            raise InputError(
                f"window={self.window:,} is longer than the {len(time) - observed.argmax():,} "
                "periods from the target's first. Use a shorter one."
            )
        return np.arange(first, len(time))


def window_ending(origin: int, length: int | None) -> slice:
    """The periods that a forecast from ``origin`` may use."""
    return slice(max(origin + 1 - length, 0) if length else 0, origin + 1)


class Replayed(NamedTuple):
    """What one window gave, and the warnings of its fit."""

    values: Array
    notes: list[str]
    converged: bool

    @classmethod
    def of(cls, values: Array, result: xr.Dataset) -> "Replayed":
        """With the record of a fit, or of a result that holds one."""
        notes = [note for step in schema.warnings_of(result).values() for note in step]
        return cls(values, notes, bool(result["converged"]))


class Findings(NamedTuple):
    """The parts of a backtest's result."""

    values: dict[str, Any]
    coords: dict[str, Any]
    settings: dict[str, Any]
    notes: list[str]


def _attempt(job: tuple[Callable[[Any, int], Replayed], Any], origin: int) -> Replayed | InputError:
    """An error comes back as a value, so that the caller can say which window it is from."""
    task, plan = job
    try:
        return task(plan, origin)
    except InputError as error:
        return error


def replay(
    task: Callable[[Any, int], Replayed],
    plan: Any,
    origins: Array,
    time: pd.Index,
    schedule: Schedule,
) -> tuple[Array, list[str]]:
    """The values of ``task(plan, origin)`` for each origin, and the windows' warnings in brief."""
    found = {}
    with (
        warnings.catch_warnings(),
        progress_bar("Windows", len(origins), 0, schedule.progress) as advance,
        closing(spread(_attempt, (task, plan), origins.tolist(), schedule.client)) as finished,
    ):
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        for origin, outcome in finished:
            if isinstance(outcome, InputError):
                raise InputError(
                    f"In the window that ends at {quote(time[origin])}: {outcome} If that window "
                    "is too short, choose a later start or a longer window."
                )
            found[origin] = outcome
            advance(1)
    windows = [found[origin] for origin in origins]
    return np.stack([x.values for x in windows]), _sum_up(windows, time[origins])


def _sum_up(windows: list[Replayed], ends: pd.Index) -> list[str]:
    """One warning for each kind, which its first words tell apart."""
    kinds: dict[str, dict[int, str]] = {}
    for n, window in enumerate(windows):
        for note in window.notes:
            kinds.setdefault(" ".join(re.findall(r"[A-Za-z]+", note)[:3]), {})[n] = note
    notes = []
    for said in kinds.values():
        last = max(said)
        stalled = "converge" in said[last] and not windows[last].converged
        message = f"In {len(said):,} of {len(windows):,} windows, last at {quote(ends[last])}:"
        notes.append(
            warn(f"{message} {said[last]}", ConvergenceWarning if stalled else DataWarning)
        )
    return notes
