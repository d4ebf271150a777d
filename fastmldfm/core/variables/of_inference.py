"""The variables that say how uncertain a fit is."""

from fastmldfm.core.variables.of_fits import FIT

INFERENCE = {
    "mse": ("time factor factor_2", "mean squared error of the factors"),
    "lower": ("time factor", "lower end of the pointwise band"),
    "upper": ("time factor", "upper end of the pointwise band"),
    "repaired": ("time", "whether the MSE had to be made positive definite"),
    "loadings_se": ("series factor", "standard error of the loadings"),
    "loadings_lower": ("series factor", "lower end of the loadings' band"),
    "loadings_upper": ("series factor", "upper end of the loadings' band"),
    "correlation": ("factor", "estimated correlation with the true factor"),
    "weak": ("factor", "whether the factor cannot be told from noise"),
    "n_unconverged_refits": ("", "subsample refits that did not converge"),
}
_STRESS = {
    "point": ("extreme time factor", "the point of the region with the extreme weighted sum"),
    "value": ("extreme time", "the weighted sum of the factors at that point"),
    "weights": ("factor", "weights of the sum"),
}
KINDS = {
    "fit": FIT | INFERENCE,
    "projection": {name: FIT[name] for name in ("factors", "residuals")},
    "stress": _STRESS,
}
