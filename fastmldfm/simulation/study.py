"""The 24 Monte Carlo cells of Bellocca, Garrón, Rodríguez-Caballero and Ruiz.

``paper_tables.csv`` holds the entries of their six tables, which are ten times the moments.
"""

from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from fastmldfm.simulation.design import Design

TABLES = (1, 2, 3, 4, 5, 6)
KEY = ["table", "n", "t", "row", "column"]
SETTINGS: dict[str, Any] = {"methods": ("hr", "hrs", "fpr", "fprs"), "threshold": "fars"}
_SIZES = (((25, 25), 50), ((25, 75), 50), ((25, 75), 100), ((300, 300), 500))
_NOISES = ((False, 0.0), (True, 0.0), (True, -0.5))
# The tables hang on the authors' one draw of loadings. These sums of squares are the ones that
# the asymptotic MSEs of tables 1 and 4 imply, so that column is an input.
_PC_STRENGTHS = {50: (89.3, 19.7, 0.718), 100: (170, 35.2, 1.913), 600: (1020, 192, 11.68)}
_SLS_STRENGTHS = {50: (30.5, 0.579, 1.191), 100: (59.5, 0.579, 3.737), 600: (350, 12.56, 10.96)}
_MOMENTS = {
    "mse": "empirical_mse",
    "cov": "empirical_covariance",
    "bias2": "squared_bias",
    "asymptotic": "asymptotic_mse",
}


class Cell(NamedTuple):
    """One block of one table."""

    table: int
    design: Design

    @property
    def name(self) -> str:
        """For its files."""
        return f"table{self.table}_n{sum(self.design.group_sizes)}_t{self.design.n_periods}"


def cells(table: int) -> list[Cell]:
    """Tables 1 to 3 use principal components, and 4 to 6 sequential least squares."""
    found = []
    for sizes, n_periods in _SIZES:
        n, noise = sum(sizes), _NOISES[(table - 1) % 3]
        if table <= 3:
            design = Design((n,), n_periods, *noise, n_global=3, strengths=_PC_STRENGTHS[n])
        else:
            design = Design(sizes, n_periods, *noise, strengths=_SLS_STRENGTHS[n])
        found.append(Cell(table, design))
    return found


def entries(cell: Cell, run: xr.Dataset) -> pd.DataFrame:
    """A cell's entries on the paper's scale, beside the paper's own."""
    names = ("F1", "F2", "F3") if cell.table <= 3 else ("G", "L1", "L2")
    columns = {column: (run[name], run.get(f"{name}_se")) for column, name in _MOMENTS.items()}
    for method in SETTINGS["methods"]:
        columns[method] = (
            run["estimated_mse"].sel(estimator=method),
            run["estimated_mse_se"].sel(estimator=method),
        )
    place = cell.table, run.sizes["series"], run.sizes["time"]
    ours = [
        (
            *place,
            ",".join(dict.fromkeys((names[a], names[b]))),
            column,
            10 * float(value[a, b]),
            float("nan") if error is None else 10 * float(error[a, b]),
        )
        for a, b in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
        for column, (value, error) in columns.items()
    ]
    with (files("fastmldfm.simulation") / "paper_tables.csv").open("rb") as file:
        paper = pd.read_csv(file)
    table = pd.DataFrame(ours, columns=[*KEY, "value", "standard_error"]).merge(paper, on=KEY)
    return table.assign(unconverged=int((~run["converged"]).sum()))


def side_by_side(table: pd.DataFrame) -> str:
    """Entries as text: ours, with the paper's in brackets."""
    blocks = []
    for (number, n, t), rows in table.groupby(KEY[:3], sort=False):
        pairs = [
            f"{ours:.3f} [{theirs:.3f}]"
            for ours, theirs in zip(rows["value"], rows["paper"], strict=True)
        ]
        grid = rows.assign(text=pairs).pivot(index="row", columns="column", values="text")
        grid = grid.loc[rows["row"].unique(), rows["column"].unique()].rename_axis(
            index=None, columns=None
        )
        title = (
            f"Table {number}, N = {n}, T = {t}: ours [paper's], times 10; "
            f"{rows['unconverged'].iloc[0]} unconverged"
        )
        blocks.append(f"{title}\n{grid.to_string()}\n")
    return "\n".join(blocks)
