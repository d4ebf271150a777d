"""Which factors there are, and which series load on them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastmldfm.core.errors import InputError, listing, quote, whole_number
from fastmldfm.core.lazy import lazy
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.solve import Pattern

MAX_FACTORS = 2000


class Node(NamedTuple):
    """A set of groups, by position, with factors of its own."""

    name: str
    groups: frozenset[int]
    n_factors: int


class Layout:
    """Index arrays that follow from the nodes alone. Nodes run widest first.

    Attributes
    ----------
    own, ancestors
        For each node, the columns of its factors, and those of its strict supersets.
    holds
        Whether each group loads on each factor.
    columns, n_columns
        The same as lists: group ``s`` loads on ``columns[s, :n_columns[s]]``.
    chains, depths
        For each factor, those that it is orthogonal to by construction, then itself.
    """

    def __init__(self, n_groups: int, nodes: tuple[Node, ...]) -> None:
        self.nodes = nodes
        ends = np.cumsum([node.n_factors for node in nodes]).tolist()
        self.n_factors: int = ends[-1]
        self.own = [slice(end - node.n_factors, end) for node, end in zip(nodes, ends, strict=True)]
        self.node_of = np.repeat(np.arange(len(nodes)), [node.n_factors for node in nodes])
        self.holds = np.zeros((n_groups, self.n_factors), bool)
        for node, own in zip(nodes, self.own, strict=True):
            self.holds[list(node.groups), own] = True
        self.ancestors = [
            np.flatnonzero(self.holds[list(node.groups), : own.start].all(0))
            for node, own in zip(nodes, self.own, strict=True)
        ]
        self.columns, self.n_columns = _ragged([np.flatnonzero(row) for row in self.holds])
        self.chains, self.depths = _ragged(
            [
                np.concatenate([above, np.arange(own.start, a + 1)])
                for above, own in zip(self.ancestors, self.own, strict=True)
                for a in range(own.start, own.stop)
            ]
        )
        self.pattern = self._pattern()

    def of_group(self, s: int) -> Array:
        """The factors that group ``s`` loads on."""
        return self.columns[s, : self.n_columns[s]]

    @lazy
    def factor_names(self) -> list[str]:
        """Labels such as ``global_1`` and ``West_1``."""
        return [f"{node.name}_{a + 1}" for node in self.nodes for a in range(node.n_factors)]

    def _pattern(self) -> Pattern:
        linked = np.zeros((self.n_factors, self.n_factors), bool)
        for row in self.holds:
            linked[np.ix_(row, row)] = True
        for a in range(self.n_factors - 1, 0, -1):
            earlier = np.flatnonzero(linked[a, :a])
            linked[np.ix_(earlier, earlier)] = True
        rows, column = np.nonzero(np.tril(linked))
        slot = np.zeros(linked.shape, np.intp)
        slot[rows, column] = slot[column, rows] = np.arange(len(rows))
        return Pattern(np.searchsorted(rows, np.arange(self.n_factors + 1)), column.copy(), slot)


def _ragged(lists: list[Array]) -> tuple[Array, Array]:
    lengths = np.array([len(entries) for entries in lists], np.intp)
    table = np.zeros((len(lists), lengths.max()), np.intp)
    for row, entries in zip(table, lists, strict=True):
        row[: len(entries)] = entries
    return table, lengths


layout_of = lru_cache(maxsize=16)(Layout)


@dataclass(frozen=True)
class Structure:
    """A layout, and each series' group by position."""

    layout: Layout
    codes: Array

    @lazy
    def sizes(self) -> Array:
        """The number of series in each group."""
        return np.bincount(self.codes, minlength=len(self.layout.holds))

    @lazy
    def bounds(self) -> Array:
        """Where each group starts and ends in :attr:`order`."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @lazy
    def order(self) -> Array:
        """The series, group by group."""
        return np.argsort(self.codes, kind="stable")

    @lazy
    def members(self) -> list[Array]:
        """The series of each group."""
        return [self.order[a:b] for a, b in zip(self.bounds, self.bounds[1:], strict=False)]


def another_model(chosen: list[str], blocks: bool) -> str:
    """How to come by another model, for a caller whose ``chosen`` counts were "auto"."""
    if blocks:
        return "Try other blocks"
    if len(chosen) == 3:
        return "Give the counts yourself"
    return "Try n_global, n_local and shared at 'auto'"


def is_auto(value: Any, name: str) -> bool:
    """Whether an argument is ``"auto"``, the only word that it may be."""
    if isinstance(value, str) and value != "auto":
        raise InputError(f"{name} takes no word but 'auto', not {quote(value)}.")
    return isinstance(value, str)


def local_counts(n_local: Any, groups: Sequence[Any], lost: Sequence[Any] = ()) -> list[int | None]:
    """Each group's number of local factors, or None if it is left to the default.

    A mapping may also name groups that were ``lost``.
    """
    if n_local is None:
        return [None] * len(groups)
    if hasattr(n_local, "to_series") and n_local.ndim == 1:
        n_local = n_local.to_series()
    if not hasattr(n_local, "items"):
        return [whole_number(n_local, "n_local")] * len(groups)
    counts, known = dict(n_local.items()), {*groups, *lost}
    if unknown := [group for group in counts if group not in known]:
        raise InputError(
            f"n_local names the unknown group {listing(unknown)}. The groups are {listing(groups)}."
        )
    return [
        whole_number(counts[group], f"n_local of group {quote(group)}") if group in counts else None
        for group in groups
    ]


def _shared_nodes(shared: Any, groups: Sequence[Any]) -> list[Node]:
    example = "such as shared={('A', 'C'): 1}"
    if not isinstance(shared, Mapping):
        raise InputError(f"shared must map tuples of groups to counts, {example}.")
    position = {group: s for s, group in enumerate(groups)}
    nodes: dict[frozenset[int], Node] = {}
    for key, count in shared.items():
        if not isinstance(key, tuple | frozenset):
            raise InputError(f"shared has the key {quote(key)}. Use a tuple of groups, {example}.")
        if unknown := [group for group in key if group not in position]:
            raise InputError(
                f"shared names the unknown group {listing(unknown)}. "
                f"The groups are {listing(groups)}."
            )
        held = frozenset(position[group] for group in key)
        name = "+".join(map(str, key if isinstance(key, tuple) else sorted(key, key=str)))
        if not 1 < len(held) < len(groups):
            raise InputError(
                f"The shared node {quote(name)} must hold two groups or more, but not all. "
                "Use n_local for one group and n_global for all."
            )
        if held in nodes:
            raise InputError(f"shared lists the node {quote(name)} twice. Keep one entry.")
        nodes[held] = Node(name, held, whole_number(count, f"The count of {quote(name)}"))
    return sorted(nodes.values(), key=lambda node: -len(node.groups))


def without_groups(
    n_global: Any, shared: Any, groups: Sequence[Any], lost: Sequence[Any]
) -> tuple[int, dict[tuple[Any, ...], int], Counter[int]]:
    """The same factors on the ``groups`` that remain: global, shared, and left to one group."""
    n_global, everyone = whole_number(n_global, "n_global"), [*groups, *lost]
    nodes, alone = Counter[tuple[Any, ...]](), Counter[int]()
    for node in _shared_nodes(shared, everyone):
        held = sorted(s for s in node.groups if s < len(groups))
        if len(held) == len(groups):
            n_global += node.n_factors
        elif len(held) == 1:
            alone[held[0]] += node.n_factors
        elif held:
            given = next(key for key in shared if set(key) == {everyone[s] for s in node.groups})
            rest = tuple(group for group in given if group not in lost)
            nodes[next((key for key in nodes if set(key) == set(rest)), rest)] += node.n_factors
    return n_global, dict(nodes), alone


def wide_nodes(groups: Sequence[Any], n_global: Any, shared: Any) -> list[Node]:
    """The global node, then the shared ones, widest first."""
    whole = Node("global", frozenset(range(len(groups))), whole_number(n_global, "n_global"))
    return [whole, *_shared_nodes({} if shared is None else shared, groups)]


def wide_counts(groups: Sequence[Any], n_global: Any, shared: Any) -> Array:
    """The number of global and shared factors that each group loads on."""
    counts = np.zeros(len(groups), int)
    for node in wide_nodes(groups, n_global, shared):
        counts[list(node.groups)] += node.n_factors
    return counts


def build_layout(groups: Sequence[Any], n_global: Any, n_local: Any, shared: Any) -> Layout:
    """Check the factor counts, and lay the nodes out: global, shared, then local."""
    counts = [int(len(groups) > 1) if k is None else k for k in local_counts(n_local, groups)]
    if len(groups) == 1 and counts[0]:
        raise InputError(
            "With one group, local factors cannot be told from global ones. "
            "Pass two groups or more, or n_local=0."
        )
    nodes = wide_nodes(groups, n_global, shared)
    nodes += [Node(str(group), frozenset([s]), counts[s]) for s, group in enumerate(groups)]
    return layout_of_nodes(len(groups), nodes)


def layout_of_nodes(n_groups: int, nodes: Sequence[Node]) -> Layout:
    """The layout of the nodes that have factors, given widest first, under distinct names."""
    distinct: dict[str, Node] = {}
    for node in nodes:
        while node.name in distinct:
            node = node._replace(name=f"{node.name} (group)")
        distinct[node.name] = node
    used = tuple(node for node in distinct.values() if node.n_factors)
    if not used:
        raise InputError("The model has no factors. Raise n_global or n_local.")
    if (total := sum(node.n_factors for node in used)) > MAX_FACTORS:
        raise InputError(
            f"The model has {total:,} factors, and the limit is {MAX_FACTORS:,}. "
            "Merge groups, or lower n_local."
        )
    return layout_of(n_groups, used)


def check_sizes(structure: Structure, n_periods: int, as_blocks: bool = False) -> None:
    """Refuse a node with no more series than it and its ancestors have factors.

    Central banks write blocks of two series. Those need only outnumber their own factors, which
    is the least that keeps them from being fitted perfectly whatever the data.
    """
    layout = structure.layout
    for node, above in reversed(list(zip(layout.nodes, layout.ancestors, strict=True))):
        n_series, needed = structure.sizes[list(node.groups)].sum(), node.n_factors
        needed += 0 if as_blocks else len(above)
        if n_series <= needed:
            whole = len(node.groups) == len(layout.holds)
            part = f"{'Block' if as_blocks else 'Group'} {quote(node.name)}"
            raise InputError(
                f"{'The panel' if whole else part} has too few series: "
                f"{n_series}, where its {needed} factor(s) need at least {needed + 1}. "
                "Ask for fewer factors, add series, or merge groups."
            )
    if n_periods < (needed := max(layout.n_columns.max() + 2, 3)):
        raise InputError(
            f"Too few periods: {n_periods}, where these factors need at least {needed}. "
            "Ask for fewer factors or use a longer sample."
        )
