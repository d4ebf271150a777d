"""The public ``infer``: add uncertainty to a fit."""

from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import ConvergenceWarning, listing, one_of, warn, whole_number
from fastmldfm.core.estimate import estimate_of, in_time_order
from fastmldfm.core.memory import require_memory
from fastmldfm.core.structure import another_model
from fastmldfm.inference.calibrated import Calibration, Parts
from fastmldfm.inference.loadings import calibrated_bands, default_lags, plain_bands
from fastmldfm.inference.methods import METHODS, SUBSAMPLED, Estimators, Options, mse_bytes
from fastmldfm.inference.regions import half_widths
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas


@single_threaded_blas()
def infer(
    result: xr.Dataset,
    method: str = "calibrated",
    *,
    level: float = 0.95,
    threshold: str | float = "adaptive",
    n_subsamples: int = 100,
    fraction: float = 0.95,
    seed: int = 0,
    n_lags: int | None = None,
) -> xr.Dataset:
    """Estimate how uncertain the factors and loadings are.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit`. An earlier inference in it is replaced.
    method : {"calibrated", "hr", "hrs", "fpr", "fprs"}
        The paper's four estimators, or this project's correction of them for finite samples.
    level : float
        Coverage of the pointwise bands.
    threshold : "adaptive", "fars" or float
        Which covariances between residuals count; ``hr`` and ``hrs`` use none. A number is δ in
        the cut-off :math:`\\delta (1/\\sqrt{N} + \\sqrt{\\ln N / T})`.
    n_subsamples, fraction, seed
        For ``hrs`` and ``fprs``: the number of refits, the share of each group's series that a
        refit keeps, and the seed of the draws.
    n_lags : int, optional
        Newey-West lags for the loadings; :math:`4 (T/100)^{2/9}` by default.

    Returns
    -------
    xarray.Dataset
        The fit with ``mse``, ``lower``, ``upper``, ``repaired``, ``loadings_se``,
        ``loadings_lower`` and ``loadings_upper``. ``calibrated`` adds ``correlation``, ``weak``,
        ``loose`` (the data do not pin the factor down), ``loadings_debiased`` (the middle of the
        loadings' bands), and the parts of each variance: ``mse_noise``, ``mse_series`` and
        ``mse_shrinkage``. ``hrs`` and ``fprs`` add ``n_unconverged_refits``.

    Notes
    -----
    The paper's estimators are :math:`W' \\Sigma W` with
    :math:`W = \\Lambda (\\Lambda'\\Lambda)^{-1}`
    (Bai 2003). For ``hr``, :math:`\\Sigma = \\mathrm{diag}(e_t^2)` (Bai and Ng 2006); for ``fpr``
    it is the thresholded residual covariance (Fresoli, Poncela and Ruiz 2025). ``hrs`` and
    ``fprs`` add :math:`\\frac{N^*}{N B} \\sum_b (F_t^b - F_t)(F_t^b - F_t)'` (Maldonado and Ruiz
    2021), which in large samples is close to ``1 - fraction`` times the MSE.

    ``calibrated`` uses :math:`P \\Lambda' \\Sigma_t \\Lambda P`, where P is the inverse curvature
    of the RSS with the loadings free to move, and :math:`\\Sigma_t` follows each group's
    volatility. It adds how far other series would move the factors, and the shrinkage that scaling
    a noisy factor to unit variance causes. ``docs/calibration.md`` derives it.
    """
    one_of(method, "method", METHODS)
    options, seed = (
        Options.checked(level, threshold, n_subsamples, fraction),
        whole_number(seed, "seed"),
    )
    result = in_time_order(result)
    check_memory(result, method)
    estimate = estimate_of(result)
    n_periods = estimate.residuals.n_periods
    n_lags = default_lags(n_periods) if n_lags is None else whole_number(n_lags, "n_lags")
    estimators = Estimators(estimate, options, seed)
    mse = estimators.mse(method)
    half = half_widths(mse, options.level)
    values: dict[str, Any] = {
        "mse": mse,
        "lower": estimate.factors.T - half,
        "upper": estimate.factors.T + half,
    }
    values["repaired"] = estimators.variance(method).repaired | np.zeros(n_periods, bool)
    used_lags, calibration = min(n_lags, n_periods - 1), None
    if method == "calibrated":
        calibration = estimators.calibrated
        bands = calibrated_bands(calibration, used_lags, options.level)
        values |= named_parts(calibration.parts, estimate.known.T) | {
            "correlation": calibration.correlation,
            "weak": calibration.weak,
            "loose": calibration.loose,
            "loadings_debiased": bands.centres,
        }
    else:
        bands = plain_bands(estimate, used_lags, options.level)
    values |= {
        "loadings_se": bands.errors,
        "loadings_lower": bands.centres - bands.halves,
        "loadings_upper": np.add(bands.centres, bands.halves, out=bands.halves),
    }
    if method in SUBSAMPLED:
        values["n_unconverged_refits"] = np.array(estimators.subsampled.n_unconverged)
    notes = _warn_of_doubts(result, values, estimators.variance(method).n_zeroed)
    if calibration is not None:
        notes += _warn_of_weakness(result, calibration)
    settings = {"method": method, **vars(options), "seed": seed, "n_lags": n_lags}
    return schema.with_inference(result, values, settings, notes)


