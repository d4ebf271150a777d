"""The backtest of nowcasts and forecasts, on vintages cut from one panel."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.backtesting.own_history import autoregression
from fastmldfm.backtesting.recipe import Recipe
from fastmldfm.backtesting.scores import equal_loss_pvalue
from fastmldfm.backtesting.windows import (
    Findings,
    Replayed,
    Schedule,
    replay,
    window_ending,
)
from fastmldfm.core.errors import InputError, listing, number_between, quote, warn, whole_number
from fastmldfm.forecasting.model import dynamics
from fastmldfm.forecasting.predict import forecast
from fastmldfm.forecasting.timeline import timeline_of
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.risk.targets import position_of

_FROM_THE_MODEL = ("predicted", "lower", "upper")


class _Plan(NamedTuple):
    recipe: Recipe
    targets: Array
    delays: Array
    horizon: int
    window: int | None
    level: float
    options: dict[str, Any]


def _vintage(plan: _Plan, origin: int) -> pd.DataFrame:
    """What had been published by the end of a period."""
    frame = plan.recipe.frame(window_ending(origin, plan.window))
    return frame.mask(np.arange(len(frame))[::-1, None] < plan.delays)


@single_threaded_blas()
def _forecasts_from(plan: _Plan, origin: int) -> Replayed:
    """The forecast, its band and the benchmark, by target."""
    vintage = _vintage(plan, origin)
    published = np.flatnonzero(vintage.notna().any(axis=1))
    result = plan.recipe.fit(vintage.iloc[: published[-1] + 1] if len(published) else vintage)
    options, left_out = (
        dict(plan.options),
        vintage.columns.difference(result.indexes["series"], sort=False),
    )
    if isinstance(how := options.get("aggregation"), Mapping | pd.Series):
        options["aggregation"] = {name: x for name, x in how.items() if name not in left_out}
    model = dynamics(result, **options)
    ahead = forecast(model, vintage, steps=plan.horizon, level=plan.level).isel(time=-1)
    columns = ahead.indexes["series"].get_indexer(vintage.columns[plan.targets])
    found = [np.where(columns < 0, np.nan, ahead[name].values[columns]) for name in _FROM_THE_MODEL]
    row = len(vintage) - 1 + plan.horizon
    benchmark = [autoregression(x, row) for x in vintage.to_numpy()[:, plan.targets].T]
    return Replayed.of(np.array([*found, benchmark]), model)


def _delays(lags: Any, series: pd.Index) -> Array:
    if not hasattr(lags, "items"):
        return np.full(len(series), whole_number(0 if lags is None else lags, "publication_lags"))
    given = dict(lags.items())
    if unknown := [name for name in given if name not in series]:
        raise InputError(
            f"publication_lags names {listing(unknown)}, which the panel lacks. Its series are "
            f"{listing(series, 5)}."
        )
    return np.array(
        [whole_number(given.get(x, 0), f"The publication lag of {quote(x)}") for x in series]
    )


def _targets(target: Any, series: pd.Index) -> Array:
    if target is None:
        return np.arange(len(series))
    names = [target] if np.isscalar(target) or isinstance(target, tuple) else target
    if not isinstance(names, list | pd.Index | np.ndarray) or not len(names):
        raise InputError(
            "For forecasts, target is the name of a series in the panel, or a list of names. "
            "Add the target's values to the panel."
        )
    return pd.unique(np.array([position_of(name, series) for name in names]))


def backtest_forecasts(
    recipe: Recipe,
    target: Any,
    horizon: Any,
    publication_lags: Any,
    options: dict[str, Any],
    schedule: Schedule,
) -> Findings:
    """Forecast from each period that has an outcome still to be published, and score."""
    panel, horizon = recipe.panel, whole_number(horizon, "horizon")
    timeline_of(panel.time, "the panel")  # No window holds the last outcome's period.
    level = number_between(options.pop("level", 0.95), "level", 0, 1)
    targets, delays = _targets(target, panel.series), _delays(publication_lags, panel.series)
    known = (delays[targets] == 0) & (horizon == 0)
    if known.all() or (known.any() and target is not None):
        raise InputError(
            f"At horizon 0, {listing(panel.series[targets[known]], 4)} would be published "
            "already. Give publication_lags, or a horizon of at least 1."
        )
    targets = targets[~known]
    outcomes = pd.DataFrame(panel.values[:, targets]).shift(-min(horizon, len(panel.time)))
    observed = np.isfinite(panel.values[:, targets]).sum(1) > 0
    origins = schedule.origins(panel.time, observed) if observed.any() else np.arange(0)
    origins = origins[outcomes.notna().any(axis=1).to_numpy()[origins]]
    if not len(origins):
        raise InputError(
            "No forecast can be scored: from start on, the target has no outcome. Start earlier, "
            "or use a shorter horizon."
        )
    plan = _Plan(recipe, targets, delays, horizon, schedule.window, level, options)
    found, notes = replay(_forecasts_from, plan, origins, panel.time, schedule)
    values = dict(zip((*_FROM_THE_MODEL, "benchmark"), found.swapaxes(0, 1), strict=True))
    values["outcome"] = outcomes.to_numpy()[origins]
    values |= _scores(values, origins, horizon + delays[targets])
    series = panel.series[targets]
    if (unscored := values["n_scored"] == 0).any():
        message = f"No forecast of {listing(series[unscored])} has an outcome, so the scores"
        notes.append(warn(f"{message} are NaN there."))
    late = {str(name): int(d) for name, d in zip(panel.series, delays, strict=True) if d}
    lags = late if hasattr(publication_lags, "items") else int(delays[0])
    settings = {"horizon": horizon, "level": level, "publication_lags": lags, "dynamics": options}
    return Findings(values, {"time": panel.time[origins], "series": series}, settings, notes)


def _scores(values: dict[str, Array], origins: Array, reaches: Array) -> dict[str, Array]:
    """``reaches`` is how far each series' outcome lies past its last published period."""
    outcome = values["outcome"]
    errors, others = outcome - values["predicted"], outcome - values["benchmark"]
    inside = (values["lower"] <= outcome) & (outcome <= values["upper"])
    scored = ~np.isnan(errors + others)
    table = np.full((4, outcome.shape[1]), np.nan)
    for i in np.flatnonzero(scored.any(0)):
        rows = scored[:, i]
        loss, other = errors[rows, i] ** 2, others[rows, i] ** 2
        spacing = max(np.gcd.reduce(np.diff(origins[rows])), 1)
        table[:, i] = (
            inside[rows, i].mean(),
            np.sqrt(loss.mean()),
            np.sqrt(other.mean()),
            equal_loss_pvalue(loss - other, (reaches[i] - 1) // spacing),
        )
    names = ("coverage", "score", "benchmark_score", "score_pvalue")
    return dict(zip(names, table, strict=True)) | {"n_scored": scored.sum(0)}
