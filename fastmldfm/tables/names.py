"""From the labels that a table gives its series, to one name each and their coordinates."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, quote
from fastmldfm.core.panel import Panel
from fastmldfm.kernels.jit import Array
from fastmldfm.tables.job import Job
from fastmldfm.tables.periods import filled_down
from fastmldfm.tables.words import loosely, position_of

_MOST_KEYS = 12


class Level(NamedTuple):
    """A row or column that labels the series. One not ``shown`` may only help to name them."""

    name: str
    labels: Array
    shown: bool = True


class Naming(NamedTuple):
    """The series that are read, their names, and what else describes them."""

    kept: Array
    names: list[str]
    extras: list[Level]

    def panel(self, values: Array, time: pd.Index) -> Panel:
        """With its values. Headings that repeat are numbered."""
        extras = dict[str, tuple[str, Array]]()
        for level in self.extras:
            numbered = (f"{level.name} {n}" for n in range(2, len(extras) + 3))
            name = next(x for x in (level.name, *numbered) if x not in extras)
            extras[name] = ("series", level.labels)
        return Panel(values, time, schema.labels(self.names), extras)


def as_spans(labels: Array) -> Array:
    """Labels that are mostly empty, but for the first, were written once for those after them."""
    return filled_down(labels) if labels[0] and (labels == "").mean() >= 0.4 else labels


def codes_of(labels: Array) -> Array:
    """A number for each distinct label, in order of first appearance."""
    numbers = {label: n for n, label in enumerate(dict.fromkeys(labels.tolist()))}
    return np.fromiter(map(numbers.__getitem__, labels.tolist()), np.int32, len(labels))


def combined(*codes: Array) -> Array:
    """A number for each distinct combination of codes."""
    joint = codes[0]
    for more in codes[1:]:
        joint = pd.factorize(joint.astype(np.int64) * (int(more.max()) + 1) + more)[0]
    return joint


def n_combinations(first: Array, *more: Array) -> int:
    """How many distinct combinations there are. Sorting takes less memory than hashing."""
    if not more:
        return len(np.unique(first))
    last = combined(*more)
    joint = first.astype(np.int64)
    joint *= int(last.max()) + 1
    joint += last
    joint.sort()
    return 1 + int(np.count_nonzero(joint[1:] != joint[:-1]))


def telling_apart(base: Array, candidates: Mapping[int, Array]) -> list[int]:
    """Few candidates that, with ``base``, tell most rows apart: coarse and early ones first."""

    def n_apart(keys: list[int]) -> int:
        return n_combinations(base, *(candidates[k] for k in keys))

    keys, reached = list[int](), n_apart([])
    varying = [c for c, codes in candidates.items() if codes.any()]
    while reached < len(base) and varying and len(keys) < _MOST_KEYS:
        merits = {c: (n_apart([*keys, c]), -candidates[c].max()) for c in varying}
        best = max(merits, key=merits.__getitem__)
        if merits[best][0] == reached:
            break
        varying = [c for c in varying if c != best and merits[c][0] > reached]
        keys, reached = [*keys, best], merits[best][0]
    for c in keys[-2::-1]:
        if n_apart(rest := [k for k in keys if k != c]) == reached:
            keys = rest
    return sorted(keys)


def joined(columns: Sequence[Array]) -> list[str]:
    """Several labels as one name."""
    return [" / ".join(filter(None, parts)) for parts in zip(*columns, strict=True)]


def name_series(levels: list[Level], keys: list[int], job: Job, field: str | None) -> Naming:
    """Name the series by the levels ``keys``, and by as many others as it takes.

    ``field`` keeps only the series that have this label, such as Close among prices and volumes.
    """
    kept, is_chosen = np.arange(len(levels[0].labels)), bool(job.series_columns)
    if is_chosen:
        keys = [_level_named(levels, name) for name in job.series_columns]
    if field is not None:
        kept, levels, keys = _with_field(levels, keys, field)
    names = joined([levels[k].labels for k in keys])
    if len(set(names)) < len(names) or "" in names:
        # An outer label that is written once stands for those after it.
        spread = [x._replace(labels=filled_down(x.labels), shown=True) for x in levels]
        if not is_chosen:
            codes = {k: codes_of(x.labels) for k, x in enumerate(spread)}
            keys = sorted(keys + telling_apart(combined(*map(codes.pop, keys)), codes))
        levels = [spread[k] if k in keys[:-1] else x for k, x in enumerate(levels)]
        names = joined([levels[k].labels for k in keys])
    _check(names, job)
    job.guesses["names_from"] = [levels[k].name for k in keys]
    return Naming(kept, names, [x for k, x in enumerate(levels) if x.shown and [k] != keys])


def _level_named(levels: list[Level], name: str) -> int:
    if (k := position_of(name, titles := [level.name for level in levels])) is None:
        raise InputError(f"There is no column {quote(name)}. Choose from {listing(titles, 20)}.")
    return k


def _with_field(
    levels: list[Level], keys: list[int], field: str
) -> tuple[Array, list[Level], list[int]]:
    for k, level in enumerate(levels):
        labels = level.labels if k in keys else filled_down(level.labels)
        if (n := position_of(field, labels.tolist())) is not None:
            kept = np.flatnonzero(labels == labels[n])
            rest = [x._replace(labels=as_spans(x.labels)[kept]) for x in levels]
            rest[k] = level._replace(labels=labels[kept])
            if keys == [k] and (len(kept) > 1 or len(set(labels)) < len(labels)):
                keys = [max(range(len(rest)), key=lambda j: (len(set(rest[j].labels)), j != k))]
            return kept, rest, [j for j in keys if j != k] or keys
    # The field may be a part of each heading, as in AAPL.Close or Close_AAPL.
    main, word = levels[keys[-1]], re.escape(field.strip())
    for form in (rf"(.+?)[\s_.:/|-]+{word}", rf"{word}[\s_.:/|-]+(.+)"):
        found = (re.fullmatch(form, x, re.IGNORECASE) for x in main.labels)
        stems = {n: match[1] for n, match in enumerate(found) if match}
        # AAPL.Adj.Close is not the close of AAPL.Adj.
        known = set(stems.values())
        stems = {n: x for n, x in stems.items() if not _is_adjusted(x, known)}
        if stems:
            kept = np.array(list(stems))
            rest = [x._replace(labels=x.labels[kept]) for x in levels]
            rest[keys[-1]] = main._replace(labels=np.array(list(stems.values()), object))
            return kept, rest, keys
    options = dict.fromkeys(x for level in levels for x in level.labels if x)
    raise InputError(f"There is no column or field {quote(field)}. Found {listing(options, 20)}.")


def _is_adjusted(stem: str, stems: set[str]) -> bool:
    match = re.fullmatch(r"(.+?)[\s_.:/|-]+(adj|adjusted|prev|previous)", stem, re.IGNORECASE)
    return bool(match and match[1] in stems)


def _check(names: list[str], job: Job) -> None:
    if "" in names:
        raise InputError("A series has no name. Fill the empty cell among the names.")
    index = schema.labels(names)
    if not index.is_unique:
        raise InputError(
            f"Duplicate series name: {listing(index[index.duplicated()].unique())}. "
            "Rename or drop the copies."
        )
    if (alike := schema.labels(list(map(loosely, names))).duplicated(False)).any():
        job.warn(
            f"The series {listing(sorted(index[alike], key=loosely), 4)} differ only in case or "
            "spacing, and are kept apart."
        )
