"""Finding a factor that several groups share, and which groups those are."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastmldfm.estimation.starts import project_out, unit_rows
from fastmldfm.kernels.jit import Array
from fastmldfm.selection.counts import leading, spectrum
from fastmldfm.selection.group import Group

# The share of a factor that a group's own factors must span for the group to hold it: whatever
# else is true, and if the factor can stand in for one of them.
_MOSTLY, _PARTLY = 0.5, 0.1
# What a group must span of a factor that others hold to load on it too, beside its own.
_NOTABLY = 0.25
_FALSE_MATCHES = 0.01
_COMMON_SEEDS, _PAIR_SEEDS, _SHARPENING_STEPS, _ROUNDS = 4, 12, 12, 4


class Candidate(NamedTuple):
    """A factor, and for each group the share of it that the group spans, and the case for it.

    A group holds the factor if its ``evidence`` is one or more. It is made from the ``anchors``,
    and stands in for a factor of each of them.
    """

    factor: Array
    agreement: Array
    evidence: Array
    anchors: frozenset[int] = frozenset()

    @property
    def members(self) -> Array:
        """The groups that hold it."""
        return np.flatnonzero(self.evidence >= 1)

    def taken_from(self, group: Group, s: int) -> Group:
        """Group ``s`` without this factor."""
        return group.without(self.factor, s in self.anchors, self.agreement[s] < _MOSTLY)


def _autocorrelation(x: Array) -> float:
    return float(x[1:] @ x[:-1] / max(x @ x, 1e-300))


def _by_chance(
    mine: Array, theirs: Array, n_periods: int, ranks: tuple[float, float], n: int
) -> float:
    """The squared canonical correlation that unrelated spaces rarely reach, among ``n`` groups."""
    product = max(_autocorrelation(mine) * _autocorrelation(theirs), 0.0)
    effective = n_periods * (1 - product) / (1 + product)
    tail = math.sqrt(2 * math.log(n * (n - 1) / 2 / _FALSE_MATCHES))
    return -math.expm1(-((sum(map(math.sqrt, ranks)) - 2 + tail) ** 2) / max(effective, 1.0))


def _blend(versions: Array, weights: Array, seen: Array) -> tuple[Array, Array]:
    """The weighted mean of the groups' versions of a factor, and the periods that it covers."""
    cover = weights @ seen
    return weights @ versions / np.where(cover > 0, cover, 1.0), cover > 0


def _agreements(groups: list[Group], versions: Array, members: Array) -> tuple[Array, Array]:
    """How much of the other members' factor each group spans, and how much it might by chance."""
    seen = np.array([group.seen for group in groups], float)
    ranks = np.array([len(group.space) for group in groups])
    agreement, chance = np.zeros(len(groups)), np.ones(len(groups))
    for s in np.flatnonzero(ranks):
        others = members & (np.arange(len(groups)) != s)
        theirs, covered = _blend(versions, others.astype(float), seen)
        group, both = groups[s], covered & groups[s].seen
        if both.sum() > 2 * (ranks[s] + len(group.taken)) + 2:
            theirs = project_out((theirs * both)[None], group.taken * both)[0]
            mine = theirs - project_out(theirs[None], group.space * both)[0]
            agreement[s] = mine @ mine / max(theirs @ theirs, 1e-300)
            free = max(ranks[others].mean() / others.sum(), 1.0)
            chance[s] = _by_chance(mine, theirs, both.sum(), (ranks[s], free), len(groups))
    return agreement, chance


def _versions(groups: list[Group], factor: Array) -> Array:
    return np.array([group.space @ factor @ group.space for group in groups])


