"""Drawing a design's truth, and panels around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, whole_number
from fastmldfm.core.lazy import lazy
from fastmldfm.core.structure import Structure
from fastmldfm.estimation.engine import normalise
from fastmldfm.estimation.starts import project_out
from fastmldfm.kernels.autoregression import autoregress
from fastmldfm.kernels.jit import Array, pad
from fastmldfm.kernels.threads import single_threaded_blas
from fastmldfm.simulation.design import Design, describe, structure_of_design

_DRIFT_PHI = 0.9


def stream(seed: int, *key: int) -> np.random.Generator:
    """The child of ``seed`` at ``key``, which does not depend on what else is drawn."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class Truth:
    """What stays fixed between replications.

    Factors are by (factor, time). The noise is a chain in the order ``chain``, and series ``i``
    is in the cluster ``clusters[i]``. ``volatility`` multiplies the noise by (group, time); it is
    None if that is the same in every period.
    """

    design: Design
    structure: Structure
    factors: Array
    loadings: Array
    variances: Array
    chain: Array
    clusters: Array
    volatility: Array | None

    def panel(self, rng: np.random.Generator) -> Array:
        """One (time, series) panel."""
        design, shape = self.design, (len(self.loadings), self.design.n_periods)
        noise = self._innovations(rng, shape)
        if design.tau:
            autoregress(noise, self.chain, design.tau)
        if share := design.cluster_correlation:
            common = self._innovations(rng, (self.clusters.max() + 1, shape[1]))
            noise = np.sqrt(1 - share) * noise + np.sqrt(share) * common[self.clusters]
        if design.noise_phi:
            by_period = np.ascontiguousarray(noise.T)
            autoregress(by_period, np.arange(shape[1]), design.noise_phi)
            noise = by_period.T
        noise *= np.sqrt(self.variances)[:, None]
        if self.volatility is not None:
            noise *= self.volatility[self.structure.codes]
        noise += self.loadings @ self.factors
        if design._template is not None and design._template.gaps is not None:
            noise[design._template.gaps] = np.nan
        if design.missing:
            # Each series keeps as many observations as any fit asks of it.
            keys = np.where(np.isnan(noise), 0.0, rng.random(shape))
            spared = np.sort(keys, 1)[:, -self.structure.layout.columns.shape[1] - 2, None]
            noise[keys < np.minimum(spared, design.missing)] = np.nan
        return noise.T

    def _innovations(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        df = self.design.noise_df
        return (
            rng.standard_normal(shape)
            if df is None
            else rng.standard_t(df, shape) * np.sqrt(1 - 2 / df)
        )

    @lazy
    def asymptotic_mse(self) -> Array:
        """W'ΣW with W = Λ(Λ'Λ)⁻¹, for a complete panel of steady noise, with no N × N matrix."""
        tau, share = self.design.tau, self.design.cluster_correlation
        weights = np.linalg.solve(self.loadings.T @ self.loadings, self.loadings.T).T
        weights = weights * np.sqrt(self.variances)[:, None]
        # Σ_{j ≤ i} τ^(i−j) w_j is the chain's own recursion, without its scaling.
        running = weights / np.sqrt(1 - tau**2)
        running[self.chain[0]] = weights[self.chain[0]]
        autoregress(running := np.ascontiguousarray(running), self.chain, tau)
        half = weights.T @ running
        by_cluster = np.zeros((self.clusters.max() + 1, weights.shape[1]))
        np.add.at(by_cluster, self.clusters, weights)
        return (1 - share) * (
            half + half.T - weights.T @ weights
        ) + share * by_cluster.T @ by_cluster

    def variables(self) -> dict[str, Array]:
        """The truth, as datasets hold it."""
        volatility = np.ones(self.design.n_periods)
        if self.volatility is not None:
            volatility = np.sqrt(np.average(self.volatility**2, 0, self.structure.sizes))
        return {
            "true_factors": self.factors.T.copy(),
            "true_loadings": self.loadings.copy(),
            "noise_variance": self.variances.copy(),
            "volatility": volatility,
        }

    def coords(self, square: bool = False) -> dict[str, Any]:
        """The labels of time, series, groups and factors."""
        time, series = np.arange(self.design.n_periods), np.arange(len(self.loadings))
        group = self.structure.codes + 1
        if (template := self.design._template) is not None:
            time, series, group = template.time, template.series, template.group
        coords = {"time": time, "series": series, "group": schema.coordinate("series", group)}
        return coords | schema.factor_coords(self.structure.layout, square)


def _draw_factors(design: Design, structure: Structure, rng: np.random.Generator) -> Array:
    n_periods, r = design.n_periods, structure.layout.n_factors
    paths = rng.standard_normal((n_periods, r))
    autoregress(paths, np.arange(n_periods), design.phi)
    paths -= paths.mean(0)
    if r < n_periods:
        return np.linalg.qr(paths)[0].T * np.sqrt(n_periods)
    # Too many to be orthogonal, so only the identifying restrictions hold.
    factors = pad(paths.T[None])
    normalise(factors, structure.layout, pad(np.ones((r, n_periods))))
    return factors[0, :, :n_periods]


def _draw_loadings(design: Design, structure: Structure, rng: np.random.Generator) -> Array:
    layout = structure.layout
    loadings = np.zeros((len(structure.codes), layout.n_factors))
    for own, above in zip(layout.own, layout.ancestors, strict=True):
        held = np.flatnonzero(layout.holds[structure.codes, own.start])
        drawn = rng.uniform(0.5, 1, (own.stop - own.start, len(held)))
        rest = project_out(drawn, loadings[np.ix_(held, above)].T)
        _, lengths, directions = np.linalg.svd(rest, full_matrices=False)
        loadings[held, own] = directions.T * lengths * np.where(directions.sum(1) < 0, -1, 1)
    if design.strengths is not None:
        loadings *= np.sqrt(np.array(design.strengths) / (loadings**2).sum(0))
    return loadings


def _draw_volatility(design: Design, rng: np.random.Generator) -> Array | None:
    """By (group, time), with a mean square of one in each group."""
    inherited = None if design._template is None else design._template.volatility
    if design.burst == 1 and not design.drift and inherited is None:
        return None
    n_periods = design.n_periods
    logs = rng.standard_normal((n_periods, 1))
    autoregress(logs, np.arange(n_periods), _DRIFT_PHI)
    path = np.exp(design.drift * logs[:, 0])
    length = max(round(design.burst_share * n_periods), 1)
    path[(n_periods - length) // 2 :][:length] *= design.burst
    scales = np.ones((len(design.group_sizes), n_periods))
    scales[slice(None) if design.volatile_group is None else design.volatile_group - 1] = path
    if inherited is not None:
        scales *= np.sqrt(inherited)
    return scales / np.sqrt((scales**2).mean(1, keepdims=True))


def draw_truth(design: Design, seed: int) -> Truth:
    """Draw what replications share. With a stream each, parts do not disturb each other."""
    if not isinstance(design, Design):
        raise InputError(
            f"design must be a Design, not a {type(design).__name__}. "
            "To simulate from a fit, use Design.from_result."
        )
    structure, n_series = structure_of_design(design), sum(design.group_sizes)
    if (template := design._template) is not None:
        factors, loadings, variances = template.factors, template.loadings, template.variances
    else:
        factors = _draw_factors(design, structure, stream(seed, 0, 0))
        loadings = _draw_loadings(design, structure, stream(seed, 0, 1))
        spread = (
            stream(seed, 0, 2).uniform(0.5, 2, n_series)
            if design.heteroscedastic
            else np.ones(n_series)
        )
        variances = design.noise_variance * spread
    chain = stream(seed, 0, 3).permutation(n_series)
    clusters = stream(seed, 0, 4).permutation(n_series) // design.cluster_size
    factors, volatility = (
        np.ascontiguousarray(factors),
        _draw_volatility(design, stream(seed, 0, 5)),
    )
    return Truth(design, structure, factors, loadings, variances, chain, clusters, volatility)


@single_threaded_blas()
def simulate(design: Design, seed: int = 0) -> xr.Dataset:
    """Draw one panel, with the truth behind it.

    Parameters
    ----------
    design : Design
    seed : int
        The panel is the first replication of :func:`monte_carlo` with the same seed.

    Returns
    -------
    xarray.Dataset
        ``panel(time, series)`` with the coordinate ``group``, ready for
        ``fit(simulated["panel"], "group")``; ``true_factors``, ``true_loadings``,
        ``noise_variance`` and ``volatility``.
    """
    seed = whole_number(seed, "seed")
    truth = draw_truth(design, seed)
    values = truth.variables() | {"panel": truth.panel(stream(seed, 1, 0))}
    return schema.new_dataset(
        "simulation",
        values,
        truth.coords(),
        {"design": describe(design), "simulate": {"seed": seed}},
    )
