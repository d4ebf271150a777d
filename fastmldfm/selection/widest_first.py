"""The default choice of a model: wide factors, widest first, then what each group has left."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastmldfm.core.structure import Node
from fastmldfm.kernels.jit import Array
from fastmldfm.selection.cleaning import Block
from fastmldfm.selection.counts import clarity_of
from fastmldfm.selection.group import Group
from fastmldfm.selection.sharing import (
    Candidate,
    forced_candidate,
    pooled_candidates,
    shown_candidates,
)

# A factor is global if no more than this share of the groups lack it: when shared factors are
# looked for, and when they are not. Those that hold a tenth of the series may always lack it.
_LACKING, _LACKING_UNSHARED = 0.1, 0.25


class Wide(NamedTuple):
    """A factor of several groups, by position, and the case for it."""

    groups: frozenset[int]
    candidate: Candidate


class Choice(NamedTuple):
    """The wide factors, the groups without them, and how clear the closest calls were.

    ``passed_over`` are the groups of a shared factor that was found and not asked for.
    """

    wide: list[Wide]
    groups: list[Group]
    global_clarity: float
    shared_clarity: float
    passed_over: Array

    @property
    def counts(self) -> Counter[frozenset[int]]:
        """Of each wide node."""
        return Counter(factor.groups for factor in self.wide)


class _Search:
    def __init__(self, blocks: list[Block], most: int, find_shared: bool) -> None:
        self.groups = [Group.of(block, most) for block in blocks]
        self.sizes = np.array([len(values) for values, _ in blocks])
        self.most, self.find_shared, self.wide = most, find_shared, list[Wide]()
        self.everyone = frozenset(range(len(blocks)))
        self.global_calls, self.shared_calls = list[float](), list[float]()
        self.passed_over = np.zeros(0, int)

    def as_global(self, candidate: Candidate) -> float:
        """The evidence of the weakest group that a global factor cannot do without."""
        order = np.argsort(candidate.evidence, kind="stable")
        by_groups = int((_LACKING if self.find_shared else _LACKING_UNSHARED) * len(order))
        by_series = np.searchsorted(
            np.cumsum(self.sizes[order]), _LACKING * self.sizes.sum(), "right"
        )
        return float(candidate.evidence[order[min(max(by_groups, by_series), len(order) - 2)]])

    def has_room(self, held: frozenset[int]) -> bool:
        """Whether a node can bear another factor."""
        taken = max(len(self.groups[s].taken) for s in held)
        periods = min(self.groups[s].n_periods for s in held)
        below_limit = sum(factor.groups == held for factor in self.wide) < self.most
        return below_limit and taken + 1 < min(self.sizes[list(held)].sum(), max(periods // 2, 2))

    def take(self, held: frozenset[int], candidate: Candidate) -> None:
        self.wide.append(Wide(held, candidate))
        for s in held:
            self.groups[s] = candidate.taken_from(self.groups[s], s)

    def take_best(self, candidates: Iterable[Candidate], global_room: bool) -> bool:
        """Take the widest that is wanted, if there is one."""
        for candidate in sorted(candidates, key=lambda x: (-len(x.members), -x.agreement.sum())):
            held = frozenset(candidate.members.tolist())
            self.global_calls.append(self.as_global(candidate))
            if len(held) < 2:
                self.shared_calls.append(np.sort(candidate.evidence)[-2])
            elif self.global_calls[-1] >= 1:
                if global_room and self.has_room(self.everyone):
                    self.take(self.everyone, candidate)
                    return True
            elif not self.find_shared:
                self.passed_over = max(self.passed_over, candidate.members, key=len)
            elif self.has_room(held):
                self.shared_calls += candidate.evidence.tolist()
                self.take(held, candidate)
                return True
        return False

    def run(self, n_global: int | None) -> None:
        for _ in range(self.most * len(self.groups)):
            room = n_global is None or sum(x.groups == self.everyone for x in self.wide) < n_global
            if not (room or self.find_shared):
                return
            finders = shown_candidates, pooled_candidates
            if not any(self.take_best(find(self.groups), room) for find in finders):
                return

    def force(self, node: Node) -> None:
        for _ in range(node.n_factors - sum(x.groups == node.groups for x in self.wide)):
            self.take(node.groups, forced_candidate(self.groups, sorted(node.groups)))


def choose_robustly(
    blocks: list[Block], most: int, n_global: int | None, shared: list[Node] | None
) -> Choice:
    """Choose what is None, and take the rest as given."""
    search = _Search(blocks, most, shared is None)
    if len(blocks) > 1:
        search.run(n_global)
    for node in [Node("global", search.everyone, n_global or 0), *(shared or ())]:
        search.force(node)
    passed_over = search.passed_over[:0] if shared else search.passed_over
    clarities = clarity_of(search.global_calls), clarity_of(search.shared_calls)
    return Choice(search.wide, search.groups, *clarities, passed_over)
