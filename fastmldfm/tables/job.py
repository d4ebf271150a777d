"""What the user asked of a reader, and the record of what it had to work out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fastmldfm.core.errors import warn


@dataclass
class Job:
    """The options of one reading. ``guesses`` and ``notes`` end up in the panel's attributes."""

    time_column: str | None = None
    series_columns: Sequence[str] = ()
    value_column: str | None = None
    sheet: str | None = None
    frequency: str | None = None
    na_values: Sequence[str | float] = ()
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    guesses: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def warn(self, message: str) -> None:
        """Warn, and keep the warning for the result."""
        self.notes.append(warn(message))