def named_parts(parts: Parts, known: Array) -> dict[str, Array]:
    """The parts of the MSE as a result's variables, NaN where a factor is not ``known``."""
    return {
        f"mse_{name}": np.where(known, getattr(parts, name), np.nan) for name in Parts._fields[1:]
    }


def check_memory(result: xr.Dataset, method: str, n_new: int = 0) -> None:
    """Refuse an MSE, of the fitted periods and ``n_new`` others, that would not fit."""
    schema.require(result, "fit", schema.FIT, "fit")
    n_periods, n_series, r = (result.sizes[dim] for dim in ("time", "series", "factor"))
    n_periods += n_new
    require_memory(
        mse_bytes(method, n_periods, n_series, r),
        f"The MSE of {r:,} factors from {n_series:,} series over {n_periods:,} periods",
        "Use fewer groups, factors or periods.",
    )


def _warn_of_weakness(result: xr.Dataset, calibration: Calibration) -> list[str]:
    names, notes = result.indexes["factor"], []
    if calibration.buried.any():
        listed = listing(names[calibration.buried])
        notes.append(
            warn(f"Weak factor(s) that cannot be told from noise: {listed}. Consider fewer.")
        )
    if calibration.loose.any():
        asked = schema.settings_of(result)["fit"]
        remedy = another_model(asked.get("auto", []), asked.get("blocks", False))
        notes.append(
            warn(
                f"The data do not pin down {listing(names[calibration.loose])}. Other series would "
                "give another factor, so the band is as wide as the factor itself. The model may "
                f"have too few factors there, or too many. {remedy}, or add series."
            )
        )
    return notes


def _warn_of_doubts(result: xr.Dataset, values: dict[str, Any], n_zeroed: int) -> list[str]:
    notes = []
    if not result.variables["converged"].values:
        message = "The fit did not converge, so these bands surround the wrong point. Fit again."
        notes.append(warn(message, ConvergenceWarning))
    if count := int(values.get("n_unconverged_refits", 0)):
        message = f"{count:,} subsample refit(s) did not converge; they count where they stopped."
        notes.append(warn(f"{message} Ask for fewer factors.", ConvergenceWarning))
    if n_zeroed:
        message = (
            f"threshold='fars' set {n_zeroed:,} of {result.sizes['series']:,} residual variances"
        )
        notes.append(warn(f"{message} to zero, so the bands are too narrow. Use 'adaptive'."))
    if np.any(np.einsum("taa->ta", values["mse"]) < 0):
        notes.append(
            warn("threshold='fars' gave a negative variance, whose band is NaN. Use 'adaptive'.")
        )
    if count := int(values["repaired"].sum()):
        message = f"The MSE was not positive definite in {count:,} period(s), and was repaired with"
        notes.append(warn(f"{message} that of uncorrelated noise. Prefer method='calibrated'."))
    return notes
