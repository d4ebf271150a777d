"""Tables that text and HTML both show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import label_text


class Section(NamedTuple):
    """A titled table, or with no ``columns``, pairs of a name and a value."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


def span_text(dataset: xr.Dataset) -> str:
    """The number of periods, with the first and the last."""
    time = dataset.indexes["time"]
    return f"{len(time):,} periods, {label_text(time[0])} to {label_text(time[-1])}"


def recorded_warnings(dataset: xr.Dataset) -> list[str]:
    """Of every step that made the result."""
    return [note for notes in schema.warnings_of(dataset).values() for note in notes]
