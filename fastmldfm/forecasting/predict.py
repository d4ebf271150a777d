"""The public ``forecast``: gaps, the ragged edge and future periods, with bands."""

import numbers
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, number_between, warn, whole_number
from fastmldfm.core.panel import check_size
from fastmldfm.forecasting.horizon import slope_variances
from fastmldfm.forecasting.smoother import Smoothed, presample
from fastmldfm.forecasting.system import System, Vintage, system_of
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas

# Standard deviations, of a series and of the factors' shocks together, that no ordinary data reach.
_FAR_VALUE, _FAR_SHOCKS = 15.0, 5.0
_RECENT_PERIODS = 6


@single_threaded_blas()
def forecast(
    model: xr.Dataset, data: Any = None, *, steps: int = 0, level: float = 0.95
) -> xr.Dataset:
    """Fill the gaps and the ragged edge of a panel, and forecast it, with bands.

    Parameters
    ----------
    model : xarray.Dataset
        From :func:`dynamics`. It is not estimated again.
    data : array, DataFrame or DataArray, optional
        A vintage: the model's series, matched by name, at the model's frequency and in the fitted
        units, with NaN where nothing is known. It needs its history, since nothing else is used.
        By default the fitted panel.
    steps : int
        Periods to add after the last row of ``data``.
    level : float
        Coverage of the bands.

    Returns
    -------
    xarray.Dataset
        ``predicted``, ``lower``, ``upper`` and ``standard_error`` by (time, series) in the data's
        units, and ``factors``, ``factors_lower`` and ``factors_upper`` by (time, factor). An
        ``observed`` cell is its own prediction. A quarterly series is ``due`` in the rows where
        the data hold it; the rows between have its value for the rolling three months.

    Raises
    ------
    InputError
        If ``data`` has other series, another frequency or irregular dates.

    Notes
    -----
    Each value is a conditional mean given all of ``data``, from the Kalman smoother. Its variance
    is the smoother's, plus the delta method's for the errors in the series' own parameters and,
    from the last period in which most series are observed, in the factors' autoregression. The
    band uses Student's t, for the error in the variance itself.
    """
    system = system_of(model)
    if isinstance(data, numbers.Integral):
        raise InputError(f"The second argument is the data. To look ahead, write steps={data}.")
    steps, level = whole_number(steps, "steps"), number_between(level, "level", 0, 1)
    vintage = system.vintage(data, "data")
    n_periods, skip = len(vintage.values) + steps, presample(system.series)
    check_size(n_periods, len(system.scale))
    line, smoothed = vintage.line.extended(steps), system.smooth(vintage.values, n_periods)
    means, variances, factor_variances = _with_parameter_errors(system, smoothed)
    known = np.pad(vintage.values, ((0, steps), (0, 0)), constant_values=np.nan)
    observed = ~np.isnan(known)
    predicted = system.origin + system.scale * system.in_rows(means, n_periods)
    np.copyto(predicted, known, where=observed)
    errors = system.scale * np.sqrt(system.in_rows(variances, n_periods))
    errors[observed] = 0.0
    reach = errors * stdtrit(system.array("equation_dof"), 0.5 + level / 2)
    settings = schema.settings_of(system.model)
    factors = smoothed.factors[skip : skip + n_periods]
    factor_reach = np.sqrt(factor_variances[skip : skip + n_periods])
    factor_reach *= stdtrit(settings["dynamics"]["n_periods"], 0.5 + level / 2)
    values = {
        "predicted": predicted,
        "lower": predicted - reach,
        "upper": predicted + reach,
        "standard_error": errors,
        "observed": observed,
        "due": system.due(vintage, n_periods),
        "factors": factors,
        "factors_lower": factors - factor_reach,
        "factors_upper": factors + factor_reach,
    }
    coords = {"time": line.labels, **schema.coords_along(system.model, "series", "factor")}
    settings["forecast"] = {"steps": steps, "level": level}
    notes = {"forecast": _warn_of_extremes(system, vintage, factors)}
    return schema.new_dataset(
        "forecast", values, coords, settings, schema.warnings_of(system.model) | notes
    )


def _with_parameter_errors(system: System, smoothed: Smoothed) -> tuple[Array, Array, Array]:
    """Where most series are observed, they pin the factors down whatever their autoregression."""
    means, variances, of_factors = smoothed.predictions(system.array("equation_covariance"))
    counts = (~np.isnan(smoothed.cells.values)).sum(1)
    start = len(counts) - int(np.argmax(2 * counts[::-1] > counts.max())) if counts.any() else 0
    if start < len(counts):
        size = system.motion.slopes.shape[1]
        leverage = system.array("transition_leverage")[::-1, :, ::-1].reshape(size, size)
        n_sample = schema.settings_of(system.model)["dynamics"]["n_periods"]
        added = slope_variances(
            system.motion, leverage, n_sample, smoothed.factors, start, system.series
        )
        variances[start:] += added[0]
        of_factors[start:] += added[1]
    return means, variances, of_factors


def _warn_of_extremes(system: System, vintage: Vintage, factors: Array) -> list[str]:
    """The model is linear, so it carries a recent extreme forward at its full size."""
    motion, series, rows = system.motion, system.series, ~np.isnan(vintage.values).all(1)
    recent = np.flatnonzero(rows)[-_RECENT_PERIODS:]
    past = np.vstack([np.zeros((motion.n_lags, series.n_factors)), factors])
    extreme = []
    for t in recent[recent >= motion.n_lags]:
        window = past[t : t + motion.n_lags + 1].ravel()
        if window @ motion.step_precision @ window > _FAR_SHOCKS**2 * series.n_factors:
            extreme.append(vintage.line.labels[t])
    common = np.abs(series.loadings).sum(1) * series.weights.sum(1)[series.kind]
    sizes = system.scale * np.sqrt(common**2 + series.variance)
    far = (np.abs(vintage.values[recent] - system.origin) > _FAR_VALUE * sizes).any(0)
    found = [f"at {listing(extreme)}"] * bool(extreme)
    found += [f"in {listing(system.model.indexes['series'][far], 4)}"] * bool(far.any())
    if not found:
        return []
    return [
        warn(
            f"The latest data are extreme for this model {' and '.join(found)}. The forecasts "
            "carry that forward, and their bands are too narrow. Check that the units and "
            "transformations are the fitted ones; to ignore a value, make it NaN."
        )
    ]