def _weigh(groups: list[Group], factor: Array, members: Array) -> Candidate:
    """Settle which groups hold a factor, each judged on what the others make of it."""
    seen = np.array([group.seen for group in groups], float)
    for _ in range(_ROUNDS):
        versions = _versions(groups, factor)
        agreement, chance = _agreements(groups, versions, members)
        evidence = agreement / np.maximum(chance, _PARTLY)
        precisions = members * np.array(
            [g.precision(v) for g, v in zip(groups, versions, strict=True)]
        )
        factor = _blend(versions, precisions, seen)[0]
        for s in np.flatnonzero((evidence >= 1) & (agreement < _MOSTLY)):
            if (
                groups[s].without(factor, True, True).spectrum.n_factors
                >= groups[s].spectrum.n_factors
            ):
                evidence[s] = agreement[s] / _MOSTLY
        members, before = evidence >= 1, members
        if members.sum() < 2:
            return Candidate(factor, agreement, evidence)
        if (members == before).all():
            break
    for s in np.flatnonzero(~members):
        evidence[s] = max(agreement[s] / max(chance[s], _NOTABLY), groups[s].gain(factor))
    return Candidate(factor, agreement, evidence, frozenset(np.flatnonzero(members).tolist()))


def _seeds(basis: Array, owners: Array) -> Array:
    """Directions that all groups have most in common, and those of the pairs that agree best."""
    gram, starts = basis @ basis.T, np.flatnonzero(np.diff(owners, prepend=-1))
    overlap = np.triu(np.add.reduceat(np.add.reduceat(gram**2, starts), starts, 1), 1)
    seeds = list(unit_rows(leading(basis, _COMMON_SEEDS), 1e-8))
    for pair in np.argsort(-overlap, None)[:_PAIR_SEEDS]:
        if overlap.flat[pair] >= _PARTLY:
            held = owners[starts[list(np.unravel_index(pair, overlap.shape))]]
            seeds.append(unit_rows(leading(basis[np.isin(owners, held)], 1), 0.0)[0])
    return np.array(seeds)


def shown_candidates(groups: list[Group]) -> Iterator[Candidate]:
    """Factors that two groups or more seem to show by themselves.

    Each seed is drawn towards the groups that already span most of it. That parts the factors of
    different subsets, which the eigenvectors of a sum over all groups would mix.
    """
    owners = np.repeat(np.arange(len(groups)), [len(group.space) for group in groups])
    if len(set(owners)) < 2:
        return
    basis = np.concatenate([group.space for group in groups])
    seeds, whose = _seeds(basis, owners), owners[:, None] == np.arange(len(groups))
    for _ in range(_SHARPENING_STEPS):
        along = seeds @ basis.T
        # Past a half, weights are level, or one group would draw a loose factor to itself.
        seeds = unit_rows(
            along * np.minimum(along**2 @ whose, _MOSTLY)[:, owners] ** 2 @ basis, 0.0
        )
    spans, tried = (seeds @ basis.T) ** 2 @ whose, set()
    for n in np.argsort(-np.minimum(spans, 0.9).sum(1), kind="stable"):
        members = spans[n] >= _PARTLY
        if members.sum() > 1 and members.tobytes() not in tried:
            tried.add(members.tobytes())
            yield _weigh(groups, seeds[n], members)


def pooled_candidates(groups: list[Group]) -> Iterator[Candidate]:
    """A factor too weak for any one group to show, which stands out when they are pooled."""
    rests = [group.noise() for group in groups]
    n_periods = int(np.any([group.seen for group in groups], 0).sum())
    taken = max(len(group.explained) for group in groups)
    pooled = spectrum(np.concatenate(rests), n_periods, groups[0].most, taken)
    if not pooled.n_factors:
        return
    versions = np.array([rest @ pooled.directions[0] @ rest for rest in rests])
    factor = versions.sum(0)
    evidence = np.array([g.gain(factor - own) for g, own in zip(groups, versions, strict=True)])
    yield Candidate(factor, np.zeros(len(groups)), evidence)


def forced_candidate(groups: list[Group], members: list[int]) -> Candidate:
    """The factor that some groups have most in common, however little that is."""
    spaces = [x.directions[: max(x.n_factors, 1)] for x in (groups[s].spectrum for s in members)]
    factor, held = leading(np.concatenate(spaces), 1)[0], np.isin(np.arange(len(groups)), members)
    agreement = _agreements(groups, _versions(groups, factor), held)[0]
    return Candidate(factor, agreement, np.full(len(groups), np.nan))
