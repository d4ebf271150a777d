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


class Spectrum(NamedTuple):
    """Σ_j s_j f(s_j) ≈ Σ ``weights`` f(``nodes``), for the squared singular values s_j."""

    nodes: Array
    weights: Array


class Absorption(NamedTuple):
    """The inverse curvature P of the RSS, and what correlated noise adds to Γ."""

    inverse: Array
    tilt: Array


def residual_spectrum(block: Array, weakest: float) -> Spectrum:
    """Eigenvalues, or Gauss quadrature from four moments if ``weakest`` is far above them."""
    gram = block @ block.T if len(block) < block.shape[1] else block.T @ block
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


def absorption(
    estimate: Estimate, normal: Array, group_normals: list[Array], uncorrelated: Array
) -> Absorption:
    """P = (Λ'Λ − Σ_s K_s)⁻¹, where group s meets the curvature that the other groups leave it.

    Loadings lean towards the noisiest directions. The tilt is the part of that which Γ for
    ``uncorrelated`` noise does not show. Links between series get no credit for the rest, since
    they come from residuals that lack those very directions.
    """
    structure, rows = estimate.structure, estimate.residuals
    layout, moments = structure.layout, estimate.factor_moments * rows.n_periods
    plain = inverse = np.linalg.inv(normal)
    absorbed = [np.zeros_like(own) for own in group_normals]
    spectra: dict[int, Spectrum] = {}
    for _ in range(2):
        tilt = np.zeros_like(normal)
        for s in np.flatnonzero(layout.n_columns).tolist():
            columns, members = layout.of_group(s), structure.members[s]
            cell, root = (
                (columns[:, None], columns),
                np.linalg.cholesky(moments[columns][:, columns]),
            )
            left = np.linalg.inv(inverse[cell]) + absorbed[s]
            strengths, turn = np.linalg.eigh(root.T @ left @ root)
            if s not in spectra:
                block = rows.of_group(members)[:, : rows.n_periods]
                if rows.has_gaps:
                    block = block * np.sqrt(rows.n_periods / rows.counts[members, None])
                spectra[s] = residual_spectrum(block, strengths[0])
            n = rows.n_periods - len(columns) - estimate.centered
            m = max(len(members) - np.vdot(plain[cell], group_normals[s]), 0.5)
            gain, met = inflation(spectra[s], strengths, n, m)
            along = inverse[:, columns] @ np.linalg.solve(inverse[cell], root @ turn)
            explained = ((uncorrelated @ along) * along).sum(0) / ((normal @ along) * along).sum(0)
            excess = np.maximum(met - np.maximum(explained, spectra[s].weights.sum() / (n * m)), 0)
            back = np.linalg.solve(root.T, turn)
            lift = (back * np.sqrt(excess)) @ (root @ turn).T
            tilt[cell] += lift @ group_normals[s] @ lift.T
            change = (back * (strengths * (1 - 1 / gain))) @ back.T - absorbed[s]
            absorbed[s] += change
            # Woodbury's identity, so that the work for a group does not grow as r³.
            middle = np.linalg.solve(np.eye(len(columns)) - change @ inverse[cell], change)
            inverse = inverse + inverse[:, columns] @ middle @ inverse[columns]
        if not (inverse.diagonal() > _SETTLED * plain.diagonal())[layout.holds.sum(0) > 1].any():
            break
    return Absorption(inverse, tilt)
