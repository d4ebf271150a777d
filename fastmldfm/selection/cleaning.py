"""Making a panel's noise look plain, by steps that leave its factor structure as it is."""

from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure, build_layout
from fastmldfm.estimation.engine import Engine
from fastmldfm.estimation.identify import regress_in_place
from fastmldfm.estimation.starts import project_out, unit_rows
from fastmldfm.estimation.whole_fit import GAP_WEIGHT
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.sls import COLLINEAR
from fastmldfm.selection.counts import leading, spectrum

# No period keeps more than so many times the median mean square: of the data, and of the noise.
_LOUDEST, _NOISIEST = 4.0, 2.0
_NEGLIGIBLE = 1e-10
_FILL_TOL, _FILL_STEPS = 1e-3, 40


class Block(NamedTuple):
    """A group's series by (series, time), with no gaps, and the periods in which it is observed."""

    values: Array
    seen: Array


def single_node(n_series: int, count: int) -> Structure:
    """The structure of principal components."""
    return Structure(build_layout([0], count, 0, None), np.zeros(n_series, np.intp))


def _standardised(values: Array, seen: Array, center: bool) -> Array:
    if center:
        values = values - values[:, seen].mean(1)[:, None]
    values = values * seen
    deviations = np.sqrt(np.einsum("it,it->i", values, values) / seen.sum())
    return values / np.where(deviations > 1e-12 * deviations.max(), deviations, np.inf)[:, None]


def _whitened(values: Array, seen: Array, persistence: float, center: bool) -> Array:
    """The innovations of an AR(1), by the Prais-Winsten transformation."""
    before = np.where(np.append(False, seen[:-1]), persistence, 0.0)
    first = np.where(before == 0, np.sqrt(1 - persistence**2), 1.0)
    return _standardised(first * values - before * np.roll(values, 1, 1), seen, center)


def _fitted_values(rows: Rows, guide: Array, count: int, center: bool) -> Array | None:
    """Of ``count`` factors, started from a ``guide`` with no gaps; None if they are too many."""
    starts, weighted = unit_rows(leading(guide, count), 0.0), rows.weighting_gaps(GAP_WEIGHT)
    if len(starts) < count:
        return None
    structure = single_node(len(guide), count)
    jobs = Engine(weighted, structure, center).solve_whole(starts[None], _FILL_TOL, _FILL_STEPS)
    if jobs.status[0] == COLLINEAR:
        return None
    try:
        found = regress_in_place(weighted.copy(), structure, jobs.factors[0], center)
    except InputError:
        return None
    return (found.loadings @ jobs.factors[0] + found.intercepts[:, None])[:, : rows.n_periods]


def _carried_over_gaps(noise: Array, observed: Array) -> tuple[Array, float]:
    """Noise with its own AR(1) forecast in the gaps, and its autocorrelation."""
    now, before = noise[:, 1:] * observed[:, :-1], noise[:, :-1] * observed[:, 1:]
    squares = (np.vdot(now, now) + np.vdot(before, before)) / 2
    persistence = float(np.vdot(now, before) / (squares + _NEGLIGIBLE))
    periods = np.arange(noise.shape[1])
    last = np.maximum.accumulate(observed * periods, 1)
    return np.take_along_axis(noise, last, 1) * (persistence**periods)[periods - last], persistence


def filled_block(rows: Rows, most: int, center: bool) -> Block:
    """Zeros in the gaps would pass for factors of their own, so fitted values fill them.

    Factors are added one at a time, since one too many would confirm itself in the gaps.
    """
    data = rows.values[:, : rows.n_periods]
    if not rows.has_gaps:
        return Block(data, np.ones(rows.n_periods, bool))
    observed, fitted = rows.mask[:, : rows.n_periods] > 0, np.zeros(data.shape)
    if (seen := observed.sum(0) > 0).sum() < 3:
        return Block(data, seen)
    for count in range(1, most + 2):
        noise, persistence = _carried_over_gaps((data - fitted) * observed, observed)
        values = fitted + noise
        shown = spectrum(_whitened(values, seen, persistence, center), int(seen.sum()), most)
        if shown.n_factors < count:
            break
        if (better := _fitted_values(rows, values * seen, count, center)) is None:
            break
        # A period with hardly more series than factors would be filled with their noise.
        fitted, enough = better, observed.sum(0) >= min(2 * count, observed.sum(0).max())
        seen = enough if enough.sum() >= 3 else seen
    return Block(values * seen, seen)


def _persistence(blocks: list[Block], most: int) -> float:
    """The first autocorrelation of what a generous number of components leave."""
    sums = np.zeros(2)
    for values, seen in blocks:
        count = min(most, min(len(values), int(seen.sum())) // 4)
        rest = project_out(values, unit_rows(leading(values, count), 0.0)) if count else values
        sums += np.einsum("it,it->", rest[:, 1:], rest[:, :-1]), np.vdot(rest, rest)
    total = sum(values.size for values, _ in blocks)
    return float(sums[0] / sums[1]) if sums[1] > _NEGLIGIBLE * total else 0.0


def _damped(blocks: list[Block], parts: list[Array], most: float, center: bool) -> list[Block]:
    """Scale down each period whose ``parts`` have over ``most`` times the median mean square."""
    counts = np.sum([len(values) * seen for values, seen in blocks], 0)
    loudness = np.sum([np.einsum("it,it->t", x, x) for x in parts], 0) / np.maximum(counts, 1)
    if (limit := most * np.median(loudness[counts > 0])) < _NEGLIGIBLE:
        return blocks
    weights = np.sqrt(limit / np.maximum(loudness, limit))
    return [Block(_standardised(x * weights, seen, center), seen) for x, seen in blocks]


def cleaned(blocks: list[Block], most: int, center: bool) -> tuple[list[Block], float]:
    """Whiten the noise and damp extreme periods; also return the noise's autocorrelation.

    One filter and one weight for each period serve all series, so that each factor is changed in
    the same way in every group.
    """
    blocks = [Block(_standardised(values, seen, center), seen) for values, seen in blocks]
    persistence = _persistence(blocks, most)
    whitened = [Block(_whitened(x, seen, persistence, center), seen) for x, seen in blocks]
    damped = _damped(whitened, [values for values, _ in whitened], _LOUDEST, center)
    noise = [project_out(x, spectrum(x, int(seen.sum()), most).space) for x, seen in damped]
    return _damped(damped, noise, _NOISIEST, center), persistence
