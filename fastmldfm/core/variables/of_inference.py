"""The variables that say how uncertain a fit is."""

from fastmldfm.core.variables.of_fits import FIT

_BANDS = {
    "mse": ("time factor factor_2", "mean squared error of the factors"),
    "lower": ("time factor", "lower end of the pointwise band"),
    "upper": ("time factor", "upper end of the pointwise band"),
    "mse_noise": ("time factor", "the part of the variance due to the period's noise"),
    "mse_series": ("time factor", "the part due to which series are in the panel"),
    "mse_shrinkage": ("time factor", "the part due to scaling a noisy factor to unit variance"),
}
INFERENCE = _BANDS | {
    "repaired": ("time", "whether the MSE had to be made positive definite"),
    "loadings_se": ("series factor", "standard error of the loadings"),
    "loadings_debiased": ("series factor", "loadings less their bias: the middle of their band"),
    "loadings_lower": ("series factor", "lower end of the loadings' band"),
    "loadings_upper": ("series factor", "upper end of the loadings' band"),
    "correlation": ("factor", "estimated correlation with the true factor"),
    "weak": ("factor", "whether the factor is more error than signal"),
    "loose": ("factor", "whether other series of the same kinds would give another factor"),
    "n_unconverged_refits": ("", "subsample refits that did not converge"),
}
_STRESS = {
    "point": ("extreme time factor", "the point of the region with the extreme weighted sum"),
    "value": ("extreme time", "the weighted sum of the factors at that point"),
    "weights": ("factor", "weights of the sum"),
}
_FITTED = {
    "common": ("time series", "common component, in the data's units"),
    "lower": ("time series", "lower end of the pointwise band"),
    "upper": ("time series", "upper end of the pointwise band"),
    "observed": ("time series", "the data, with NaN in its gaps"),
}
KINDS = {
    "fit": FIT | INFERENCE,
    "projection": {name: FIT[name] for name in ("factors", "residuals")} | _BANDS,
    "fitted": _FITTED,
    "stress": _STRESS,
}
