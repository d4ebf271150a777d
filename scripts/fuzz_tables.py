"""Feed the readers of text, numbers and dates with inputs that atheris steers by coverage.

    pip install atheris
    python scripts/fuzz_tables.py CORPUS_FOLDER -max_total_time=600

Anything but a panel or an InputError is printed once, and saved beside the folder.
"""

import contextlib
import io
import sys
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["fastmldfm.tables"]):
    from fastmldfm.core.errors import InputError
    from fastmldfm.tables import dates, numerals
    from fastmldfm.tables.groups import read_groups
    from fastmldfm.tables.read import read_panel

OPTIONS = [
    {},
    {"transform": "pca"},
    {"transform": "diff", "outliers": 2},
    {"transform": "ch1", "start": "2020"},
    {"value_column": "Close"},
    {"series_column": "geo"},
    {"time_column": "date"},
    {"na_values": ["-99", "M1"], "decimal": ","},
]
SEEN = set()


def read_cell(text: str) -> None:
    """A cell that is called a number must have a value, and a date must have a span."""
    if numerals.Marks().kind_of(text) == numerals.NUMBER:
        assert any(numerals.value_of(text, mark) is not None for mark in ".,")
    if bounds := dates.bounds_of(text, None):
        assert bounds[0] <= bounds[1]


def read_table(content: bytes, options: dict) -> None:
    """As a panel, and then as its own groups."""
    panel = read_panel(io.BytesIO(content), quiet=True, **options)
    assert panel.size and panel.indexes["time"].is_unique and panel.indexes["series"].is_unique
    read_groups(io.BytesIO(content), panel)


def try_input(data: bytes) -> None:
    """The first byte chooses between a single cell and a table with one set of options."""
    choice, content = data[0] % (2 * len(OPTIONS)) if data else 0, data[1:]
    try:
        with contextlib.suppress(InputError):
            if choice < len(OPTIONS):
                read_table(content, OPTIONS[choice])
            else:
                read_cell(content.decode(errors="ignore").strip())
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [x for x in frames if "fastmldfm" in x.filename or x is frames[0]][-1]
        if (place := f"{Path(last.filename).stem}-{last.lineno}") not in SEEN:
            SEEN.add(place)
            Path(sys.argv[1]).with_name(f"found-{place}").write_bytes(data)
            print(f"FOUND {place}: {error!r} from {data!r}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup(sys.argv, try_input)
    atheris.Fuzz()
