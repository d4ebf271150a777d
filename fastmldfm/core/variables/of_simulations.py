"""The variables of simulated panels and Monte Carlo runs."""

_TRUTH = {
    "true_factors": ("time factor", "true factors"),
    "true_loadings": ("series factor", "true loadings"),
    "noise_variance": ("series", "true variance of the noise"),
    "volatility": ("time", "size of the period's noise, relative to its root mean square"),
}
# The dimension is not called "method", which is a keyword of xarray's sel.
_MONTE_CARLO = {
    "factors": ("replication time factor", "estimates, aligned with the truth"),
    "converged": ("replication", "whether the fit converged"),
    "n_unconverged_refits": ("replication", "subsample refits that did not converge"),
    "empirical_mse": ("factor factor_2", "mean squared error over replications and time"),
    "empirical_mse_se": ("factor factor_2", "its Monte Carlo standard error"),
    "empirical_covariance": ("factor factor_2", "the part of the MSE around the mean estimate"),
    "squared_bias": ("factor factor_2", "the part of the MSE due to the mean estimate"),
    "asymptotic_mse": ("factor factor_2", "asymptotic MSE at the true parameters"),
    "estimated_mse": (
        "estimator factor factor_2",
        "estimated MSE, averaged over replications and time",
    ),
    "estimated_mse_se": ("estimator factor factor_2", "its Monte Carlo standard error"),
    "coverage": ("estimator factor", "share of true values inside the band"),
    "coverage_se": ("estimator factor", "its Monte Carlo standard error"),
    "joint_coverage": ("estimator", "share of true vectors inside the region"),
    "joint_coverage_se": ("estimator", "its Monte Carlo standard error"),
    "coverage_by_period": ("estimator time factor", "share of the period's values inside the band"),
    "joint_coverage_by_period": ("estimator time", "share of its vectors inside the region"),
    "band_width": ("estimator factor", "mean width of the band"),
}
KINDS = {
    "simulation": {"panel": ("time series", "simulated data")} | _TRUTH,
    "monte_carlo": _MONTE_CARLO | _TRUTH,
}
