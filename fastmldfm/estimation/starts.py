"""Starting values for the factors, widest node first."""

from functools import lru_cache

import numpy as np

from fastmldfm.core.errors import InputError, quote
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure
from fastmldfm.kernels.jit import Array

# Directions kept beyond those asked for; they speed the iteration and sharpen the projections.
_SPARE = 6
_EXACT_UP_TO = 64
_POWER_STEPS = 3


@lru_cache(maxsize=8)
def _probes(count: int, n_periods: int) -> Array:
    """Fixed directions in time, so that a start does not depend on the order of the series."""
    return np.random.default_rng(0).standard_normal((count, n_periods))


def principal_rows(block: Array, count: int, power_steps: int = _POWER_STEPS) -> Array:
    """Up to ``count`` principal components of (series, time) rows, each times its singular value.

    Small blocks are exact. Large ones use subspace iteration (Halko, Martinsson and Tropp 2011).
    """
    if min(block.shape) > max(_EXACT_UP_TO, 2 * count):
        directions = _probes(count, block.shape[1])
        for _ in range(power_steps):
            directions = np.linalg.qr(block @ directions.T)[0].T @ block
        block = directions
    if len(block) <= block.shape[1]:
        return np.linalg.eigh(block @ block.T)[1].T[::-1][:count] @ block
    values, vectors = np.linalg.eigh(block.T @ block)
    return (vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1][:count]


def unit_rows(rows: Array, floor: float) -> Array:
    """The rows longer than ``floor``, at unit length."""
    lengths = np.sqrt(np.einsum("at,at->a", rows, rows))
    return rows[lengths > floor] / lengths[lengths > floor, None]


def project_out(rows: Array, factors: Array) -> Array:
    """The part of each row that ``factors`` do not explain."""
    if not len(factors):
        return rows
    basis = np.linalg.qr(factors.T)[0] if len(factors) > 1 else unit_rows(factors, 0.0).T
    return rows - (rows @ basis) @ basis.T


def starting_factors(rows: Rows, structure: Structure, init: str) -> Array:
    """Factors by (factor, padded time), from canonical correlations or pooled components.

    Each group is first condensed to its leading components, so that the panel is read once.
    """
    layout = structure.layout
    condensed = [
        principal_rows(rows.of_group(members), k + _SPARE)
        for members, k in zip(structure.members, layout.n_columns, strict=True)
    ]
    floors = [1e-7 * float(np.linalg.norm(block)) for block in condensed]
    factors = np.zeros((layout.n_factors, rows.values.shape[1]))
    for node, own, above in zip(layout.nodes, layout.own, layout.ancestors, strict=True):
        groups = sorted(node.groups)
        blocks = [project_out(condensed[s], factors[above]) for s in groups]
        floor = min(floors[s] for s in groups)
        if init == "cca" and len(groups) > 1:
            floor = 1e-7
            for n, s in enumerate(groups):
                k = layout.n_columns[s] - len(above)
                leading = principal_rows(blocks[n], k) if len(above) else blocks[n][:k]
                blocks[n] = unit_rows(leading, floors[s])
        pooled = np.concatenate(blocks)
        found = unit_rows(principal_rows(pooled, node.n_factors + _SPARE), floor)
        if len(found) < node.n_factors:
            raise collinear(node.name)
        factors[own] = found[: node.n_factors]
    factors[:, rows.n_periods :] = 0.0
    return factors


def collinear(node: str) -> InputError:
    """The error for a node whose series hold fewer factors than were asked for."""
    return InputError(
        f"The factors of {quote(node)} are collinear: its series leave nothing for some of them "
        "to explain. Ask for fewer factors, or remove series that copy or add up others."
    )
