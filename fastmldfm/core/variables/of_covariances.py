"""The variables behind a covariance operator, and of the risk of given holdings."""

EVERY_COVARIANCE = {
    "loadings": ("series factor", "loadings, in the data's units"),
    "factor_covariance": ("factor factor_2", "second moments of the factors"),
    "noise_variance": ("series", "variance of the noise, in the data's units"),
    "noise_covariance": ("pair", "covariance of the noise of two series"),
    "pair_row": ("pair", "position of the pair's later series"),
    "pair_column": ("pair", "position of the pair's earlier series"),
    "shrinkage": ("series", "share taken off the series' noise covariances by a repair"),
}
_POSITION = {"position": ("series", "number by which pair_row and pair_column name the series")}
OF_ASSETS = {
    "block": ("series", "block of series whose noise is correlated; -1 for none"),
    "block_loadings": ("series component", "B, where B B' adds to the noise within each block"),
    "cluster": ("series", "cluster found in the returns, from 1; 0 for none"),
    "tradable": ("series", "whether the series still trades at the end of the window"),
    "returns": ("time series", "returns used, times the root of any scaling of the covariance"),
    "age": ("time", "periods before the window's last"),
}
_HOLDINGS = {
    "holdings": ("series", "amount held"),
    "volatility": ("", "standard deviation of the holdings' return"),
    "variance": ("", "variance of the holdings' return"),
    "exposure": ("factor", "sum of holdings times loadings"),
    "by_factor": ("factor", "contribution to the variance; with by_noise, these sum to it"),
    "by_noise": ("", "contribution of the noise to the variance"),
    "by_group": ("group", "contribution of the group's holdings; these sum to the variance"),
    "by_series": ("series", "contribution of the holding; these sum to the variance"),
}
KINDS = {"covariance": EVERY_COVARIANCE | _POSITION | OF_ASSETS, "holdings": _HOLDINGS}
