"""The public ``dynamics``: a fit in, the fit with a law of motion out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, number_between, one_of, warn, whole_number
from fastmldfm.core.estimate import in_time_order, require_whole, structure_of
from fastmldfm.core.memory import require_memory
from fastmldfm.core.restore import standardised_panel
from fastmldfm.core.variables.of_forecasts import DYNAMICS
from fastmldfm.forecasting.extremes import extreme_periods, far_cells
from fastmldfm.forecasting.frequencies import Frequencies, recognise, series_of, to_ends
from fastmldfm.forecasting.learning import Learned, Stretch, learn
from fastmldfm.forecasting.smoother import presample
from fastmldfm.forecasting.system import parameter_labels
from fastmldfm.forecasting.timeline import timeline_of
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.measurement import Series
from fastmldfm.kernels.threads import single_threaded_blas

_MOST_LAGS = 4
# The smoother's time grows with the square of factors times lags.
_MOST_STATES = 200
_LEAST_PERIODS = 10


@single_threaded_blas()
def dynamics(
    result: xr.Dataset,
    *,
    n_lags: int | str = "auto",
    aggregation: Mapping[Any, str] | None = None,
    em_steps: int = 5,
    pooling: float = 0.5,
    robust: bool = True,
) -> xr.Dataset:
    """Add to a fit a vector autoregression for its factors, and AR(1) noise for each series.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit` or :func:`infer`, with evenly spaced periods.
    n_lags : int or "auto"
        The order of the autoregression. ``"auto"`` takes the one with the highest marginal
        likelihood, up to four.
    aggregation : mapping, optional
        For some series, ``"growth"``, ``"level"`` or ``"none"``. A series that is observed only
        every third period is quarterly, and a growth rate unless you say ``"level"``; other
        spans work alike. ``"none"`` makes it an ordinary series with gaps.
    em_steps : int
        Steps of expectation maximisation after the two-step estimate.
    pooling : float
        From 0 to 1: how far the smoother moves each ordinary series' share of noise towards the
        mean share, when it weighs the series. Zero is best if the noise is independent across
        series. In real panels it lets near-duplicates, like a total and its parts, decide a factor.
    robust : bool
        Leave extreme periods, such as the spring of 2020, and extreme cells out of the
        estimation. Either way a warning names them.

    Returns
    -------
    xarray.Dataset
        The fit, and the model for :func:`forecast` and :func:`news`: ``transition``,
        ``shock_covariance``, ``intercept``, ``dynamic_loadings``, ``noise_ar``,
        ``noise_variance`` and their errors; each series' ``span``, ``aggregation`` and ``lead``;
        the periods ``left_out``; and the ``panel`` itself.

    Raises
    ------
    InputError
        If the dates are irregular, or there are too few periods for the lags.

    Notes
    -----
    .. math::

        f_t = A_1 f_{t-1} + \\dots + A_p f_{t-p} + u_t, \\qquad
        z_{it} = \\mu_i + \\lambda_i' \\sum_l w_{il} f_{t-l} + e_{it},

    where :math:`e_i` is AR(1) at the series' own frequency. The weights are 1 for an ordinary
    series, (1, 1, 1)/3 for a quarterly level, and (1, 2, 3, 2, 1)/3 for quarterly growth [1]_.
    The first estimate takes the fitted factors as known [2]_. The autoregression is shrunk
    towards one for each factor alone, and damped if need be so that it is stable.

    References
    ----------
    .. [1] Mariano and Murasawa (2003), "A new coincident index of business cycles based on
       monthly and quarterly series".
    .. [2] Doz, Giannone and Reichlin (2011), "A two-step estimator for large approximate dynamic
       factor models based on Kalman filtering".
    """
    result = in_time_order(result)
    structure_of(result)
    require_whole(result, ("time",))
    choose, em_steps = isinstance(n_lags, str), whole_number(em_steps, "em_steps")
    if choose:
        one_of(n_lags, "n_lags, if not a number,", ("auto",))
    if pooling not in (0, 1):
        number_between(pooling, "pooling, if not 0 or 1,", 0, 1)
    order = 1 if choose else whole_number(n_lags, "n_lags", 1)
    line, names = timeline_of(result.indexes["time"], "the fit"), result.indexes["series"]
    factors, loads_on = schema.array(result, "factors"), schema.array(result, "loads_on")
    _require_periods(np.zeros(len(factors), bool), order)
    require_memory(
        80.0 * len(factors) * len(names) + 64.0 * (order * factors.shape[1]) ** 2,
        "Estimating the dynamics",
        "Use fewer series, periods or lags.",
    )
    values, notes = _data_of(result)
    frequencies, more = recognise(values, names, line, factors, loads_on, aggregation)
    series = series_of(frequencies, loads_on)
    extreme, kept, most = _screen(values, frequencies, line.labels, names, bool(robust))
    notes += more + most
    _require_periods(extreme, order)
    if choose:
        order = _most_lags(extreme, series.n_factors)
    stretches = _stretches(kept, factors, extreme, frequencies, series, order)
    means, deviations = _standardise(stretches, series, names)
    learned = learn(stretches, series, order, choose, em_steps, pooling)
    motion = learned.regression.motion
    if learned.regression.damped:
        notes.append(
            warn(
                "The factors trend or explode, so their autoregression was damped to be stable. "
                "Forecasts return to the mean; consider differences or growth rates."
            )
        )
    settings = {
        "n_lags": motion.n_lags,
        "auto": choose,
        "em_steps": em_steps,
        "pooling": pooling,
        "robust": bool(robust),
        "frequency": line.frequency,
        "tightness": learned.regression.tightness,
        "largest_root": motion.largest_root,
        "n_periods": learned.n_periods,
    }
    found = _parameters(learned, means, deviations) | frequencies._asdict()
    panel = values * schema.array(result, "scale") + schema.array(result, "center")
    return _dataset(result, found | {"left_out": extreme, "panel": panel}, settings, notes)


def _data_of(result: xr.Dataset) -> tuple[Array, list[str]]:
    """The data, and a warning of the cells that a file of the first format lacks."""
    values = standardised_panel(result)
    blind = np.isnan(values) & ~np.isnan(schema.array(result, "residuals"))
    if not blind.any():
        return values, []
    message = (
        f"This fit does not hold {blind.sum():,} observation(s) in periods whose factors are NaN."
    )
    return values, [warn(f"{message} Fit again, or pass the data to forecast.")]


def _screen(
    values: Array, frequencies: Frequencies, time: pd.Index, names: pd.Index, robust: bool
) -> tuple[Array, Array, list[str]]:
    """The periods to leave out, and the panel without its other extreme cells."""
    extreme = extreme_periods(values[:, frequencies.span == 1])
    far = far_cells(values) & ~extreme[:, None]
    found = []
    if extreme.any():
        found.append(f"{extreme.sum():,} extreme period(s), {listing(time[extreme], 6)}")
    if far.any():
        found.append(f"{far.sum():,} extreme value(s) of {listing(names[far.any(0)], 4)}")
    if not found:
        return extreme, values, []
    if robust:
        message = f"The dynamics were estimated without {', and '.join(found)}."
        return (
            extreme,
            np.where(far, np.nan, values),
            [warn(f"{message} Forecasts still use them.")],
        )
    message = f"The data have {', and '.join(found)}, which may dominate the dynamics."
    return np.zeros_like(extreme), values, [warn(f"{message} Pass robust=True to leave them out.")]


def _runs(extreme: Array) -> Array:
    """The start and stop of each run of ordinary periods."""
    return np.flatnonzero(np.diff(np.concatenate([[True], extreme, [True]]))).reshape(-1, 2)


def _n_windows(extreme: Array, n_lags: int) -> int:
    return int(np.maximum(np.diff(_runs(extreme)) - n_lags, 0).sum())


def _require_periods(extreme: Array, n_lags: int) -> None:
    needed = _LEAST_PERIODS + 2 * n_lags
    if (n := _n_windows(extreme, n_lags)) < needed:
        raise InputError(
            f"Too few periods for n_lags={n_lags}: {n:,} of the {len(extreme):,} have so many "
            f"before them, and {needed:,} are needed. Use a longer sample"
            f"{', or fewer lags' * (n_lags > 1)}."
        )


def _most_lags(extreme: Array, n_factors: int) -> int:
    return max(
        p
        for p in range(1, _MOST_LAGS + 1)
        if p == 1
        or (p * n_factors <= _MOST_STATES and _n_windows(extreme, p) >= _LEAST_PERIODS * p)
    )


def _stretches(
    values: Array, factors: Array, extreme: Array, frequencies: Frequencies, series: Series, p: int
) -> list[Stretch]:
    """The runs of ordinary periods, which count as independent samples."""
    skip, lead = presample(series), frequencies.lead
    table, stretches = to_ends(values, lead, 0, len(values) + lead.max()), []
    for start, stop in _runs(extreme):
        if stop - start <= p:
            continue
        own = np.pad(table[start:stop], ((skip, 0), (0, 0)), constant_values=np.nan)
        if start:  # A slow series' first values reach back into the extreme periods.
            own[np.arange(len(own))[:, None] < skip + series.n_weights[series.kind] - 1] = np.nan
        known = np.pad(factors[start:stop], ((skip, 0), (0, 0)), constant_values=np.nan)
        stretches.append(Stretch(own, known))
    return stretches


def _standardise(stretches: list[Stretch], series: Series, names: pd.Index) -> tuple[Array, Array]:
    """Centre and scale in place, by the periods that are kept; return the series' constants."""
    values = np.vstack([stretch.values for stretch in stretches])
    if (few := (~np.isnan(values)).sum(0) < series.n_columns + 2).any():
        raise InputError(
            f"Series {listing(names[few])} have too few observations in ordinary periods to "
            "estimate their dynamics. Drop them, or pass robust=False."
        )
    factors = np.ma.masked_invalid(np.vstack([stretch.factors for stretch in stretches]))
    middles, sizes = factors.mean(0).filled(0.0), factors.std(0).filled(1.0)
    means, deviations = np.nanmean(values, 0), np.nanstd(values, 0)
    # A series can be constant but for the periods that were left out.
    deviations[deviations <= 1e-12 * np.abs(means)] = 1.0
    for stretch in stretches:
        stretch.values[:] = (stretch.values - means) / deviations
        stretch.factors[:] = (stretch.factors - middles) / np.where(sizes > 1e-9, sizes, 1.0)
    return means, deviations


def _parameters(learned: Learned, means: Array, deviations: Array) -> dict[str, Array]:
    """In the fit's standardised units, with the first lag first."""
    (series, intercept, errors, dof), (motion, leverage, *_) = learned[:2]
    r, p = series.n_factors, motion.n_lags
    loadings = np.zeros((len(means), r))
    np.put_along_axis(loadings, series.columns, series.loadings * deviations[:, None], 1)
    units = np.ones(errors.shape[:2])
    units[:, :-1] = deviations[:, None]
    return {
        "transition": motion.slopes.reshape(r, p, r).swapaxes(0, 1)[::-1].copy(),
        "shock_covariance": motion.shocks,
        "transition_leverage": leverage.reshape(p, r, p, r)[::-1, :, ::-1].copy(),
        "intercept": means + deviations * intercept,
        "dynamic_loadings": loadings,
        "noise_ar": series.ar,
        "noise_variance": series.variance * deviations**2,
        "pooled_variance": series.pooled * deviations**2,
        "equation_covariance": errors * units[:, :, None] * units[:, None, :],
        "equation_dof": dof,
    }


def _dataset(
    result: xr.Dataset, values: dict[str, Array], settings: dict[str, Any], notes: list[str]
) -> xr.Dataset:
    """The fit with these dynamics in place of any earlier ones."""
    coords = schema.coords_along(result, "time", "series", "factor", "level")
    coords |= parameter_labels(result, settings["n_lags"])
    steps = schema.settings_of(result) | {"dynamics": settings}
    model = schema.new_dataset(
        "dynamics", values, coords, steps, schema.warnings_of(result) | {"dynamics": notes}
    )
    kept = {name: result.variables[name] for name in result.data_vars if name not in DYNAMICS}
    return model.assign(kept)
