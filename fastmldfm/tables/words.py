"""What headings mean, in the languages of the main statistical offices."""

import unicodedata


def loosely(name: str) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
