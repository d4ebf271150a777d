"""The backtest of growth at risk."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.backtesting import scores
from fastmldfm.backtesting.recipe import Recipe
from fastmldfm.backtesting.windows import (
    Findings,
    Replayed,
    Schedule,
    replay,
    window_ending,
)
from fastmldfm.core import schema
from fastmldfm.core.errors import InputError
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.risk.alignment import Alignment, align
from fastmldfm.risk.distribution import chance_below
from fastmldfm.risk.quantile_model import QuantileModel, Question, densities
from fastmldfm.risk.regression import pinball
from fastmldfm.risk.targets import as_target


class _Plan(NamedTuple):
    recipe: Recipe
    aligned: Alignment
    question: Question
    window: int | None


@single_threaded_blas()
def _quantiles_from(plan: _Plan, origin: int) -> Replayed:
    """The model's quantiles, and those of the target's history in the same window."""
    periods, aligned = window_ending(origin, plan.window), plan.aligned
    inside = np.flatnonzero((aligned.period_of >= periods.start) & (aligned.period_of <= origin))
    rows = slice(inside[0], inside[-1] + 1)
    result = plan.recipe.fit(plan.recipe.frame(rows))
    factors = aligned.averaged(schema.array(result, "factors"), rows)
    model = QuantileModel(aligned, factors, plan.question, periods)
    history = np.nanquantile(aligned.target(0)[periods], plan.question.levels, method="weibull")
    return Replayed.of(np.stack([model.predict(model.factors)[-1], history]), result)


def backtest_quantiles(
    recipe: Recipe, target: Any, question: Question, schedule: Schedule
) -> Findings:
    """Forecast from each period in which the target's lags are known, and score the forecasts."""
    panel = recipe.panel
    given = as_target(target, panel.time, panel.series, lambda i: panel.values[:, i], panel.moved)
    aligned = align(panel.time, given)
    origins = schedule.origins(aligned.time, ~np.isnan(aligned.target(0)))
    for lag in range(min(question.n_lags, len(aligned.time))):
        origins = origins[~np.isnan(aligned.target(-lag)[origins])]
    outcome = aligned.target(question.horizon)[origins]
    _check_outcomes(outcome)
    plan = _Plan(recipe, aligned, question, schedule.window)
    found, notes = replay(_quantiles_from, plan, origins, aligned.time, schedule)
    _check_outcomes(outcome + found[:, 0, 0])
    values, doubts = densities(found[:, 0], question)
    values |= {"benchmark": found[:, 1, question.asked], "outcome": outcome}
    values |= _scores(values, question, aligned.ticks[origins])
    coords = {"time": aligned.time[origins], "quantile": pd.Index(question.quantiles)}
    settings = {"target": given.name, "alignment": aligned.how} | asdict(question)
    return Findings(values, coords, settings, notes + doubts)


def _check_outcomes(outcomes: Array) -> None:
    if np.isnan(outcomes).all():
        raise InputError(
            "No forecast can be scored: from start on, no period has its factors, the target's "
            "lags and an outcome. Start earlier, or use a shorter horizon or fewer lags."
        )


def _scores(values: dict[str, Array], question: Question, ticks: Array) -> dict[str, Any]:
    outcome, bound = values["outcome"], values["value_at_risk"]
    scored, horizon = ~np.isnan(outcome + bound), question.horizon
    breach = np.where(scored, outcome > bound if question.upper else outcome < bound, np.nan)
    pit = chance_below(outcome, *(values[x] for x in ("location", "scale", "shape", "dof")))
    errors = [(outcome[:, None] - values[name])[scored] for name in ("predicted", "benchmark")]
    loss, other = (pinball(x, np.array(question.quantiles)) for x in errors)
    chance = min(question.risk, 1 - question.risk)
    return {
        "breach": breach,
        "pit": pit,
        "n_scored": scored.sum(),
        "breach_rate": breach[scored].mean(),
        "breach_pvalue": scores.breach_pvalue(breach[scored], chance, ticks[scored], horizon),
        "pit_pvalue": scores.uniform_pvalue(pit[scored], ticks[scored], horizon),
        "share_below": (errors[0] < 0).mean(0),
        "score": loss.mean(0),
        "benchmark_score": other.mean(0),
        "score_pvalue": [scores.equal_loss_pvalue(x, horizon - 1) for x in (loss - other).T],
    }
