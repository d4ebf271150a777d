"""The mean correlation of the noise, when no single pair stands out from chance.

The residuals cannot show it directly, since it went into the factors. But if it comes from a
minority of pairs, they skew the distribution of all the pairs' correlations. A share π of pairs
whose Fisher scores have the mean μ adds about π μ^k to the k-th cumulant, so that the third and
fifth give π and μ. Unrelated noise adds nothing to odd cumulants, whatever its tails or its memory,
as long as its sign is even-handed.
"""

import numpy as np

from fastmldfm.kernels.jit import Array

_MOST_SERIES, _FEWEST_SERIES, _TILE = 2000, 20, 128
# Standard errors by which the skewness must exceed zero.
_SIGNIFICANT = 3.0
# Shares of pairs, and the cumulants of a Bernoulli variable with each.
_SHARES = np.geomspace(1e-7, 0.15, 200)
_THIRDS = _SHARES * (1 - _SHARES) * (1 - 2 * _SHARES)
_FIFTHS = _THIRDS * (1 - 12 * _SHARES * (1 - _SHARES))


def _power_sums(correlations: Array) -> Array:
    """Of the Fisher scores, for the powers from 1 to 6. Overwrites the correlations."""
    z = correlations.ravel()
    np.arctanh(np.clip(z, -0.95, 0.95, out=z), out=z)
    square = z * z
    cube = square * z
    return np.array([z.sum(), z @ z, square @ z, square @ square, cube @ square, cube @ cube])


def _sums_over_pairs(units: Array) -> Array:
    """:func:`_power_sums` for all pairs of rows, in tiles that stay in cache."""
    sums = np.zeros(6)
    for first in range(0, len(units), _TILE):
        strip = units[first : first + _TILE]
        within = strip @ strip.T
        np.fill_diagonal(within, 0.0)
        sums += _power_sums(within) / 2
        for other in range(0, first, _TILE):
            sums += _power_sums(strip @ units[other : other + _TILE].T)
    return sums


def mean_correlation(units: Array, signs: Array, ranks: Array) -> float:
    """Of rows of unit length, turned by ``signs``; zero if there is no evidence.

    ``ranks`` picks the rows of a very wide panel, so that their order does not matter.
    """
    if len(units) < _FEWEST_SERIES:
        return 0.0
    some = ranks % -(-len(units) // _MOST_SERIES) == 0
    n_pairs = some.sum() * (some.sum() - 1) / 2
    m1, m2, m3, m4, m5, m6 = _sums_over_pairs(units[some] * signs[some, None]) / n_pairs
    if (variance := m2 - m1**2) < 1e-12:
        return 0.0
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fifth = m5 - 5 * m1 * m4 + 10 * m1**2 * m3 - 10 * m1**3 * m2 + 4 * m1**5 - 10 * third * variance
    doubt = _SIGNIFICANT**2 * (m6 - 6 * m4 * m2 + 9 * m2**3) / n_pairs
    if third <= 0 or third**2 <= doubt:
        return 0.0
    share = np.interp(-fifth / third ** (5 / 3), -_FIFTHS / _THIRDS ** (5 / 3), _SHARES)
    score = np.cbrt(third / np.interp(share, _SHARES, _THIRDS))
    return float(share * np.tanh(score) * (1 - doubt / third**2))
