"""The search for the lowest minimum of the RSS, from as many starts as the panel needs."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Layout, Structure
from fastmldfm.estimation.engine import Engine
from fastmldfm.estimation.identify import regress_in_place
from fastmldfm.estimation.minima import Minima, Minimum
from fastmldfm.estimation.starts import condense, principal_rows, scattered_starts, starting_factors
from fastmldfm.kernels.jit import Array, pad

_AT_ONCE, _MOST_STARTS = 8, 96
# Enough to tell minima apart. Those that matter are then refined.
_SCOUT_TOL, _SCOUT_STEPS = 1e-5, 600
_MOST_REFINED, _REFINED_WITHIN = 4, 0.03
# With more cells missing, the gaps make minima of their own, which a filled panel lacks.
_FEW_GAPS = 0.05
# How many times the observed size means no minimum, for a fit that has not and has converged.
_RUNAWAY = (5, 100)


class Settings(NamedTuple):
    """The arguments of ``fit`` that steer the search."""

    init: str
    n_starts: int | str
    tol: float
    max_iter: int
    seed: int

    @property
    def other_rule(self) -> str:
        """The start that ``init`` does not name."""
        return "pc" if self.init == "cca" else "cca"


def given_starts(engine: Engine, condensed: list[Array], settings: Settings) -> Minima:
    """Run ``init``, then the other rule, then random starts; for ``"auto"``, the first alone."""
    rows, layout = engine.rows, engine.structure.layout

    def starts() -> Iterator[Array]:
        for rule in (settings.init, settings.other_rule):
            yield starting_factors(condensed, layout, rows.n_periods, rule)
        rng = np.random.default_rng(settings.seed)
        while True:
            yield pad(rng.standard_normal((layout.n_factors, rows.n_periods)))

    wanted = islice(starts(), 1 if isinstance(settings.n_starts, str) else settings.n_starts)
    minima = Minima(float(np.vdot(rows.values, rows.values)))
    while batch := list(islice(wanted, 2 * _AT_ONCE)):
        minima.add(engine.solve_whole(np.array(batch), settings.tol, settings.max_iter))
    return minima


def search_on(engine: Engine, condensed: list[Array], minima: Minima, settings: Settings) -> None:
    """Add further starts to the first, until no better minimum is likely.

    They scout on the groups' leading components, where a step costs little whatever N and T are.
    The lowest minima found there are refined on the panel itself.
    """
    rows, structure, first = engine.rows, engine.structure, minima.found[0]
    layout = structure.layout
    if not rows.has_gaps and (len(layout.nodes) == 1 or layout.holds.sum(0).max() == 1):
        return  # Principal components have one minimum.
    other = starting_factors(condensed, layout, rows.n_periods, settings.other_rule)
    if rows.has_gaps:
        condensed = condense(_filled(engine, first.factors), structure)
    ground, basis = engine, None
    if not rows.has_gaps or rows.counts.mean() >= (1 - _FEW_GAPS) * rows.n_periods:
        ground, basis = _miniature(condensed, layout, rows.n_periods)
    scouted = Minima(minima.total)
    steps = min(settings.max_iter, _SCOUT_STEPS)

    def scout(starts: Array) -> list[Minimum | None]:
        starts = starts if basis is None else pad(starts @ basis)
        return scouted.add(ground.solve_whole(starts, _SCOUT_TOL, steps))

    home, *_ = scout(np.array([first.factors, other]))
    if scouted.found[1:] or not _is_unrivalled(condensed, layout, first.factors):
        for starts in scattered_starts(condensed, layout, rows.n_periods, settings.seed, _AT_ONCE):
            scout(starts)
            if scouted.exhausted() or scouted.n_starts >= _MOST_STARTS:
                break
    first.n_starts = home.n_starts if home else 1
    scouted.found = [found for found in scouted.found if not runs_away(ground, found)]
    rivals = [found for found in scouted.found if found is not home]
    bar = min([found.rss for found in scouted.found], default=0.0) + _REFINED_WITHIN * first.rss
    near = [found for found in rivals[:_MOST_REFINED] if found.rss <= bar]
    if near:
        starts = np.array([found.factors for found in near])
        starts = starts if basis is None else starts[..., : basis.shape[1]] @ basis.T
        jobs = engine.solve_whole(starts, settings.tol, settings.max_iter)
        minima.add(jobs, np.array([found.n_starts for found in near]))
        minima.found = [x for x in minima.found if x is first or not runs_away(engine, x)]
    minima.n_starts = scouted.n_starts
    minima.n_unrefined = sum(bool(found.converged) for found in rivals[len(near) :])


def runs_away(engine: Engine, solution: Minimum) -> bool:
    """Whether some series' fitted values, gaps included, dwarf its observed ones."""
    rows, factors = engine.rows, solution.factors[:, : engine.rows.n_periods]
    if not rows.has_gaps:
        return False
    try:
        loadings, intercepts, squares = regress_in_place(
            rows.copy(), engine.structure, solution.factors, engine.intercepts
        )
    except InputError:
        return True
    means = factors.mean(1)
    moments = (factors - means[:, None]) @ factors.T / rows.n_periods
    fitted = (
        np.einsum("ia,ia->i", loadings @ moments, loadings) + (intercepts + loadings @ means) ** 2
    )
    return bool((fitted > _RUNAWAY[int(solution.converged)] ** 2 * squares[0] / rows.counts).any())


