"""Errors and warnings, and the checks of plain arguments."""

import difflib
import math
import numbers
import os
import sys
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from types import FrameType
from typing import Any

import numpy as np

# Embeddings, overrides and isolates change the direction of all the text after them.
_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
_MOST_COMPARED = 50_000


class InputError(ValueError):
    """Bad input. The message names the series, period or argument, and the remedy."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it converged. The result records it too."""


class DataWarning(UserWarning):
    """Something in the data makes a result doubtful. The result records it too."""


def warn(message: str, category: type[Warning] = DataWarning) -> str:
    """Warn at the caller's own line, and return the message for the result's record."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
    return message


def _is_harmless(character: str) -> bool:
    category = unicodedata.category(character)
    if category == "Cf":  # Joiners, soft hyphens and marks of direction are part of spelling.
        return unicodedata.bidirectional(character) not in _REORDERING
    # Letters that are newer than Python's tables count as unassigned.
    return category not in ("Cc", "Cs", "Zl", "Zp") and character not in "\ufffe\uffff"


def printable(label: object) -> str:
    """A label as text that cannot move the cursor, colour a terminal or reorder its line."""
    if (text := str(label)).isprintable():
        return text
    return "".join(c if _is_harmless(c) else ascii(c)[1:-1] for c in text)


def label_text(label: object) -> str:
    """A label to show: a date has no midnight after it."""
    return printable(label).removesuffix(" 00:00:00")


def quote(label: object) -> str:
    """A label for a message."""
    text = label_text(label)
    return f"'{text if len(text) <= 80 else text[:77] + '...'}'"


def listing(labels: Iterable[object], most: int = 8) -> str:
    """The first few labels for a message, and how many more there are."""
    labels = list(labels)
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(quote, labels[:most])) + more


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the label most like a mistyped one, or nothing."""
    by_text = {str(label).casefold(): label for label in islice(known, _MOST_COMPARED)}
    found = difflib.get_close_matches(str(name).casefold()[:200], by_text, 1)
    return f" Did you mean {quote(by_text[found[0]])}?" if found else ""


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """Check that an argument is an integer of at least ``least``."""
    if isinstance(value, np.ndarray) or hasattr(value, "dims"):
        value = value.item() if value.size == 1 else value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number_between(value: Any, name: str, low: float, high: float = math.inf) -> float:
    """Check that an argument is a number strictly between ``low`` and ``high``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        span = f"above {low}" if high == math.inf else f"between {low} and {high}, both excluded"
        raise InputError(f"{name} must be a number {span}, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Check that an argument is one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")
    return value
