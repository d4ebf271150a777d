"""How fast to forget, chosen by forecasts within the window.

The window is cut into spans. Each span of its later half is forecast from the earlier ones, for
every series at once, and the half-life with the least loss wins.
"""

import math

import numpy as np

from fastmldfm.covariance.window import Cells
from fastmldfm.kernels.jit import Array

_SPANS = 20
# Half-lives, as shares of the window.
_OF_LOADINGS = (math.inf, 2, 1, 1 / 2, 1 / 4)
_OF_NOISE = (1 / 5, 1 / 10, 1 / 20, 1 / 40)
_RECENT_SHARES = (0.25, 0.5, 0.75)


def decaying(n_periods: int, half_life: float) -> Array:
    """Weights that sum to one, and halve with each ``half_life`` periods of age."""
    # A series that left long ago must keep some weight.
    weights = 0.5 ** np.minimum(np.arange(n_periods)[::-1] / half_life, 40)
    return weights / weights.sum()


def _spans(n_periods: int) -> Array:
    """One where a period (row) is in a span (column)."""
    n_spans = min(_SPANS, n_periods)
    return np.eye(n_spans)[np.arange(n_periods) * n_spans // n_periods]


def _from_the_past(sums: Array, share: float) -> Array:
    """For each span of the later half, the decayed sum of the spans before it."""
    n_spans = sums.shape[-1]
    age = np.arange(n_spans // 2, n_spans) - np.arange(n_spans)[:, None]
    return sums @ np.where(age > 0, 0.5 ** (np.abs(age) / (share * n_spans)), 0.0)


def loadings_half_life(cells: Cells, market: Array, weights: Array) -> float:
    """The half-life whose past loadings on ``market`` leave the least squared error."""
    spans = _spans(len(market)) * weights[:, None]
    products = cells.values @ (spans * market[:, None])
    squares, later = cells.weight(spans * market[:, None] ** 2), slice(spans.shape[1] // 2, None)

    def loss(share: float) -> float:
        past = _from_the_past(squares, share)
        loadings = _from_the_past(products, share) / np.where(past > 0, past, np.inf)
        return float(np.vdot(loadings, loadings * squares[:, later] - 2 * products[:, later]))

    return len(market) * min(_OF_LOADINGS, key=loss)


def recent_noise(sizes: Cells) -> tuple[float, float]:
    """A short half-life for the size of the noise, and its share in a blend with the whole window.

    The loss is Laplace's likelihood of each series' absolute residuals, relative to the others'.
    """
    spans = _spans(sizes.values.shape[1])
    sums, counts = sizes.values @ spans, sizes.weight(spans)
    sums /= np.maximum(sums.sum(1) / counts.sum(1), 1e-150)[:, None]
    sums /= np.maximum(sums.sum(0) / np.maximum(counts.sum(0), 1), 1e-150)
    later_sums, later_counts = (x[:, spans.shape[1] // 2 :].copy() for x in (sums, counts))

    def forecast(share: float) -> Array:
        # A trace of the average size stands in where a series has no past.
        return (_from_the_past(sums, share) + 1e-3) / (_from_the_past(counts, share) + 1e-3)

    def loss(size: Array) -> float:
        return float(np.vdot(later_counts, np.log(size)) + np.vdot(later_sums, 1 / size))

    slow = forecast(math.inf)
    losses = {(math.inf, 0.0): loss(slow)}
    for share in _OF_NOISE:
        step = forecast(share) - slow
        losses |= {(share * len(spans), part): loss(slow + part * step) for part in _RECENT_SHARES}
    return min(losses, key=lambda choice: losses[choice])
