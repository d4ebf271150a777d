"""How noisy each period is: in the whole panel, in each group, and for each factor."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import digamma, expit, zeta

from fastmldfm.core.lazy import lazy
from fastmldfm.estimation.cross_sections import invert_periods, weighted_moments
from fastmldfm.inference.sandwich import Sandwich, group_moments, sandwiched_diagonal, scaled_sum
from fastmldfm.kernels.jit import Array

# Prior odds against a jump, times how much wider jumps are than sampling error.
_ODDS_AGAINST_JUMP = 500.0
_MOST_PERSISTENT = 0.98
# Passes of the EM algorithm, and the degrees of freedom of the steps of the log variance.
_PASSES, _TAIL = 2, 2.0
_CALMEST = 1e-3
_LEAST_FREEDOM = 0.5


class Law(NamedTuple):
    """The mean, variance and AR(1) coefficient of each row's log variance."""

    mean: Array
    variance: Array
    persistence: Array


def _logs(ratios: Array, freedom: Array) -> tuple[Array, Array]:
    """Unbiased logarithms of χ²_ν / ν variables, and their precisions."""
    half = np.maximum(freedom, _LEAST_FREEDOM) / 2
    logs = np.log(np.maximum(ratios, _CALMEST)) + np.log(half) - digamma(half)
    return logs, (freedom > _LEAST_FREEDOM) / zeta(2, half)


def _law(logs: Array, precisions: Array) -> Law:
    """Method of moments: the variance that sampling error leaves unexplained."""

    def average(values: Array, weights: Array) -> Array:
        return (values * weights).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-300)

    mean = average(logs, precisions)
    centred = logs - mean
    variance = np.maximum(average(centred**2 - 1 / (precisions + 1e-300), precisions), 1e-6)
    lagged = average(
        centred[:, 1:] * centred[:, :-1], np.sqrt(precisions[:, 1:] * precisions[:, :-1])
    )
    return Law(mean, variance, np.clip(lagged / variance, 0.0, _MOST_PERSISTENT))


def smooth_path(
    pulls: Array, precisions: Array, stiffness: Array, phi: Array
) -> tuple[Array, Array, Array]:
    """Posterior means, variances and neighbours' covariances of AR(1) rows seen with error.

    ``stiffness`` is the precision of each step, and ``pulls`` the data times their ``precisions``.
    All rows make one tridiagonal system, whose pivots from both ends give the variances.
    """
    following = np.roll(stiffness, -1, 1)
    following[:, -1] = 0.0
    diagonal = np.append((precisions + stiffness + phi**2 * following).ravel(), 1.0)
    beside = (-phi * following).ravel()
    forward, multipliers, _ = dpttrf(diagonal, beside)
    backward = dpttrf(diagonal[::-1], beside[::-1])[0][::-1]
    means = dpttrs(forward, multipliers, np.append(pulls, 0.0))[0]
    variances = 1 / (forward + backward - diagonal)
    together = (-multipliers * variances[1:]).reshape(pulls.shape)[:, :-1]
    return means[:-1].reshape(pulls.shape), variances[:-1].reshape(pulls.shape), together


def steady(ratios: Array, freedom: Array, law: Law | None = None) -> tuple[Array, Law]:
    """The expected variances behind rows of mean squares with so many degrees of freedom.

    A Kalman smoother for an AR(1) log variance (Harvey, Ruiz and Shephard 1994) borrows from
    neighbouring periods. A period that it cannot explain is a jump, and keeps its own value.
    """
    logs, precisions = _logs(ratios, freedom)
    law = _law(logs, precisions) if law is None else law
    phi, pulls = law.persistence, precisions * (logs - law.mean)
    step = law.variance * (1 - phi**2)
    stiffness = np.repeat(1 / step, logs.shape[1], 1)
    stiffness[:, :1] = 1 / law.variance
    path, doubt, together = smooth_path(pulls, precisions, stiffness, phi)
    above = np.maximum(ratios / np.exp(law.mean + path + doubt / 2), 1.0)
    jump = expit(freedom * (above - 1 - np.log(above)) / 2 - np.log(_ODDS_AGAINST_JUMP))
    for _ in range(_PASSES):
        # Student-t steps: a large one is let through, so that a burst keeps its edges.
        squares = (path[:, 1:] - phi * path[:, :-1]) ** 2
        squares += doubt[:, 1:] - 2 * phi * together + phi**2 * doubt[:, :-1]
        stiffness[:, 1:] = (_TAIL + 1) / (_TAIL * step + squares)
        path, doubt, together = smooth_path(pulls, precisions, stiffness, phi)
    smooth = np.exp(law.mean + path + doubt / 2)
    return smooth * np.maximum(ratios / smooth, 1.0) ** jump, law


