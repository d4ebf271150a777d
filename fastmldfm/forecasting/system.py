"""A result of ``dynamics`` as plain arrays, and the vintages of data that it takes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.estimate import in_time_order, require_whole, structure_of
from fastmldfm.core.memory import require_memory
from fastmldfm.core.panel import Panel, as_panel
from fastmldfm.core.variables.of_forecasts import DYNAMICS
from fastmldfm.forecasting.frequencies import Frequencies, from_ends, series_of, to_ends
from fastmldfm.forecasting.motion import Motion
from fastmldfm.forecasting.smoother import Smoothed, cells_of, presample, smooth
from fastmldfm.forecasting.timeline import UNDATED, Timeline, timeline_of
from fastmldfm.inference.project import in_fitted_order
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.measurement import Series


class Vintage(NamedTuple):
    """Data by (time, series) in their own units, and the first row in which each series is due."""

    values: Array
    line: Timeline
    phase: Array


@dataclass(frozen=True)
class System:
    """A model's parameters. The smoother takes data less ``origin``, over ``scale``."""

    model: xr.Dataset
    series: Series
    motion: Motion
    lead: Array
    origin: Array
    scale: Array

    def array(self, name: str) -> Array:
        """One of the model's variables."""
        return np.ascontiguousarray(schema.array(self.model, name, "dynamics"))

    def smooth(self, values: Array, n_periods: int) -> Smoothed:
        """Condition on data, over so many periods from their first."""
        skip = presample(self.series)
        length = max(skip + n_periods + self.lead.max(), self.motion.n_lags)
        require_memory(
            120.0 * length * len(self.lead),
            f"Forecasting {len(self.lead):,} series over {n_periods:,} periods",
            "Use fewer periods or steps.",
        )
        table = to_ends((values - self.origin) / self.scale, self.lead, skip, length)
        return smooth(cells_of(table), self.series, self.motion)

    def in_rows(self, table: Array, n_periods: int) -> Array:
        """A table of the smoother's, with each value back in the row that the data give it."""
        return from_ends(table, self.lead, presample(self.series), n_periods)

    def vintage(self, data: Any, name: str) -> Vintage:
        """Match data to the model by name and by frequency; ``None`` is the fitted panel."""
        fitted, line = self.array("panel"), timeline_of(self.model.indexes["time"], "the model")
        phase = np.isnan(fitted).argmin(0) % self.series.span
        if data is None:
            return Vintage(fitted, line, phase)
        panel = as_panel(data)
        values, own = self._matched(panel, name), timeline_of(panel.time, name, line)
        if own.frequency != line.frequency and UNDATED not in (own.frequency, line.frequency):
            raise InputError(
                f"The frequency of {name} is {own.frequency}, and the model's is "
                f"{line.frequency}. Pass {line.frequency} data, or fit the model to these."
            )
        seen = ~np.isnan(values)
        if own.months and line.months:
            phase = (phase + line.keys[0] - own.keys[0]) % self.series.span
        else:
            phase = np.where(seen.any(0), seen.argmax(0), phase) % self.series.span
        vintage = Vintage(values, own, phase)
        if (stray := seen & ~self.due(vintage, len(values))).any():
            t, i = np.argwhere(stray)[0]
            raise InputError(
                f"Series {quote(self.model.indexes['series'][i])} has another frequency in {name} "
                f"than in the model, or other dates: its value at {quote(own.labels[t])} is out of "
                f"step with one every {self.series.span[i]} periods. Place its values as in the "
                "fitted data."
            )
        return vintage

    def due(self, vintage: Vintage, n_periods: int) -> Array:
        """The cells in which each series has its values, by (time, series)."""
        due, span = np.ones((n_periods, len(self.lead)), bool), self.series.span
        slow = span > 1
        due[:, slow] = np.arange(n_periods)[:, None] % span[slow] == vintage.phase[slow]
        return due

    def _matched(self, panel: Panel, name: str) -> Array:
        """A series that is absent or unknown may have been misspelt, so neither is let pass."""
        names = self.model.indexes["series"]
        if panel.named and not panel.series.equals(names):
            dropped = schema.settings_of(self.model)["fit"]["dropped"].values()
            ignored = {str(label) for labels in dropped for label in labels}
            known = panel.series.isin(names)
            faults = {
                "lacks the series": list(names[~names.isin(panel.series)]),
                "has the unknown series": [
                    x for x in panel.series[~known] if str(x) not in ignored
                ],
            }
            if said := [f"{fault} {listing(labels)}" for fault, labels in faults.items() if labels]:
                raise InputError(
                    f"{name} {', and '.join(said)}. A vintage needs the model's series and no "
                    "others; give one that has no data a column of NaN."
                )
            panel = panel.select(known)
        return in_fitted_order(self.model, panel, name)[0]


def parameter_labels(result: xr.Dataset, n_lags: int) -> dict[str, pd.Index]:
    """The dimensions that a model adds to its fit."""
    n_terms = max(schema.array(result, "loads_on").sum(1).max(), 1) + 2
    lags, terms = pd.Index(np.arange(1, n_lags + 1)), pd.Index(np.arange(n_terms))
    square = {"factor_2": result.indexes["factor"], "lag_2": lags, "term_2": terms}
    return {"lag": lags, "term": terms} | square


def system_of(model: xr.Dataset) -> System:
    """The arrays behind a result of ``dynamics``."""
    needed = [*DYNAMICS, "loads_on", "center", "scale"]
    if isinstance(model, xr.Dataset) and "transition" not in model and "loadings" in model:
        raise InputError("This fit has no law of motion yet. Pass dynamics(result).")
    schema.require(model, "dynamics", needed, "dynamics")
    structure_of(model)
    require_whole(model, ("time",))
    model = in_time_order(model)
    part = {name: schema.array(model, name, "dynamics") for name in needed}
    n_lags = schema.settings_of(model)["dynamics"]["n_lags"]
    for dim, labels in parameter_labels(model, n_lags).items():
        if not labels.equals(model.indexes.get(dim)):
            raise InputError(f"The model was changed along '{dim}'. Pass it as dynamics gave it.")
    frequencies = Frequencies(*(part[name] for name in Frequencies._fields))
    series = series_of(frequencies, part["loads_on"])
    series = series._replace(
        loadings=np.take_along_axis(part["dynamic_loadings"], series.columns, 1).copy(),
        ar=part["noise_ar"].copy(),
        variance=part["noise_variance"].copy(),
        pooled=part["pooled_variance"].copy(),
    )
    motion = Motion(np.hstack(part["transition"][::-1]), part["shock_covariance"])
    origin = part["center"] + part["scale"] * part["intercept"]
    return System(model, series, motion, frequencies.lead, origin, part["scale"])
