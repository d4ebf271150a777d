"""The variables behind a covariance operator."""

_COVARIANCE = {
    "loadings": ("series factor", "loadings, in the data's units"),
    "factor_covariance": ("factor factor_2", "second moments of the factors"),
    "noise_variance": ("series", "variance of the noise, in the data's units"),
    "noise_covariance": ("pair", "covariance of the noise of two series"),
    "pair_row": ("pair", "position of the pair's later series"),
    "pair_column": ("pair", "position of the pair's earlier series"),
    "shrinkage": ("series", "share taken off the series' noise covariances by a repair"),
}
KINDS = {"covariance": _COVARIANCE}
