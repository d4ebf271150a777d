"""The standard skew-t of Azzalini and Capitanio (2003), on arrays. NaN in gives NaN out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaln, stdtr

from fastmldfm.kernels import skewt
from fastmldfm.kernels.jit import Array

# Values for one call of a kernel, so that Ctrl-C gets through.
_BATCH = 20_000
# Its square is still a float.
_FAR = 1e150


def _each(job: Callable[..., None], *arguments: Any) -> Array:
    table = np.array(np.broadcast_arrays(*arguments), float)
    known = ~np.isnan(table).any(0)
    columns = np.ascontiguousarray(table[:, known])
    found, out = np.empty(columns.shape[1]), np.full(known.shape, np.nan)
    for i in range(0, len(found), _BATCH):
        job(*columns[:, i : i + _BATCH], found[i : i + _BATCH])
    out[known] = found
    return out


def standard_pdf(z: Any, shape: Any, dof: Any) -> Array:
    """2 t(z; ν) T(α z √((ν + 1) / (ν + z²)); ν + 1), for Student's density t and its integral T."""
    z = np.clip(z, -_FAR, _FAR)
    student = np.exp(-(dof + 1) / 2 * np.log1p(z * z / dof) - betaln(dof / 2, 0.5)) / np.sqrt(dof)
    return 2 * student * stdtr(dof + 1, shape * z * np.sqrt((dof + 1) / (dof + z * z)))


def standard_cdf(z: Any, shape: Any, dof: Any) -> Array:
    """The chance of a value of at most ``z``."""
    return _each(skewt.distribution, z, shape, dof)


def standard_quantile(level: Any, shape: Any, dof: Any) -> Array:
    """The value that has the chance ``level`` below it."""
    return _each(skewt.quantiles, level, shape, dof)


def lower_tail_mean(z: Array, level: float, shape: Array, dof: Array) -> Array:
    """The mean below ``z``, the quantile at ``level``, by parts; −∞ where ν ≤ 1 leaves none."""
    heavy = dof <= 1
    dof = np.where(heavy, 2.0, dof)
    mean = 2 * shape * np.sqrt(dof / (1 + shape**2)) / (dof - 1) * np.exp(-betaln(dof / 2, 0.5))
    share = stdtr(dof + 1, z * np.sqrt((1 + shape**2) * (dof + 1) / dof))
    partial = mean * share - (dof + z * z) / (dof - 1) * standard_pdf(z, shape, dof)
    return np.where(heavy, -np.inf, partial / level)


def standard_draws(rng: np.random.Generator, n_draws: int, shape: Array, dof: Array) -> Array:
    """Draws along a new last axis: a skew-normal over the root of χ²/ν."""
    size = (*shape.shape, n_draws)
    shape, dof = shape[..., None], np.nan_to_num(dof, nan=1.0)[..., None]
    skewed = (shape * np.abs(rng.normal(size=size)) + rng.normal(size=size)) / np.hypot(1, shape)
    return skewed / np.sqrt(rng.chisquare(dof, size) / dof)
