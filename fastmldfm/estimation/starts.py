"""Starting values for the factors, widest node first."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from fastmldfm.core.errors import InputError, quote
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.kernels.jit import Array, pad

# Directions kept beyond those asked for; they speed the iteration and sharpen the projections.
_SPARE = 6
_EXACT_UP_TO = 64
_POWER_STEPS = 3
_TRACE = 0.01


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


def condense(rows: Rows, structure: Structure) -> list[Array]:
    """Each group's leading components, from which every start is made without the panel."""
    return [
        principal_rows(rows.of_group(members), k + _SPARE)
        for members, k in zip(structure.members, structure.layout.n_columns, strict=True)
    ]


def starting_factors(condensed: list[Array], layout: Layout, n_periods: int, init: str) -> Array:
    """Factors by (factor, padded time), from canonical correlations or pooled components."""
    floors = [1e-7 * float(np.linalg.norm(block)) for block in condensed]
    factors = np.zeros((layout.n_factors, condensed[0].shape[1]))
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
    factors[:, n_periods:] = 0.0
    return factors


def scattered_starts(
    condensed: list[Array], layout: Layout, n_periods: int, seed: int, count: int
) -> Iterator[Array]:
    """Batches of ``count`` starts, in which each wide node begins inside a few of its groups.

    Rival minima differ in the groups that a wide factor serves. So every other start gives it to
    one group, in turn, and the rest to a random set. Groups take their turns by what they would
    gain, not by position, so that the order of the series does not matter.
    """
    rng, width = np.random.default_rng(seed), condensed[0].shape[1]
    spaces = [
        unit_rows(block[:k], 0.0) for block, k in zip(condensed, layout.n_columns, strict=True)
    ]
    # The wide factor gains most from the last component that the group's factors can reach.
    gains = [
        np.square(b[max(min(k, len(b)), 1) - 1]).sum()
        for b, k in zip(condensed, layout.n_columns, strict=True)
    ]
    rank = np.argsort(np.argsort(np.negative(gains), kind="stable"))
    ranked = [sorted(node.groups, key=rank.__getitem__) for node in layout.nodes]
    turns = sorted(range(len(ranked)), key=lambda n: rank[ranked[n]].tolist())
    for first in itertools.count(0, count):
        starts, number = np.zeros((count, layout.n_factors, width)), first + np.arange(count)
        for n in turns:
            groups, own = ranked[n], starts[:, layout.own[n]]
            probes = pad(rng.standard_normal((*own.shape[:2], n_periods)))
            # A trace of the probe keeps the factors of a very small group apart.
            own += _TRACE / np.sqrt(n_periods) * probes
            if len(groups) == 1:
                leading = spaces[groups[0]][: own.shape[1]]
                own[:, : len(leading)] += leading * np.sign(leading @ probes[0, 0])[:, None]
                continue
            chosen = rng.random((*own.shape[:2], len(groups))) < rng.random((*own.shape[:2], 1))
            chosen[number % 2 == 0] = False
            for a in range(own.shape[1]):
                chosen[np.arange(count), a, (number // 2 + a) % len(groups)] = True
            for position, s in enumerate(groups):
                own += chosen[:, :, position, None] * (probes @ spaces[s].T) @ spaces[s]
        yield starts


def collinear(node: str) -> InputError:
    """The error for a node whose series hold fewer factors than were asked for."""
    return InputError(
        f"The factors of {quote(node)} are collinear: its series leave nothing for some of them "
        "to explain. Ask for fewer factors, or remove series that copy or add up others."
    )