class Volatility:
    """The noise variance of series i at t is ``variances[i] * by_group[s, t]``.

    ``by_factor[t, a]`` corrects that for the series that factor a leans on. With ``fitted``, the
    periods are new ones, and are measured against the variances and laws of those.
    """

    def __init__(self, sandwich: Sandwich, fitted: "Volatility | None" = None) -> None:
        self.sandwich, self.estimate = sandwich, sandwich.estimate
        self.known: dict[str, Law] = {} if fitted is None else fitted.laws
        self.laws: dict[str, Law] = {}
        self.counts, self.kept = self._freedom()
        self.variances: Array = sandwich.variances if fitted is None else fitted.variances
        self.by_group = self._by_group()
        if fitted is None:
            # A crisis would otherwise decide each series' variance by itself.
            self.variances = self._calm_variances()
            self.by_group = self._by_group()
        self.by_factor = self._by_factor()

    def _steady(self, level: str, squares: Array, expected: Array, freedom: Array) -> Array:
        ratios = np.divide(squares, expected, out=np.ones_like(squares), where=expected > 0)
        smooth, self.laws[level] = steady(ratios, freedom, self.known.get(level))
        return smooth

    def _freedom(self) -> tuple[Array, Array]:
        """Observed series by (group, time), and the share of their noise left in the residuals."""
        rows, structure = self.estimate.residuals, self.estimate.structure
        counts, used = np.zeros((2, len(structure.members), rows.n_periods))
        normals = group_moments(self.estimate, np.ones(len(rows.values)))
        for s, members in enumerate(structure.members):
            columns = structure.layout.of_group(s)
            counts[s] = (
                rows.mask[members, : rows.n_periods].sum(0) if rows.has_gaps else len(members)
            )
            used[s] = (self.sandwich.bread[:, columns[:, None], columns] * normals[s]).sum((1, 2))
        return counts, np.maximum(1 - used / np.maximum(counts, 1), 0.0)

    def _by_group(self) -> Array:
        rows, members = self.estimate.residuals, self.estimate.structure.members
        squares = np.array(
            [
                np.einsum(
                    "it,it,i->t", block := rows.of_group(some), block, 1 / self.variances[some]
                )
                for some in members
            ]
        )[:, : rows.n_periods]
        freedom = self.counts * self.kept
        pooled = freedom.sum(0)[None]
        common = self._steady("panel", squares.sum(0)[None], pooled, pooled)
        if len(members) == 1:
            return common
        return common * self._steady("group", squares, freedom * common, freedom)

    def _calm_variances(self) -> Array:
        rows, squares = self.estimate.residuals, np.empty(len(self.variances))
        usable = self.kept > 1e-6
        weights = usable / (self.by_group * np.maximum(self.kept, 1e-6))
        for s, members in enumerate(self.estimate.structure.members):
            block = rows.of_group(members)[:, : rows.n_periods]
            squares[members] = np.einsum("it,it,t->i", block, block, weights[s])
        return np.maximum(squares / rows.counts, 1e-6 * self.variances)

    def _by_factor(self) -> Array:
        estimate, bread = self.estimate, self.sandwich.bread
        rows, structure = estimate.residuals, estimate.structure
        ones = np.ones(len(rows.values))
        seen = weighted_moments(estimate.sparse_loadings, rows.values, ones, rows.n_periods)
        moments = group_moments(estimate, self.variances)
        expected = scaled_sum(estimate, moments, self.by_group * self.kept)
        squares, expected = (sandwiched_diagonal(bread, x).T for x in (seen, expected))
        # Satterthwaite's degrees of freedom, for the weights of a typical period.
        shares = estimate.loadings @ invert_periods(self.sandwich.normal.mean(0)[None])[0]
        shares **= 2
        shares *= self.variances[:, None]
        shares /= shares.sum(0) + 1e-300
        fourth = np.array([(shares[some] ** 2).sum(0) for some in structure.members])
        present = self.counts * self.kept / structure.sizes[:, None]
        freedom = 1 / (fourth.T @ (1 / np.maximum(present, 1e-6)) + 1e-300)
        return self._steady("factor", squares, expected, freedom * (expected > 0)).T

    def levels(self) -> Array:
        """The mean variance of a series' noise, by (group, time)."""
        members = self.estimate.structure.members
        present = self.counts / self.estimate.structure.sizes[:, None]
        return self.by_group * present * [[self.variances[some].mean()] for some in members]

    @lazy
    def noise_variances(self) -> Array:
        """``variances``, with what the series' own fit took of its noise put back."""
        estimate, counts = self.estimate, self.estimate.residuals.counts
        codes, unexplained = estimate.structure.codes, np.maximum(1 - self.sandwich.leverage, 0.1)
        used = estimate.structure.layout.n_columns[codes] + estimate.centered
        kept = (self.kept * self.counts).sum(1) / self.counts.sum(1)
        return self.variances * kept[codes] / unexplained * counts / np.maximum(counts - used, 1)
