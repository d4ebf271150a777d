"""The factors and the noise of a window of standardised returns.

``docs/returns.md`` gives the steps and their reasons.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fastmldfm.covariance import decay
from fastmldfm.covariance.clusters import find_clusters
from fastmldfm.covariance.leading import (
    LEAST_FOR_A_FACTOR,
    Factors,
    effective_periods,
    local_factors,
    take_out_factor,
)
from fastmldfm.covariance.matrix import members_of, narrowed
from fastmldfm.covariance.window import Cells, strips
from fastmldfm.kernels.jit import Array

# Residuals are clipped at so many standard deviations: for loadings and correlations (Huber's
# usual constant), and for variances.
_HUBER, _FAR = 1.5, 4.0
# The noise share of a series with no history leans on its peers' as if on so many periods.
_PRIOR_OF_VARIANCE = 5.0
# Among fewer series, a factor is much of each one's own noise, which links all their residuals.
_ONE_BLOCK_BELOW = 20
_LEAST_NOISE, _MOST_KEPT = 1e-6, 0.99


@dataclass(frozen=True)
class RiskModel:
    """Σ = L Φ L' + diag(``variances``) + B B' within each block, in standardised units.

    The factors are the global one, then one for each of ``groups``, then of ``clusters``.
    """

    loadings: Array
    factor_covariance: Array
    variances: Array
    blocks: Array
    block_loadings: Array
    groups: Array
    clusters: Array
    cluster_of: Array
    chosen: dict[str, float]


class _Clock(NamedTuple):
    """Each period's weight and its scale apart from the market; the half-life, given or chosen."""

    weights: Array
    turbulence: Array
    half_life: float
    chosen: bool


def _share_of_noise(rows: Array, n_effective: float) -> float:
    """Ledoit and Wolf's intensity for the off-diagonal of ``rows @ rows.T``, from a small Gram."""
    gram = rows.T @ rows if len(rows) > rows.shape[1] else rows @ rows.T
    by_series, by_period = (np.einsum(f"it,it->{axis}", rows, rows) for axis in "it")
    fourth = sum(np.linalg.norm(np.square(rows[strip])) ** 2 for strip in strips(rows))
    signal = np.vdot(gram, gram) - by_series @ by_series
    noise = by_period @ by_period - fourth - signal / n_effective
    return float(np.clip(noise / signal, 0, 1)) if signal > 1e-12 else 1.0


def _noise_variances(
    residuals: Cells, limits: Array, codes: Array, clock: _Clock
) -> tuple[Array, dict[str, float]]:
    """Next period's variances, from absolute residuals; these and ``limits`` are overwritten."""
    n_series, n_periods = residuals.values.shape
    counts, level = residuals.weight(np.ones(n_periods)), residuals.mean_square(np.ones(n_periods))
    sizes = Cells(np.abs(residuals.values, residuals.values), residuals.seen)
    np.minimum(sizes.values, np.multiply(limits, _FAR / _HUBER, limits), out=sizes.values)
    # One ratio for all turns sizes into variances, and gives back what the clipping took.
    ratio = level.sum() / max(((sizes.values.sum(1) / counts) ** 2).sum(), 1e-150)
    short_life, recent = decay.recent_noise(sizes) if clock.chosen else (clock.half_life, 0.0)
    weights = (1 - recent) * decay.decaying(n_periods, clock.half_life)
    weights += recent * decay.decaying(n_periods, short_life)
    # A series that missed a storm, or saw nothing else, is judged against the others at the time.
    usual = sizes.values.sum(0) / np.maximum(sizes.crowd(np.ones(n_series)), 1) + 1e-100
    relative = sizes.values @ weights / sizes.weight(weights * usual)
    logs = np.log(np.maximum(ratio * (relative * (weights @ usual)) ** 2, _LEAST_NOISE))
    peers = (np.bincount(codes, counts * logs) / np.maximum(np.bincount(codes, counts), 1))[codes]
    pull = _PRIOR_OF_VARIANCE * (1 - counts / n_periods)
    variances = np.exp((counts * logs + pull * peers) / (counts + pull))
    # The fit spent three degrees of freedom, and a new return carries the loadings' errors.
    seen = np.minimum(counts, effective_periods(clock.weights))
    variances *= (seen + 2) / np.maximum(seen - 3, 2)
    return variances, {"recent_half_life": short_life, "recent_share": recent}


def _strength_of_small(block_loadings: Array, codes: Array) -> float:
    """The sum of the squared covariances within the groups that are too small for a factor."""
    small = (block_loadings[rows] for rows in members_of(codes) if len(rows) < LEAST_FOR_A_FACTOR)
    return float(sum(2 * (np.tril(x @ x.T, -1) ** 2).sum() for x in small))


def _block_loadings(residuals: Cells, codes: Array, weights: Array) -> Array:
    """B, such that B B' in each block is its shrunk correlations; overwrites ``residuals``."""
    rows, members = residuals.values, members_of(codes)
    deviations = np.sqrt(np.maximum(residuals.mean_square(weights), _LEAST_NOISE))
    width = max(map(len, members))
    narrow = np.zeros((len(rows), width)) if 2 * width <= rows.shape[1] else None
    for series in members:
        own = rows[series] * np.sqrt(weights)
        own /= deviations[series, None]
        own *= np.sqrt(min(1 - _share_of_noise(own, effective_periods(weights)), _MOST_KEPT))
        if narrow is None:
            rows[series] = own
        else:
            narrow[series, : len(series)] = narrowed(own)
    return rows if narrow is None else narrow


