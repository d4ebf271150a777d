"""A result as plain text."""

import textwrap

import xarray as xr
from rich.cells import cell_len

from fastmldfm.core.errors import printable
from fastmldfm.covariance.operator import FactorCovariance
from fastmldfm.reporting.kinds import describe
from fastmldfm.reporting.sections import Section, recorded_warnings


def _aligned(section: Section) -> str:
    rows = [
        [printable(cell) for cell in row] for row in (section.columns, *section.rows) if len(row)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [section.title]
    for row in rows:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [
            pad + cell if n and section.columns else cell + pad
            for n, (cell, pad) in enumerate(zip(row, pads, strict=True))
        ]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(lines)


def tables_text(dataset: xr.Dataset) -> str:
    """The summary without its warnings."""
    return "\n\n".join(map(_aligned, describe(dataset)))


def summary(dataset: xr.Dataset | FactorCovariance) -> str:
    """Describe any result of this package in plain text.

    Parameters
    ----------
    dataset : xarray.Dataset or FactorCovariance

    Returns
    -------
    str
        For a fit: its structure, convergence, weak factors, and each level's share of variance
        by group. Every warning that the result recorded follows.
    """
    if isinstance(dataset, FactorCovariance):
        dataset = dataset.to_dataset()
    text = tables_text(dataset)
    notes = [
        textwrap.fill(
            printable(x),
            100,
            initial_indent="  - ",
            subsequent_indent="    ",
            break_on_hyphens=False,
        )
        for x in recorded_warnings(dataset)
    ]
    return "\n".join([text, "", "Warnings", *notes]) if notes else text
