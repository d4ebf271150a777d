"""Whether a node's series overlap enough to tie all its periods to one scale and sign."""

import numpy as np
import pandas as pd

from fastmldfm.core.errors import InputError, quote, warn
from fastmldfm.core.rows import Rows
from fastmldfm.core.structure import Structure
from fastmldfm.kernels.jit import Array

# Below this many shared periods, the error of a splice dwarfs the bands.
_SAFE_OVERLAP = 10


def _unreached(mask: Array, needed: Array) -> Array:
    """The observed periods that no chain of series reaches from the longest one.

    A series joins the chain once it has ``needed`` observations in periods already reached.
    """
    observed, reached = mask.any(0), mask[mask.sum(1).argmax()]
    while (observed & ~reached).any():
        further = mask[mask[:, reached].sum(1) >= needed].any(0)
        if not (further & ~reached).any():
            break
        reached = reached | further
    return np.flatnonzero(observed & ~reached)


def check_overlap(rows: Rows, structure: Structure, time: pd.Index) -> list[str]:
    """Refuse a node whose series fall into separate spans, and warn if the spans barely meet."""
    notes = []
    for node in reversed(structure.layout.nodes) if rows.has_gaps else ():
        members = np.concatenate([structure.members[s] for s in node.groups])
        mask, subject = rows.mask[members] > 0, f"The series of {quote(node.name)}"
        if not len(
            loose := _unreached(mask, np.minimum(rows.counts[members] // 3 + 1, _SAFE_OVERLAP))
        ):
            continue
        if len(apart := _unreached(mask, np.ones(len(mask)))):
            raise InputError(
                f"{subject} that cover {quote(time[apart[0]])} share no period with the others, so "
                "nothing ties its factors together. Fit each span by itself, or add series "
                "that overlap."
            )
        message = f"{subject} that cover {quote(time[loose[0]])} barely overlap the others"
        notes.append(warn(f"{message}. Its factors may shift there, by more than the bands show."))
    return notes
