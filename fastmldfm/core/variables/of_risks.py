"""The variables of growth at risk, and of backtests."""

_DENSITY = {
    "location": "location of the skew-t",
    "scale": "scale of the skew-t",
    "shape": "shape of the skew-t; negative for a long lower tail",
    "dof": "degrees of freedom of the skew-t",
    "value_at_risk": "quantile of the skew-t at the level risk",
    "shortfall": "mean of the skew-t beyond the value at risk; infinite where it has none",
}
_OUTCOME = "the target, horizon periods after the forecast"
_RISK = {
    "coefficients": ("quantile term", "coefficients of the quantile regressions"),
    "coefficients_se": ("quantile term", "standard error of the coefficients"),
    "calibrated_coefficients": ("quantile term", "the coefficients after pooling and shifting"),
    "predicted": ("scenario time quantile", "quantiles of the outcome"),
    **{name: ("scenario time", text) for name, text in _DENSITY.items()},
    "outcome": ("time", _OUTCOME),
    "factors": ("time factor", "the factors in the target's periods"),
    "stressed_factors": ("time factor", "the worst point of the factors' region"),
    "n_used": ("", "periods in the regressions"),
    "n_dropped": ("", "periods left out of the regressions for a gap"),
}
_AGAINST = "p-value of equal loss for the model and the benchmark"
_RISK_BACKTEST = {
    "predicted": ("time quantile", "quantiles of the outcome, from earlier data alone"),
    "benchmark": ("time quantile", "quantiles of the target's own history"),
    **{name: ("time", text) for name, text in _DENSITY.items()},
    "outcome": ("time", _OUTCOME),
    "breach": ("time", "1 if the outcome lay beyond the value at risk, else 0"),
    "pit": ("time", "probability integral transform: the skew-t's chance of a lower outcome"),
    "n_scored": ("", "forecasts whose outcome is known"),
    "breach_rate": ("", "share of outcomes beyond the value at risk"),
    "breach_pvalue": ("", "p-value of breaches at the rate promised"),
    "pit_pvalue": ("", "p-value of a uniform probability integral transform"),
    "share_below": ("quantile", "share of outcomes below the quantile"),
    "score": ("quantile", "mean quantile loss; lower is better"),
    "benchmark_score": ("quantile", "mean quantile loss of the benchmark"),
    "score_pvalue": ("quantile", _AGAINST),
}
_FORECAST_BACKTEST = {
    "predicted": ("time series", "forecast of the outcome, from what was published by then"),
    "lower": ("time series", "lower end of the forecast's band"),
    "upper": ("time series", "upper end of the forecast's band"),
    "benchmark": ("time series", "forecast of the series' own autoregression"),
    "outcome": ("time series", _OUTCOME),
    "n_scored": ("series", "forecasts whose outcome is known"),
    "coverage": ("series", "share of outcomes inside the band"),
    "score": ("series", "root mean squared error"),
    "benchmark_score": ("series", "root mean squared error of the benchmark"),
    "score_pvalue": ("series", _AGAINST),
}
KINDS = {"risk": _RISK, "risk_backtest": _RISK_BACKTEST, "forecast_backtest": _FORECAST_BACKTEST}
