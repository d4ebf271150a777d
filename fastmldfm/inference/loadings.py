"""Standard errors of the loadings (Bai 2003, theorem 2), with Newey and West's (1987) weights."""

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.kernels.jit import Array, aligned_zeros
from fastmldfm.kernels.series import newey_west


def default_lags(n_periods: int) -> int:
    """The usual rule, 4 (T/100)^(2/9)."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def loading_errors(estimate: Estimate, n_lags: int) -> tuple[Array, Array]:
    """Standard errors by (series, factor), and each series' degrees of freedom for a t band.

    Weighting ``n_lags`` autocovariances leaves about 3n / (2 (n_lags + 1)) degrees of freedom,
    and estimating the loadings takes (n_lags + 1) / n of the variance away.
    """
    rows, structure = estimate.residuals, estimate.structure
    layout, k = structure.layout, structure.layout.columns.shape[1]
    variances = np.zeros(estimate.loadings.shape)
    scratch = aligned_zeros(rows.values.shape[1] + n_lags), np.zeros((k + 1, k))
    for s, members in enumerate(structure.members):
        data = rows.values, rows.seen, members, estimate.padded_factors, layout.of_group(s)
        newey_west(*data, n_lags, variances, *scratch)
    counts = rows.counts
    free = np.maximum(counts - layout.n_columns[structure.codes] - estimate.centered - n_lags, 1)
    errors = np.sqrt(np.maximum(variances, 0.0) * (counts / free)[:, None])
    return errors, np.minimum(1.5 * counts / (n_lags + 1), free)
