"""The public ``at_risk``: growth at risk, and growth in stress."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, number_between, warn
from fastmldfm.core.estimate import in_time_order, mse_of
from fastmldfm.core.restore import panel_behind, was_moved
from fastmldfm.inference import regions
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.risk.alignment import Alignment, align
from fastmldfm.risk.quantile_model import QUANTILES, QuantileModel, Question, densities
from fastmldfm.risk.targets import as_target

_SLIGHT = 0.05


@single_threaded_blas()
def at_risk(
    result: xr.Dataset,
    target: Any,
    *,
    horizon: int = 1,
    n_lags: int = 1,
    quantiles: Sequence[float] = QUANTILES,
    risk: float = 0.05,
    stress: float | None = 0.95,
    method: str = "calibrated",
) -> xr.Dataset:
    """Forecast the distribution of a target from the factors, as they are and under stress.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`infer`, or a selection of its periods or factors.
    target : label, Series, DataArray or array
        A series of the panel by name, or values with NaN in their gaps. Values are matched by
        date, and by position if they have no labels. For a less frequent target, such as a
        quarterly one, the factors are averaged over each of its periods.
    horizon : int
        How many of the target's periods ahead the outcome lies.
    n_lags : int
        How many of the target's latest values are regressors; zero is allowed.
    quantiles : sequence of float
        At least four levels.
    risk : float
        The level of the value at risk. Above 0.5, the upper tail is the bad one.
    stress : float or None
        Coverage of the region on whose edge the stressed factors lie. None gives the baseline
        alone, for which the result of :func:`fit` will do.
    method : {"calibrated", "plain"}
        Quantiles that keep their level out of sample, or the regressions as published.

    Returns
    -------
    xarray.Dataset
        ``time`` is the period in which a forecast is made, so the last row is a true forecast.
        ``scenario`` is ``"baseline"`` or ``"stressed"``. By both come the sorted quantiles
        ``predicted``; the ``location``, ``scale``, ``shape`` and ``dof`` that :class:`SkewT`
        takes; ``value_at_risk``; and ``shortfall``, which is infinite where ``dof`` is 1. All are
        NaN where a regressor is. With them come ``coefficients``, ``coefficients_se``,
        ``calibrated_coefficients``, ``factors``, ``stressed_factors``, ``outcome``, ``n_used``
        and ``n_dropped``.

    Raises
    ------
    InputError
        If the target does not overlap the factors, is constant, or is too short.

    Notes
    -----
    The quantile of :math:`y_{t+h}` at level τ is
    :math:`\\mu_\\tau + \\phi_\\tau y_t + \\beta_\\tau' F_t`, and a skew-t is fitted to each
    period's quantiles by least squares [1]_. Stress moves :math:`F_t` to the point of its
    confidence ellipsoid that is worst for the quantile at ``risk`` [2]_.
    ``docs/risk-methods.md`` describes the calibration and the standard errors.

    References
    ----------
    .. [1] Adrian, Boyarchenko and Giannone (2019), "Vulnerable growth".
    .. [2] González-Rivera, Rodríguez-Caballero and Ruiz (2024), "Expecting the unexpected:
       stressed scenarios for economic growth".
    """
    question = Question.checked(horizon, n_lags, quantiles, risk, method)
    schema.require(result, "fit", ["factors"], "fit")
    if stress is not None:
        stress = number_between(stress, "stress", 0, 1)
        if "mse" not in result:
            raise InputError(
                "The fit has no confidence regions to stress the factors in. Call infer on it "
                "first, or pass stress=None (--stress none)."
            )
    if not result.sizes["time"] or not result.indexes["time"].is_unique:
        raise InputError("The result has no periods, or repeats some. Select each period once.")
    moved, result = was_moved(result), in_time_order(result)
    time, series = result.indexes["time"], result.indexes.get("series", pd.Index([]))
    given = as_target(target, time, series, lambda i: panel_behind(result, [i])[:, 0], moved)
    aligned = align(time, given)
    model = QuantileModel(aligned, aligned.averaged(schema.array(result, "factors")), question)
    coords = {"time": aligned.time, **schema.coords_along(result, "factor")}
    values = _regression_values(model) | {"outcome": aligned.target(question.horizon)}
    scenarios = {"baseline": model.factors}
    if stress is not None:
        worst = _stressed(result, aligned, model, stress)
        scenarios["stressed"] = values["stressed_factors"] = worst
    predictions = np.stack([model.predict(factors) for factors in scenarios.values()])
    notes = _warn_of_doubts(aligned, model, predictions[0])
    found, doubts = densities(predictions, question)
    doubts += _warn_of_relief(aligned, found, question)
    lags = [f"target[t{-lag or ''}]" for lag in range(question.n_lags)]
    coords |= {
        "scenario": schema.fixed_labels(tuple(scenarios)),
        "quantile": pd.Index(question.quantiles),
        "term": schema.labels(["intercept", *lags, *result.indexes["factor"]]),
    }
    settings = {"target": given.name, "alignment": aligned.how, "stress": stress}
    return schema.new_dataset(
        "risk",
        values | found,
        coords,
        schema.settings_of(result) | {"at_risk": settings | asdict(question)},
        schema.warnings_of(result) | {"at_risk": notes + doubts},
    )


def _regression_values(model: QuantileModel) -> dict[str, Any]:
    question, regressions = model.question, model.regressions
    values = {
        "coefficients": regressions.coefficients[question.asked],
        "coefficients_se": regressions.standard_errors(question.horizon)[question.asked],
        "factors": model.factors,
        "n_used": model.n_used,
        "n_dropped": model.n_dropped,
    }
    if question.method == "calibrated":
        values["calibrated_coefficients"] = model.coefficients[question.asked]
    return values


def _stressed(result: xr.Dataset, aligned: Alignment, model: QuantileModel, level: float) -> Array:
    """The mean of several periods' MSEs bounds that of their mean, however their errors relate."""
    if not model.exposures.any():
        return model.factors
    names = result.indexes["factor"]
    values = {"factors": model.factors, "mse": aligned.averaged(mse_of(result))}
    region = schema.new_dataset(
        "fit", values, {"time": aligned.time, "factor": names, "factor_2": names}, {}
    )
    points = schema.array(regions.stress(region, model.exposures, level), "point", "stress")
    return points[int(model.question.upper)]


