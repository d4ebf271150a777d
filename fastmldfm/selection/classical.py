"""The textbook criteria for the number of factors: ``"ic"`` and ``"ratio"``."""

from typing import Any, NamedTuple

import numpy as np

from fastmldfm.core.rows import Rows
from fastmldfm.estimation.engine import Engine
from fastmldfm.estimation.identify import regress_in_place
from fastmldfm.estimation.starts import unit_rows
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.sls import COLLINEAR
from fastmldfm.selection.cleaning import single_node
from fastmldfm.selection.counts import leading

# Sums of squares below this share of the total are rounding error.
_NEGLIGIBLE = 1e-12


class _Evidence(NamedTuple):
    """Both criteria for 0, 1, ... factors; NaN past the counts that the block can bear."""

    information: Array
    ratio: Array

    def choice(self, criterion: str) -> int:
        return int(
            np.nanargmin(self.information) if criterion == "ic" else np.nanargmax(self.ratio)
        )

    def at_limit(self, criterion: str) -> bool:
        return 0 < self.choice(criterion) == np.isfinite(self.information).sum() - 1


class Classical(NamedTuple):
    """The counts, their evidence as a selection's variables, and the groups at their limit."""

    n_global: int
    n_local: Array
    values: dict[str, Any]
    capped: Array


def choose_classically(
    blocks: list[Rows], max_factors: int, criterion: str, n_global: int | None = None
) -> Classical:
    """Count global factors by canonical correlations unless given, then local ones."""
    disagreement, global_ratio = np.full((2, max_factors + 1), np.nan)
    if len(blocks) == 1:
        evidence = [_weigh(blocks[0], max_factors, 0)]
        n_global = evidence[0].choice(criterion) if n_global is None else n_global
        n_local = np.zeros(1, int)
    else:
        common, found = _common_directions(blocks, max(max_factors, n_global or 0))
        found = found[: max_factors + 2]
        disagreement[: len(found)] = found[: max_factors + 1]
        global_ratio[: len(found) - 1] = found[1:] / found[:-1]
        n_global = int(np.nanargmax(global_ratio)) if n_global is None else n_global
        evidence = [_weigh(_without(b, common[:n_global]), max_factors, n_global) for b in blocks]
        n_local = np.array([e.choice(criterion) for e in evidence])
    values = {
        "disagreement": disagreement,
        "global_ratio": global_ratio,
        "information": [e.information for e in evidence],
        "eigenvalue_ratio": [e.ratio for e in evidence],
    }
    return Classical(n_global, n_local, values, np.array([e.at_limit(criterion) for e in evidence]))


def _without(block: Rows, factors: Array) -> Rows:
    """The residuals of a block on some factors, for the series long enough to have any."""
    if not len(factors):
        return block
    rest = block.take(np.flatnonzero(block.counts > len(factors) + 1))
    structure = single_node(len(rest.values), len(factors))
    totals, left = regress_in_place(rest, structure, np.ascontiguousarray(factors)).squares
    rest.values[left <= _NEGLIGIBLE * totals] = 0.0
    return rest


def _fit_with_gaps(block: Rows, components: Array) -> tuple[float, Array] | None:
    """The explained sum of squares and factors of a one-level fit, if the data can bear it."""
    structure = single_node(len(block.values), len(components))
    starts = unit_rows(components, 0.0)
    if len(starts) < len(components):
        return None
    jobs = Engine(block, structure).solve_whole(starts[None], 1e-4, 200)
    return None if jobs.status[0] == COLLINEAR else (jobs.explained[0], jobs.factors[0])


def _weigh(block: Rows, max_factors: int, n_taken: int) -> _Evidence:
    """Both criteria for one block, which has lost ``n_taken`` factors already."""
    information, ratio = np.full((2, max_factors + 1), np.nan)
    # The criteria break down as the count nears the block's rank, so half of it is the limit.
    most = min(max_factors, (min(len(block.values), block.n_periods - 1) - n_taken - 1) // 2)
    if block.has_gaps and len(block.values):
        most = min(most, (int(np.median(block.counts)) - n_taken - 2) // 2)
    total = block.sums_of_squares.sum()
    if most < 1 or total == 0:
        information[0], ratio[0] = 0.0, 1.0
        return _Evidence(information, ratio)
    if block.has_gaps:
        block = block.take(np.flatnonzero(block.counts > most + n_taken + 1))
        total = block.sums_of_squares.sum()
    components = leading(block.values, most + 1)
    explained = np.cumsum(np.einsum("at,at->a", components, components))
    if block.has_gaps:
        for k in range(most + 1):
            fitted = _fit_with_gaps(block, components[: k + 1])
            explained[k] = max(fitted[0] if fitted else 0.0, explained[k - 1] if k else 0.0)
    rss = np.maximum(total - np.concatenate([[0.0], explained]), _NEGLIGIBLE * total)
    n, t = len(block.values), block.n_periods
    n_cells, shorter = block.counts.sum(), min(n, block.counts.mean())
    penalty = (n + t) / n_cells * np.log(shorter)
    information[: most + 1] = np.log(rss[:-1] / n_cells) + penalty * np.arange(most + 1)
    # The mock eigenvalue lets the ratio choose zero factors.
    mock = total / max(np.log(shorter), 1.0)
    gains = np.maximum([mock, *-np.diff(rss)], _NEGLIGIBLE * total)
    ratio[: most + 1] = gains[:-1] / gains[1:]
    return _Evidence(information, ratio)


def _own_space(block: Rows, max_factors: int) -> Array:
    """An orthonormal basis of the group's leading components."""
    count = max(1, min(max_factors, len(block.values), (block.n_periods - 1) // 3))
    if block.has_gaps and (k := _weigh(block, max_factors, 0).choice("ic")):
        # Zeros in the gaps would pass for factors of their own, so fitted values fill them.
        long = block.take(np.flatnonzero(block.counts > k + 1))
        if fitted := _fit_with_gaps(long, leading(long.values, k)):
            loadings = regress_in_place(
                long.copy(), single_node(len(long.values), k), fitted[1]
            ).loadings
            block = long.with_values(np.where(long.seen > 0, long.values, loadings @ fitted[1]))
    components = leading(block.values, count)
    return unit_rows(components, 1e-7 * float(np.linalg.norm(components[0])))


def _common_directions(blocks: list[Rows], max_factors: int) -> tuple[Array, Array]:
    """The directions that groups have most in common, and δ_0, δ_1, ... for them."""
    # A group cannot show more factors than it has series, so the smallest get no say.
    least = min(max_factors, sorted(len(block.values) for block in blocks)[-2])
    blocks = [block for block in blocks if len(block.values) >= least]
    spaces = [_own_space(block, max_factors) for block in blocks]
    most = min(max_factors, *map(len, spaces))
    common = leading(np.concatenate(spaces), most + 1)
    shortest = min(*(len(block.values) for block in blocks), blocks[0].n_periods)
    mock = (len(blocks) - 1) / np.sqrt(shortest)
    disagreement = len(blocks) - np.einsum("at,at->a", common, common)
    return unit_rows(common, 0.0), np.maximum([mock, *disagreement], _NEGLIGIBLE)