def _filled(engine: Engine, factors: Array) -> Rows:
    """The panel with the fitted values in its gaps, centred if it has intercepts."""
    rows, structure = engine.rows.copy(), engine.structure
    if engine.intercepts:
        factors = pad(factors[:, : rows.n_periods] - factors[:, : rows.n_periods].mean(1)[:, None])
    loadings = regress_in_place(rows, structure, factors, engine.intercepts).loadings
    values = rows.values
    for members in np.array_split(np.arange(len(values)), values.size // 2**18 + 1):
        values[members] += loadings[members] @ factors
    return rows


def _miniature(
    condensed: list[Array], layout: Layout, n_periods: int
) -> tuple[Engine, Array | None]:
    """An engine for the components alone; in their own basis, if they are fewer than periods."""
    table, basis = np.concatenate(condensed).T, None
    if 1.5 * table.shape[1] < n_periods and table.shape[1] > layout.n_factors:
        basis, table = np.linalg.qr(table)
    codes = np.repeat(np.arange(len(condensed)), [len(block) for block in condensed])
    return Engine(Rows.from_table(table[:n_periods]), Structure(layout, codes)), basis


def _is_unrivalled(condensed: list[Array], layout: Layout, factors: Array) -> bool:
    """Whether any better solution must have wide factors near these.

    Let a group's k factors fall short of its own k components by L. If they span the unit vector
    g, then L ≥ λ_k − g'Bg, where B is the group's Y'Y with its eigenvalues cut down to λ_k. So a
    node with its ancestors, m factors, that holds a vector outside the m leading ones of ΣB loses
    at least Σλ_k less the next eigenvalue. That must be twice what the present solution loses.
    """
    loss, floors, clipped = 0.0, np.zeros(len(condensed)), []
    for s, block in enumerate(condensed):
        k, own = layout.n_columns[s], factors[layout.of_group(s)]
        values, cross = np.einsum("at,at->a", block, block), own @ block.T
        loss += values[:k].sum() - np.vdot(cross, np.linalg.solve(own @ own.T, cross))
        floors[s] = values[k - 1] if 0 < k <= len(values) else 0.0
        clipped.append(block * np.sqrt(floors[s] / np.maximum(values, floors[s] + 1e-300))[:, None])
    for node, above in zip(layout.nodes, layout.ancestors, strict=True):
        if len(groups := sorted(node.groups)) > 1:
            count = node.n_factors + len(above)
            leading = principal_rows(np.concatenate([clipped[s] for s in groups]), count + 6)
            if floors[groups].sum() - np.square(leading[count : count + 1]).sum() < 2 * loss:
                return False
    return True