def _warn_of_relief(aligned: Alignment, found: dict[str, Array], question: Question) -> list[str]:
    """Stress is worst for one regression, and the value at risk rests on them all."""
    baseline, stressed = found["value_at_risk"][[0, -1]] * (-1 if question.upper else 1)
    if not (milder := stressed > baseline + _SLIGHT * found["scale"][0]).any():
        return []
    message = (
        f"Stress makes the value at risk milder in {milder.sum():,} period(s), such as "
        f"{listing(aligned.time[milder][-3:])}, because the quantiles' slopes disagree. Use the "
        "baseline there, or fewer factors."
    )
    return [warn(message)]


def _trends(values: Array) -> bool:
    """Whether the squared steps sum to less than the variance; a random walk's are six times it."""
    values = (values - values.mean()) / np.ptp(values)
    return bool((np.diff(values) ** 2).sum() < values.var())


def _warn_of_doubts(aligned: Alignment, model: QuantileModel, predictions: Array) -> list[str]:
    notes, blank = [], np.isnan(predictions[:, 0])
    if model.n_dropped:
        missing = (np.isnan(aligned.target(0)).sum(), np.isnan(model.factors).any(1).sum())
        message = (
            f"Gaps dropped {model.n_dropped:,} period(s) from the regressions, leaving "
            f"{model.n_used:,}: the target lacks {missing[0]:,} of the factors' periods, and a "
            f"factor is unknown in {missing[1]:,}."
        )
        notes.append(warn(message))
    if blank[-1]:
        latest = np.flatnonzero(~blank)[-1]
        message = (
            f"There is no forecast in {listing(aligned.time[latest + 1 :], 3)}, where a factor or "
            "a lag of the target is missing. If the target is not yet published, n_lags=0 does "
            "without it."
        )
        notes.append(warn(message))
    if _trends(model.regressions.y):
        message = (
            "The target trends like a level, so its past says little of its next values. Pass its "
            "growth (--target-transform cca) or its changes."
        )
        notes.append(warn(message))
    risk = model.question.risk
    if min(risk, 1 - risk) * (model.n_used + 1) < 1:
        message = (
            f"{model.n_used:,} periods are too few to hold an outcome as rare as risk={risk:g}, "
            "so the value at risk is an extrapolation. Use a longer sample or a milder level."
        )
        notes.append(warn(message))
    return notes