def _weigh_periods(cells: Cells, half_life: float | None) -> _Clock:
    n_series, n_periods = cells.values.shape
    crowd = cells.crowd(np.ones(n_series))
    market = cells.values.sum(0) / np.maximum(crowd, 1)
    apart = Cells(cells.values.copy(), cells.seen)
    apart.subtract(np.ones(n_series), market)
    np.abs(apart.values, apart.values)
    np.divide(apart.values, max(apart.values.sum() / crowd.sum(), 1e-150), apart.values)
    turbulence = apart.period_scale()
    life = half_life or decay.loadings_half_life(cells, market, 1 / turbulence)
    weights = decay.decaying(n_periods, life) / turbulence
    return _Clock(weights / weights.sum(), turbulence, life, half_life is None)


def _clip_outliers(cells: Cells, groups: Array | None, clock: _Clock) -> tuple[Array, Array, Array]:
    """Clip the residuals of a first fit, in place; return the clusters, excess and limits."""
    weights = clock.weights
    cells.centre(weights)
    scales = np.sqrt(cells.mean_square(weights))
    residuals = Cells(cells.values.copy(), cells.seen)
    take_out_factor(residuals, weights, scales)
    clusters = find_clusters(residuals.values * np.sqrt(weights), effective_periods(weights))
    local_factors(residuals, clusters if groups is None else groups, weights, scales)
    spread = np.sqrt(residuals.mean_square(weights / clock.turbulence**2))
    limits, excess = np.outer(_HUBER * spread, clock.turbulence), residuals.values
    for rows in strips(excess):
        excess[rows] -= np.minimum(np.maximum(excess[rows], -limits[rows]), limits[rows])
        cells.values[rows] -= excess[rows]
    cells.centre(weights)
    return clusters, excess, limits


def _factor_covariance(sets: tuple[Factors, ...], weights: Array) -> Array:
    """The global factor, then each set: correlated within a set, and not between."""
    paths = [factors.paths * np.sqrt(weights) for factors in sets]
    moments = linalg.block_diag([[1.0]], *(x @ x.T for x in paths))
    # A factor's variance is over the periods that its group traded.
    np.fill_diagonal(moments, 1.0)
    return moments


def fit_risk_model(cells: Cells, groups: Array | None, half_life: float | None) -> RiskModel:
    """Estimate from standardised ``cells``, which are overwritten. None asks for a choice."""
    clock, n_series = _weigh_periods(cells, half_life), len(cells.values)
    weights, n_effective = clock.weights, effective_periods(clock.weights)
    clusters, excess, limits = _clip_outliers(cells, groups, clock)
    codes, others = (clusters, np.zeros_like(clusters)) if groups is None else (groups, clusters)

    scales = np.sqrt(cells.mean_square(weights))
    unit_rows = np.outer(1 / scales, np.sqrt(weights))
    dilution = _share_of_noise(np.multiply(unit_rows, cells.values, unit_rows), n_effective)
    del unit_rows
    betas = take_out_factor(cells, weights, scales)[1]
    apart = np.maximum(cells.mean_square(weights), _LEAST_NOISE)
    found = local_factors(cells, others, weights, scales, take_out=False)
    local = local_factors(cells, codes, weights, scales)
    excess += cells.values
    variances, chosen = _noise_variances(Cells(excess, cells.seen), limits, codes, clock)
    del excess, limits
    blocks = np.zeros_like(codes) if n_series < _ONE_BLOCK_BELOW else codes
    block_loadings = _block_loadings(cells, blocks, weights)

    # The clusters were chosen on these very returns, so their evidence counts half.
    evidence = found.strength(others) / 2
    block_loadings *= np.sqrt(variances)[:, None]
    rival = local.strength(codes) + _strength_of_small(block_loadings, codes)
    share = evidence / max(evidence + rival, 1e-150)
    own = local.loadings**2 + variances
    by_cluster = found.table(others) * np.sqrt(share * own / apart)[:, None]
    loadings = np.column_stack([betas, np.sqrt(1 - share) * local.table(codes), by_cluster])
    loadings *= np.sqrt(1 - dilution)
    block_loadings *= np.sqrt((1 - dilution) * (1 - share))
    explained = sum(np.einsum("ik,ik->i", x, x) for x in (loadings, block_loadings))
    of_groups, of_clusters = (found, local) if groups is None else (local, found)
    return RiskModel(
        loadings,
        _factor_covariance((local, found), weights),
        np.maximum(betas**2 + own - explained, (1 - _MOST_KEPT) * variances),
        blocks,
        block_loadings,
        of_groups.of_group,
        of_clusters.of_group,
        clusters,
        chosen
        | {
            "half_life": clock.half_life,
            "effective_periods": n_effective,
            "correlation_shrinkage": dilution,
            "cluster_share": 1.0 if groups is None else share,
        },
    )
