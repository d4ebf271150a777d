"""The skew-t nearest to each row of quantiles, by least squares.

Given shape and degrees of freedom, location and scale are a straight-line regression. What is left
is to match the row's pattern: the row centred and scaled to unit length. The patterns of the
skew-t are tabulated once for each set of levels, and a spline through them is searched.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from fastmldfm.kernels.jit import Array
from fastmldfm.risk.skew_t import standard_quantile

# The search is over asinh(shape) and 1/dof: shapes within ±27, and 1 to 1,000 degrees of freedom.
_LOWEST, _HIGHEST = np.array([-4.0, 0.001]), np.array([4.0, 1.0])
_NODES, _STARTS = (41, 17), (81, 33)
_MOST_STEPS, _BATCH = 40, 256


class Parameters(NamedTuple):
    """Of one skew-t for each row."""

    location: Array
    scale: Array
    shape: Array
    dof: Array


class _Table(NamedTuple):
    patterns: NdBSpline
    sizes: NdBSpline
    starts: Array
    start_patterns: Array


def _split(rows: Array) -> tuple[Array, Array, Array]:
    """Each row's mean, its length about the mean, and its pattern."""
    means = rows.mean(-1)
    centred = rows - means[..., None]
    lengths = np.hypot.reduce(centred, axis=-1)
    return means, lengths, centred / np.where(lengths > 0, lengths, 1.0)[..., None]


def _axes(counts: tuple[int, int]) -> list[Array]:
    return [np.linspace(*ends) for ends in zip(_LOWEST, _HIGHEST, counts, strict=True)]


def _spline(values: Array) -> NdBSpline:
    slants, weights = _axes(_NODES)
    across = make_interp_spline(weights, values, axis=1)
    down = make_interp_spline(slants, across.c, axis=1)
    return NdBSpline((down.t, across.t), np.ascontiguousarray(down.c), 3)


@lru_cache(maxsize=16)
def _table(levels: tuple[float, ...]) -> _Table:
    slants, weights = _axes(_NODES)
    rows = standard_quantile(levels, np.sinh(slants)[:, None, None], 1 / weights[:, None])
    means, lengths, patterns = _split(rows)
    spline = _spline(patterns)
    starts = np.stack(np.meshgrid(*_axes(_STARTS), indexing="ij"), -1).reshape(-1, 2)
    sizes = _spline(np.stack([means / lengths, np.log(lengths)], -1))
    return _Table(spline, sizes, starts, _split(spline(starts))[2])


def _step(spline: NdBSpline, points: Array, misses: Array, damping: Array) -> Array:
    """Levenberg and Marquardt's, with a parameter held where it presses on its bound."""
    slopes = np.stack([spline(points, nu=order) for order in ((1, 0), (0, 1))], 1)
    pull = np.einsum("taq,tq->ta", slopes, misses)
    free = np.where(pull > 0, points < _HIGHEST, points > _LOWEST)
    slopes *= free[..., None]
    curvature = slopes @ slopes.swapaxes(1, 2) + damping[:, None, None] * np.eye(2)
    step = np.linalg.solve(curvature, (pull * free)[..., None])[..., 0]
    return np.clip(points + step, _LOWEST, _HIGHEST)


def _search(table: _Table, patterns: Array) -> Array:
    nearest = [
        (patterns[t : t + _BATCH] @ table.start_patterns.T).argmax(1)
        for t in range(0, len(patterns), _BATCH)
    ]
    points = table.starts[np.concatenate(nearest)]
    misses = patterns - table.patterns(points)
    moving, damping = np.arange(len(points)), np.full(len(points), 1e-6)
    for _ in range(_MOST_STEPS):
        tried = _step(table.patterns, points[moving], misses[moving], damping[moving])
        left = patterns[moving] - table.patterns(tried)
        gain = (misses[moving] ** 2).sum(1) - (left**2).sum(1)
        better = gain > 0
        points[moving[better]], misses[moving[better]] = tried[better], left[better]
        damping[moving] *= np.where(better, 0.3, 10.0)
        moving = moving[np.abs(gain) > 1e-10]
        if not len(moving):
            break
    return points


def match_quantiles(rows: Array, levels: Array) -> Parameters:
    """Fit rising quantiles along the last axis. A row with a NaN gives NaN; some must have none."""
    known = ~np.isnan(rows).any(-1)
    table = _table(tuple(levels.tolist()))
    means, lengths, patterns = _split(rows[known])
    points = _search(table, patterns)
    offsets, log_lengths = table.sizes(points).T
    reach = lengths * np.einsum("tq,tq->t", patterns, _split(table.patterns(points))[2])
    found = np.full((4, *known.shape), np.nan)
    found[:, known] = (
        means - reach * offsets,
        reach / np.exp(log_lengths),
        np.sinh(points[:, 0]),
        1 / points[:, 1],
    )
    return Parameters(*found)
