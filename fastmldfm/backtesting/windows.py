"""Fitting a model again in each window of a panel, in parallel."""

import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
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
from fastmldfm.core.estimate import in_time_order, structure_of
from fastmldfm.core.panel import Panel, as_panel, group_labels
from fastmldfm.core.progress import progress_bar
from fastmldfm.core.schedule import spread
from fastmldfm.fitting import fit
from fastmldfm.kernels.jit import Array
from fastmldfm.risk.targets import panel_behind
from fastmldfm.tables import prepare

_KEPT_SETTINGS = ("center", "scale", "init", "n_starts", "tol", "max_iter", "seed")


@dataclass(frozen=True)
class Recipe:
    """A panel, and the arguments with which ``fit`` is called on a part of it."""

    panel: Panel
    groups: Array | None
    options: dict[str, Any]

    def frame(self, rows: slice) -> pd.DataFrame:
        """A copy of some periods."""
        panel = self.panel
        return pd.DataFrame(panel.values[rows], panel.time[rows], panel.series, copy=True)

    def fit(self, frame: pd.DataFrame) -> xr.Dataset:
        """Series that have not begun in a window are left out of it."""
        options: dict[str, Any] = {"drop_unusable": True} | self.options
        return fit(frame, self.groups, **options)

    def settings(self) -> dict[str, Any]:
        """The options for a result's record, where keys must be text."""
        return {
            name: {str(k): n for k, n in x.items()} if isinstance(x, Mapping) else x
            for name, x in self.options.items()
        }


def recipe_of(data: Any, groups: Any, options: dict[str, Any]) -> Recipe:
    """From a panel and the options of ``fit``, or from a fit, which holds both."""
    if not (isinstance(data, xr.Dataset) and data.attrs.get("kind") == "fit"):
        panel = as_panel(data)
        return Recipe(panel, None if groups is None else group_labels(panel, groups), options)
    if groups is not None:
        raise InputError("A fit has its groups already. Leave groups out, or pass the panel.")
    result = in_time_order(data)
    options = _options_of(result) | options
    time, series = result.indexes["time"], result.indexes["series"]
    panel = Panel(panel_behind(result), time, series, attrs=result.attrs)
    return Recipe(panel, result["group"].values, options)


def _options_of(result: xr.Dataset) -> dict[str, Any]:
    """What was chosen from the data is chosen again, since that choice saw later periods."""
    nodes, settings = structure_of(result).layout.nodes, schema.settings_of(result)["fit"]
    groups = pd.unique(result["group"].values).tolist()
    counts: dict[str, Any] = {"n_global": 0, "n_local": dict.fromkeys(groups, 0), "shared": {}}
    for node in nodes:
        held = tuple(groups[s] for s in sorted(node.groups))
        if len(held) == len(groups):
            counts["n_global"] = node.n_factors
        elif len(held) == 1:
            counts["n_local"][held[0]] = node.n_factors
        else:
            counts["shared"][held] = node.n_factors
    kept = {name: settings[name] for name in _KEPT_SETTINGS}
    return kept | counts | dict.fromkeys(settings["auto"], "auto")


class Schedule(NamedTuple):
    """When forecasts begin, how far back each looks, and where the work runs."""

    start: Any
    window: int | None
    client: Any
    progress: bool

    def origins(self, time: pd.Index, observed: Array) -> Array:
        """The positions of the periods to forecast from, given those that have a target."""
        if self.start is not None:
            first = int(prepare.window(time, self.start, None, None).argmax())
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
