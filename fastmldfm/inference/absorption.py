"""How much noise the estimated loadings absorbed, from each group's residual spectrum."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.estimate import Estimate
from fastmldfm.kernels.jit import Array

_EXACT_UP_TO = 100
# Past this many times the top of the spectrum, two nodes integrate it to a part in a thousand.
_FAR = 2.5
# A second pass matters only if the first one changed a factor that groups share.
_SETTLED = 1.02
# Where the resolvent is taken, as shares of the way to its first pole.
_GRID = np.sin(np.linspace(0, np.pi / 2, 50)[1:-1]) ** 2
# Errors in z², about equally likely, with the spread of Tracy and Widom's law.
_CHANCES = 1.27 * np.array([-1.5, -0.67, 0.0, 0.67, 1.5])
_MOST_TRUST = 0.9
# Periods calmer than this count alike, so that a few of them do not decide.
_CALM_ENOUGH = 0.5


class Spectrum(NamedTuple):
    """Σ_j s_j f(s_j) ≈ Σ ``weights`` f(``nodes``), for the squared singular values s_j."""

    nodes: Array
    weights: Array


class Absorption(NamedTuple):
    """The inverse curvature P of the RSS, and two measures of what lopsided noise adds to Γ.

    ``tilt`` comes from the residuals' spectrum, and ``hijack`` from what their volatility implies.
    """

    inverse: Array
    tilt: Array
    hijack: Array


def residual_grams(estimate: Estimate) -> dict[int, Array]:
    """The smaller Gram matrix of the residuals of each group with factors; by series if tied."""
    rows, structure, grams = estimate.residuals, estimate.structure, {}
    for s in np.flatnonzero(structure.layout.n_columns).tolist():
        block = rows.of_group(members := structure.members[s])[:, : rows.n_periods]
        if rows.has_gaps:
            block = block * np.sqrt(rows.n_periods / rows.counts[members, None])
        grams[s] = block @ block.T if len(block) <= block.shape[1] else block.T @ block
    # Groups take turns in absorbing, and the turns must not follow the order of the columns.
    return dict(sorted(grams.items(), key=lambda item: -np.trace(item[1])))


def residual_spectrum(gram: Array, weakest: float) -> Spectrum:
    """Eigenvalues, or Gauss quadrature from four moments if ``weakest`` is far above them."""
    if len(gram) > _EXACT_UP_TO and (trace := np.trace(gram)) > 0:
        unit = gram / trace
        squared = unit @ unit.T
        m1, m2, m3 = np.trace(squared), np.vdot(unit, squared), np.vdot(squared, squared)
        variance = m2 - m1**2
        if weakest > _FAR * trace * m3**0.25 and variance > 1e-8 * m2:
            second = (m3 - 2 * m1 * m2 + m1**3) / variance
            nodes, vectors = np.linalg.eigh([[m1, variance**0.5], [variance**0.5, second]])
            return Spectrum(trace * nodes, trace * vectors[0] ** 2)
    values = np.maximum(np.linalg.eigvalsh(gram), 0.0)
    return Spectrum(values, values)


def inflation(spectrum: Spectrum, strengths: Array, n: float, m: float) -> tuple[Array, Array]:
    """For strengths z², the gain g = zφ₁ and the noise variance σ² that the fit met.

    The D-transform (Benaych-Georges and Nadakuditi 2012) gives v = 1 − ρ² for noise correlated in
    any way over ``n`` periods and ``m`` series, and σ² solves v = g² σ² n / z².
    """
    edge = spectrum.nodes[-1]
    strengths = np.maximum(strengths, edge * (1 + 1 / n))
    poles = 1 / (strengths[:, None] - spectrum.nodes)
    sums = np.array([poles @ spectrum.weights, poles**2 @ spectrum.weights])
    # A factor that is all noise takes the top singular value out of the residuals, and one that
    # is a share v noise takes that share. Putting it back matters near the edge of detection.
    taken = edge * poles[:, -1] ** np.array([[1], [2]]) - sums / min(n, m)
    unexplained = np.zeros(len(strengths))
    for _ in range(3):
        first, second = sums + np.minimum(unexplained, 1) * np.maximum(taken, 0)
        slope = strengths * second * (1 / (n + first) + 1 / (m + first))
        unexplained = (slope - first / n) / (1 + slope)
    gain = 1 + first / n
    return gain, unexplained * strengths / (n * gain**2)


def turbulent_share(levels: Array, strengths: Array, m: float) -> Array:
    """v = 1 − ρ² for strengths z², if ``m`` independent series have the variances ``levels``.

    A few turbulent periods have a handful of singular values, whose chance gaps make the first
    look like a factor. Their expected spectrum (Silverstein and Bai 1995) has no such gaps.
    """
    u = _GRID / levels.max()
    gains = 1 / (1 - u[:, None] * levels)
    first, n = gains.sum(1) - len(levels), len(levels)
    reached = (m + first) / u
    closeness = gains**2 @ levels / reached
    outside = closeness < 1
    first, reached, closeness = first[outside], reached[outside], closeness[outside]
    slope = closeness / (1 - closeness) * (1 + (m + first) / (n + first))
    shares = (slope - first / n) / (1 + slope)
    return np.interp(1 / strengths, np.r_[0, 1 / reached], np.r_[0, shares], right=1.0)


def _noisy_periods(levels: Array) -> float:
    """About how many periods make the top of the spectrum."""
    squares = (levels / levels.max()) ** 2
    return squares.sum() ** 2 / (squares**2).sum()


def _calm_signal(levels: Array, units: Array, strengths: Array, m: float) -> Array:
    """What is left of each factor's variance in the calm periods, once their noise is taken out.

    That is ρ² if the true factor is as large there as elsewhere. Real factors are often not, so
    it is trusted only as far as the factor is in doubt anyway.
    """
    weights = (levels > 0) / np.maximum(levels / levels.mean(), _CALM_ENOUGH) ** 2
    ratios = levels / strengths[:, None]
    signal = units**2 - ratios / np.maximum(1 - m * ratios, 0.2) ** 2
    return np.clip(len(levels) * signal @ weights / weights.sum(), 0.0, 1.0)


def _hijacked_share(levels: Array, units: Array, edge: float, strengths: Array, m: float) -> Array:
    """:func:`turbulent_share`, with the noise put back that the factors ``units`` took.

    A period loses its leverage's share. The weakest factor, if it is noise, took a singular value
    like the largest one left, which is ``edge``. Near the edge of detection v falls steeply, so it
    is averaged over the chance in z², on the scale of Johnstone (2001).
    """
    restored = levels / np.maximum(1 - (units**2).sum(0) - 1 / len(levels), 0.01)
    restored = np.maximum(restored, levels + edge / m * units[0] ** 2)
    n = _noisy_periods(restored)
    scale = (m**-0.5 + n**-0.5) ** (1 / 3) / (m**0.5 + n**0.5)
    shares = turbulent_share(restored, strengths[:, None] * np.exp(scale * _CHANCES), m).mean(1)
    trust = np.minimum(3 * shares**2, _MOST_TRUST)
    return shares + trust * (1 - _calm_signal(levels, units, strengths, m) - shares)


def absorption(
    estimate: Estimate,
    grams: dict[int, Array],
    normal: Array,
    group_normals: list[Array],
    uncorrelated: Array,
    levels: Array,
) -> Absorption:
    """P = (Λ'Λ − Σ_s K_s)⁻¹, where group s meets the curvature that the other groups leave it.

    Loadings lean towards the noisiest directions. The tilt is the part of that which Γ for
    ``uncorrelated`` noise does not show. Links between series get no credit for the rest, since
    they come from residuals that lack those very directions. ``levels`` holds the variance of the
    noise by (group, time).
    """
    structure, rows = estimate.structure, estimate.residuals
    layout, moments = structure.layout, estimate.factor_moments * rows.n_periods
    plain = inverse = np.linalg.inv(normal)
    absorbed = [np.zeros_like(own) for own in group_normals]
    spectra: dict[int, Spectrum] = {}
    for _ in range(2):
        tilt, hijack = np.zeros((2, *normal.shape))
        for s, gram in grams.items():
            columns = layout.of_group(s)
            cell = columns[:, None], columns
            root = np.linalg.cholesky(moments[cell])
            left = np.linalg.inv(inverse[cell]) + absorbed[s]
            strengths, turn = np.linalg.eigh(root.T @ left @ root)
            if s not in spectra:
                spectra[s] = residual_spectrum(gram, strengths[0])
            n = rows.n_periods - len(columns) - estimate.centered
            m = max(structure.sizes[s] - np.vdot(plain[cell], group_normals[s]), 0.5)
            gain, met = inflation(spectra[s], strengths, n, m)
            back = np.linalg.solve(root.T, turn)
            units = back.T @ estimate.padded_factors[columns, : rows.n_periods]
            shares = _hijacked_share(levels[s], units, spectra[s].nodes[-1], strengths, m)
            along = inverse[:, columns] @ np.linalg.solve(inverse[cell], root @ turn)
            explained = ((uncorrelated @ along) * along).sum(0) / ((normal @ along) * along).sum(0)
            explained = np.maximum(explained, spectra[s].weights.sum() / (n * m))
            # In steady noise the spectrum itself is the better guide.
            steadiness = (_noisy_periods(levels[s]) / rows.n_periods) ** 2
            implied = steadiness * met + (1 - steadiness) * shares * strengths / (n * gain**2)
            for total, variance in ((tilt, met), (hijack, implied)):
                lift = (back * np.sqrt(np.maximum(variance - explained, 0))) @ (root @ turn).T
                total[cell] += lift @ group_normals[s] @ lift.T
            change = (back * (strengths * (1 - 1 / gain))) @ back.T - absorbed[s]
            absorbed[s] += change
            # Woodbury's identity, so that the work for a group does not grow as r³.
            middle = np.linalg.solve(np.eye(len(columns)) - change @ inverse[cell], change)
            inverse = inverse + inverse[:, columns] @ middle @ inverse[columns]
        if not (inverse.diagonal() > _SETTLED * plain.diagonal())[layout.holds.sum(0) > 1].any():
            break
    return Absorption(inverse, tilt, hijack)
