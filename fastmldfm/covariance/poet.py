"""The public ``factor_covariance``: from a fit to a covariance operator."""

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import ConvergenceWarning, InputError, listing, one_of, warn
from fastmldfm.core.estimate import estimate_of, in_time_order
from fastmldfm.covariance.definite import shrinkage_needed
from fastmldfm.covariance.matrix import Matrix
from fastmldfm.covariance.operator import FactorCovariance
from fastmldfm.covariance.sparse import RULES, threshold_rows
from fastmldfm.covariance.stored import to_stored
from fastmldfm.covariance.threshold import check_threshold
from fastmldfm.kernels.threads import single_threaded_blas

# A series' noise variance is at least this share of its whole variance.
_LEAST_NOISE = 1e-8
_SHORT = 12


@single_threaded_blas()
def factor_covariance(
    result: xr.Dataset, *, threshold: str | float = "adaptive", rule: str = "hard"
) -> FactorCovariance:
    """Estimate the covariance of the series, as low rank plus sparse, in the data's units.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fit`.
    threshold, rule
        For the residuals, as in :func:`threshold_covariance`, but without ``"fars"``.

    Returns
    -------
    FactorCovariance
        Always positive definite, also with more series than periods.

    Notes
    -----
    :math:`\\Sigma = \\Lambda \\Sigma_F \\Lambda' + \\Sigma_e`, with :math:`\\Sigma_F = F'F/T` and
    thresholded residual moments :math:`\\Sigma_e`: the POET estimator (Fan, Liao and Mincheva
    2013) with multi-level factors. Where a cluster of linked residuals has a correlation
    eigenvalue under 0.001, its covariances shrink until that is 0.1. The result records it.
    """
    if (threshold := check_threshold(threshold)) == "fars":
        raise InputError("threshold='fars' can set variances to zero. Use 'adaptive' or a number.")
    one_of(rule, "rule", RULES)
    result = in_time_order(result)
    estimate, scale, notes = estimate_of(result), schema.array(result, "scale"), []
    if not result["converged"]:
        notes.append(
            warn("The fit did not converge, and the covariance rests on it.", ConvergenceWarning)
        )
    if not ((scale > 1e-150) & (scale < 1e150)).all():
        raise InputError("Some series are too extreme to square. Change their unit and fit again.")
    kept = threshold_rows(estimate.residuals, threshold, rule, scale)
    loadings = estimate.loadings * scale[:, None]
    floors = _LEAST_NOISE * (kept.variances + np.einsum("ia,ia->i", loadings, loadings))
    raised = kept.variances < floors
    kept = kept._replace(variances=np.maximum(kept.variances, floors))
    shrinkage = shrinkage_needed(kept)
    if (short := estimate.residuals.counts < min(_SHORT, estimate.residuals.n_periods)).any():
        names = listing(result.indexes["series"][short])
        notes.append(
            warn(f"Series {names} has under {_SHORT} observations, so its risk is understated.")
        )
    if raised.any():
        names = listing(result.indexes["series"][raised])
        notes.append(warn(f"Repaired: series {names} had no noise, and got a tiny variance."))
    if shrinkage.any():
        message = (
            f"Repaired: the noise covariances of {np.count_nonzero(shrinkage):,} series shrank"
        )
        notes.append(warn(f"{message} by up to {shrinkage.max():.0%} to be positive definite."))
    kept = kept._replace(covariances=kept.covariances * (1 - shrinkage[kept.row]))
    matrix = Matrix.without_blocks(loadings, estimate.factor_moments, kept)
    coords = schema.coords_along(result, "series") | schema.factor_coords(
        estimate.structure.layout, True
    )
    settings = {
        "threshold": threshold,
        "rule": rule,
        "repaired": bool(raised.any() or shrinkage.any()),
    }
    steps = schema.settings_of(result) | {"covariance": settings}
    notes_by_step = schema.warnings_of(result) | {"covariance": notes}
    return FactorCovariance(
        to_stored(matrix, {"shrinkage": shrinkage}, coords, steps, notes_by_step)
    )
