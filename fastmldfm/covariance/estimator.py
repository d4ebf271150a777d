"""From screened returns to their covariance, and the risk of its weights on held-out periods."""

from dataclasses import dataclass

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.memory import require_memory
from fastmldfm.covariance.decay import decaying
from fastmldfm.covariance.leading import LEAST_FOR_A_FACTOR
from fastmldfm.covariance.matrix import Matrix, members_of
from fastmldfm.covariance.risk_model import RiskModel, fit_risk_model
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.covariance.threshold import scratch_bytes
from fastmldfm.covariance.twins import Twins, find_twins
from fastmldfm.covariance.window import LEAST_RETURNS, has_history, standardised
from fastmldfm.kernels.jit import Array

_FOLDS = 10
# A calm series with no history leans on its peers' volatility as if on so many periods.
_PRIOR_IF_CALM = 30.0
# The most that an estimate holds at once, beside the search for twins; tests measure it.
_BYTES_PER_CELL, _BYTES_PER_SERIES = 88, 3000


@dataclass(frozen=True)
class Estimate:
    """The covariance, the model of its distinct series, and each series' row in that, or -1."""

    matrix: Matrix
    model: RiskModel
    sources: Array
    twins: list[Twins]


def require_room(n_series: int, n_periods: int, n_groups: int) -> None:
    """Refuse a window whose estimate may not fit in memory."""
    n_factors = min(n_groups, n_series // LEAST_FOR_A_FACTOR)
    needed = n_series * (_BYTES_PER_CELL * n_periods + _BYTES_PER_SERIES) + scratch_bytes(n_series)
    require_memory(
        needed + 48.0 * n_factors * (n_series + n_periods),
        f"A covariance of {n_series:,} series in {n_groups:,} group(s) over {n_periods:,} periods",
        "Use fewer series, groups or periods.",
    )


def _as_twins(matrix: Matrix, found: list[Twins]) -> Matrix:
    """Let rows that are multiples of one another share all but a little of their noise."""
    if not found:
        return matrix
    variances, totals, pairs = matrix.kept.variances.copy(), matrix.diagonal(), []
    for twins in found:
        a, b = np.tril_indices(len(twins.members), -1)
        roots = np.copysign(np.sqrt(variances[twins.members]), twins.multiples)
        pairs.append((twins.members[a], twins.members[b], roots[a] * roots[b]))
        variances[twins.members] += twins.own * totals[twins.members]
    kept = Thresholded(variances, *map(np.concatenate, zip(*pairs, strict=True)))
    return Matrix(
        matrix.loadings, matrix.factor_covariance, kept, matrix.blocks, matrix.block_loadings
    )


def _doubt_calm_starts(model: RiskModel, units: Array, counts: Array, n_periods: int) -> Array:
    """Larger units for short series that are calmer than their block: weights would pile in."""
    logs = np.log(units)
    totals = np.maximum(np.bincount(model.blocks, counts), 1)
    peers = (np.bincount(model.blocks, counts * logs) / totals)[model.blocks]
    pull = _PRIOR_IF_CALM * (1 - counts / n_periods) ** 2
    return units * np.exp(np.maximum(peers - logs, 0) * pull / (counts + pull))


def _fill_from_peers(matrix: Matrix, known: Array, groups: Array | None) -> None:
    """Give each series with no history the mean loadings and noise of its group, or of all."""
    noise = matrix.noise_variances()
    for rows in members_of(np.zeros(len(known), int) if groups is None else groups):
        if len(unknown := rows[~known[rows]]):
            peers = rows[known[rows]] if known[rows].any() else np.flatnonzero(known)
            matrix.loadings[unknown] = matrix.loadings[peers].mean(0)
            matrix.kept.variances[unknown] = noise[peers].mean()


def estimate(returns: Array, groups: Array | None, half_life: float | None) -> Estimate:
    """The covariance of rows of ``returns``. None asks for groups or a half-life to be found."""
    known, n_periods = has_history(returns), returns.shape[1]
    distinct = np.flatnonzero(known)
    rows = returns if known.all() else returns[known]
    cells, units = standardised(rows)
    found = find_twins(rows, cells)
    codes = None if groups is None else groups[known]
    heads, multiples = np.arange(len(rows)), np.ones(len(rows))
    if found:
        rows = rows.copy()
        for twins in found:
            # Twins in different groups go to the first of those groups.
            head = twins.members[0 if codes is None else codes[twins.members].argmin()]
            rows[head], heads[twins.members] = twins.pooled, head
            multiples[twins.members] = twins.multiples
        kept, heads = np.unique(heads, return_inverse=True)
        codes = None if codes is None else codes[kept]
        del cells
        cells, units = standardised(rows := rows[kept])
    del rows
    model = fit_risk_model(cells, codes, half_life)
    units = _doubt_calm_starts(model, units, cells.weight(np.ones(n_periods)), n_periods)
    sources, scale = np.full(len(known), -1), np.zeros(len(known))
    sources[known], scale[known] = heads, multiples * units[heads]
    block_loadings = model.block_loadings[sources]
    block_loadings *= scale[:, None]
    none = np.zeros(0, np.intp)
    matrix = Matrix(
        model.loadings[sources] * scale[:, None],
        model.factor_covariance,
        Thresholded(model.variances[sources] * scale**2, none, none, np.zeros(0)),
        np.where(known, model.blocks[sources], -1),
        block_loadings,
    )
    if not known.all():
        _fill_from_peers(matrix, known, groups)
    found = [twins._replace(members=distinct[twins.members]) for twins in found]
    return Estimate(_as_twins(matrix, found), model, sources, found)


def _held_out_returns(matrix: Matrix, weights: Array, returns: Array) -> tuple[Array, Array]:
    """What ``weights`` earn in each period, and the variance that the period's gaps hide.

    A missing return is what the factors imply, as the observed returns reveal them.
    """
    gaps, noise = np.isnan(returns), matrix.noise_variances()
    returns = np.where(gaps, 0.0, returns)
    earned, hidden = weights @ returns, (weights**2 * noise) @ gaps
    if hidden.any():
        scaled = matrix.root / noise[:, None]
        precision = np.eye(scaled.shape[1]) + matrix.root.T @ scaled
        for t in np.flatnonzero(hidden):
            absent = matrix.root[gaps[:, t]]
            exposure = weights[gaps[:, t]] @ absent
            solved = np.linalg.solve(precision - absent.T @ scaled[gaps[:, t]], exposure)
            earned[t] += solved @ (returns[:, t] @ scaled)
            hidden[t] += solved @ exposure
    return earned, hidden


def held_out_risk(
    returns: Array, groups: Array | None, half_life: float | None, tradable: Array, memory: float
) -> float:
    """The deviation of minimum-variance returns, each from weights that never saw its span.

    Periods count less with age, by the half-life ``memory``.
    """
    n_series, n_periods = returns.shape
    if n_periods < 2 * LEAST_RETURNS:
        raise InputError(
            f"Holding periods out needs a window of {2 * LEAST_RETURNS} or more, not {n_periods}."
        )
    require_room(n_series, n_periods, 1 if groups is None else groups.max() + 1)
    earned, hidden, counted = np.zeros((3, n_periods))
    for held in np.array_split(np.arange(n_periods), _FOLDS):
        rest = np.delete(returns, held, 1)
        # Weights on a series that is absent would earn what the model says, which flatters it.
        present = 2 * np.count_nonzero(np.isnan(returns[:, held]), 1) <= len(held)
        if (allowed := tradable & present & has_history(rest)).any():
            matrix = estimate(rest, groups, half_life).matrix
            weights = matrix.min_variance_weights(allowed)
            earned[held], hidden[held] = _held_out_returns(matrix, weights, returns[:, held])
            counted[held] = 1
            del matrix
    if counted.sum() < LEAST_RETURNS:
        raise InputError("The tradable series are too short to hold periods out. Use more periods.")
    ages = decaying(n_periods, memory) * counted
    ages /= ages.sum()
    return float(np.sqrt(ages @ (earned - ages @ earned) ** 2 / (1 - ages @ ages) + ages @ hidden))
