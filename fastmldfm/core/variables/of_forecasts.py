"""The variables of a dynamic model, of its forecasts, and of their news."""

from fastmldfm.core.variables.of_fits import FIT

DYNAMICS = {
    "panel": ("time series", "the fitted data, in their own units"),
    "transition": ("lag factor factor_2", "effect on factor of factor_2, so many periods before"),
    "shock_covariance": ("factor factor_2", "covariance of the factors' shocks"),
    "transition_leverage": (
        "lag factor lag_2 factor_2",
        "covariance of the errors in a row of transition, over the variance of that row's shock",
    ),
    "intercept": ("series", "mean of the series, in standardised units"),
    "dynamic_loadings": ("series factor", "loadings of the dynamic model, in standardised units"),
    "noise_ar": ("series", "correlation of the noise from one of the series' periods to the next"),
    "noise_variance": ("series", "variance of the noise, in standardised units"),
    "pooled_variance": ("series", "variance of the noise by which the smoother weighs the series"),
    "equation_covariance": (
        "series term term_2",
        "covariance of the errors in the intercept, the free loadings and, last, noise_ar",
    ),
    "equation_dof": ("series", "degrees of freedom of noise_variance"),
    "span": ("series", "periods of the panel in one period of the series"),
    "aggregation": ("series", "how the series sums the factors over its span"),
    "lead": ("series", "periods from the row that holds a value to the end of its span"),
    "left_out": ("time", "whether the period is extreme, and was left out of the estimation"),
}
FORECAST = {
    "predicted": ("time series", "the value if observed, and else its forecast"),
    "lower": ("time series", "lower end of the pointwise band"),
    "upper": ("time series", "upper end of the pointwise band"),
    "standard_error": ("time series", "standard error of the forecast"),
    "observed": ("time series", "whether the cell is in the data"),
    "due": ("time series", "whether the series has a value in this row, by its frequency"),
    "factors": ("time factor", "smoothed and forecast factors"),
    "factors_lower": ("time factor", "lower end of the factors' pointwise band"),
    "factors_upper": ("time factor", "upper end of the factors' pointwise band"),
}
NEWS = {
    "impact": ("time series", "change in the forecast due to a new observation"),
    "revision": ("series", "change in the forecast due to revised or withdrawn observations"),
    "actual": ("time series", "the new observation"),
    "expected": ("time series", "its forecast from the old observations, as revised"),
    "weight": ("time series", "impact of a unit of actual less expected"),
    "before": ("", "the forecast from the old vintage"),
    "after": ("", "the forecast from the new vintage"),
}
KINDS = {"dynamics": FIT | DYNAMICS, "forecast": FORECAST, "news": NEWS, "nowcast": FORECAST | NEWS}
