"""The benchmark of a forecast: the series' own autoregression."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastmldfm.kernels.jit import Array

_MOST_LAGS = 12


def _complete_rows(values: Array) -> Array:
    """Each value after its lags, with as many lags as leave five rows for each coefficient."""
    for n_lags in range(min(_MOST_LAGS, len(values) - 1), -1, -1):
        rows = sliding_window_view(values, n_lags + 1)
        rows = rows[~np.isnan(rows).any(1)]
        if len(rows) >= 5 * (n_lags + 1):
            break
    return rows


def _coefficients(values: Array) -> Array:
    """A constant, then lags from the latest, by least squares. Schwarz's criterion counts them."""
    rows = _complete_rows(values)
    n, x, y = len(rows), np.column_stack([np.ones(len(rows)), rows[:, -2::-1]]), rows[:, -1]
    # One triangle holds the residual sum of squares of every order.
    triangle = np.asarray(np.linalg.qr(np.column_stack([x, y]), mode="r"))
    left = np.append(np.cumsum(triangle[::-1, -1] ** 2)[-2::-1], 0.0)[: x.shape[1]]
    criterion = n * np.log(np.maximum(left, 1e-20 * n)) + np.log(n) * np.arange(len(left))
    return np.linalg.lstsq(x[:, : criterion.argmin() + 1], y, rcond=None)[0]


def autoregression(history: Array, row: int) -> float:
    """Forecast the value at ``row`` from a history with gaps, at the series' own frequency."""
    seen = np.flatnonzero(~np.isnan(history))
    if len(seen) < 2 or not np.ptp(history[seen]):
        return float(history[seen[0]]) if len(seen) else np.nan
    span, mean, size = np.gcd.reduce(np.diff(seen)), history[seen].mean(), np.ptp(history[seen])
    values = (history[seen[0] : seen[-1] + 1 : span] - mean) / size
    constant, *slopes = _coefficients(values)
    n_lags, ahead = len(slopes), -(-(row - seen[-1]) // span)
    path = np.concatenate([np.zeros(n_lags), values, np.full(ahead, np.nan)])
    for t in np.flatnonzero(np.isnan(path)):
        path[t] = constant + path[t - n_lags : t] @ slopes[::-1]
    return float(mean + size * path[-1])
