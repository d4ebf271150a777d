"""A chosen model in users' terms: arguments for ``fit``, warnings, and the reasons for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmldfm.core.errors import listing, warn, whole_number
from fastmldfm.core.memory import require_memory
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import wide_nodes
from fastmldfm.core.usable import Usable
from fastmldfm.kernels.jit import Array
from fastmldfm.selection.cleaning import Block, cleaned, filled_block
from fastmldfm.selection.widest_first import Choice, choose_robustly

MAX_FACTORS = 8
_ADVICE = "Try select_factors with a higher max_factors."


@dataclass(frozen=True)
class Chosen:
    """``arguments`` are ``n_global``, ``n_local`` and ``shared``, with no ``"auto"`` left."""

    arguments: tuple[int, Any, Any]
    auto: set[str]
    groups: Array
    choice: Choice
    filled: list[Block]
    persistence: float
    notes: list[str]

    @property
    def has_factors(self) -> bool:
        """Whether anything was found or given."""
        n_global, n_local, shared = self.arguments
        return bool(n_global or shared or not isinstance(n_local, dict) or any(n_local.values()))

    def reasons(self) -> dict[str, Any]:
        """The evidence, in a form that a result's settings can hold."""
        choice = self.choice

        def rounded(values: Any) -> Any:
            return np.ma.masked_invalid(np.round(values, 3)).tolist()

        wide = [
            {
                "groups": sorted(held),
                "agreement": rounded(candidate.agreement),
                "membership": rounded(candidate.evidence),
            }
            for held, candidate in choice.wide
        ]
        return {
            "criterion": "robust",
            "auto": sorted(self.auto),
            "groups": self.groups.tolist(),
            "persistence": rounded(self.persistence),
            "wide": wide,
            "global_clarity": rounded(choice.global_clarity),
            "shared_clarity": rounded(choice.shared_clarity),
            "own": [group.own.n_factors for group in choice.groups],
            "left": [group.spectrum.n_factors for group in choice.groups],
            "local_clarity": rounded([group.spectrum.clarity for group in choice.groups]),
        }


def group_rows(usable: Usable, rows: Rows) -> list[Rows]:
    """The series of each group, if there is memory enough to choose a model from them."""
    require_memory(96.0 * rows.values.size, "Choosing the factors", "Use fewer series or periods.")
    order = np.argsort(usable.codes, kind="stable")
    return [rows.take(x) for x in np.split(order, np.cumsum(np.bincount(usable.codes))[:-1])]


def choose_model(
    usable: Usable, rows: Rows, center: bool, counts: dict[str, Any], most: int = MAX_FACTORS
) -> Chosen:
    """Replace each ``"auto"`` among ``counts``, which holds ``fit``'s three arguments by name."""
    auto = {name for name, value in counts.items() if isinstance(value, str)}
    names, n_local, shared = usable.groups.tolist(), counts["n_local"], counts["shared"]
    n_global = None if "n_global" in auto else whole_number(counts["n_global"], "n_global")
    filled = [filled_block(block, most, center) for block in group_rows(usable, rows)]
    blocks, persistence = cleaned(filled, most, center)
    given = None if "shared" in auto else wide_nodes(names, 0, shared)[1:]
    choice = choose_robustly(blocks, most, n_global if len(names) > 1 else 0, given)
    wide, left = choice.counts, [group.spectrum.n_factors for group in choice.groups]
    found = wide.pop(frozenset(range(len(names))), 0) if len(names) > 1 else left.pop()
    if "shared" in auto:
        # By name, so that the order of the series does not change the factors' labels.
        nodes = {tuple(sorted((names[s] for s in x), key=str)): k for x, k in wide.items()}
        shared = {key: nodes[key] for key in sorted(nodes, key=str)}
    if "n_local" in auto:
        n_local = dict(zip(names, left or [0], strict=True))
    notes = []
    if "n_global" in auto and found == most:
        notes.append(warn(f"The count of global factors is the most tried. {_ADVICE}"))
    if "n_local" in auto and most in left:
        capped = listing(usable.groups[np.equal(left, most)])
        notes.append(warn(f"The count of group {capped} is the most tried. {_ADVICE}"))
    if len(choice.passed_over):
        message = f"Groups {listing(usable.groups[choice.passed_over])} share a factor that the"
        notes.append(
            warn(f"{message} others lack. To model it, use shared='auto' (--shared auto).")
        )
    arguments = found if n_global is None else n_global, n_local, shared
    return Chosen(arguments, auto, usable.groups, choice, filled, persistence, notes)
