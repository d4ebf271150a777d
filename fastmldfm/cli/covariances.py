"""The command for covariance matrices."""

import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.options import Model, Out, Picture
from fastmldfm.cli.panels import fit_file, saved_fit, show
from fastmldfm.cli.reading import Reading, read_input
from fastmldfm.cli.shell import announce, check_outputs, check_picture, check_suffix, save_figure
from fastmldfm.core.errors import InputError, one_of, printable


@dataclass
class Assets:
    """The options of the estimator for returns."""

    half_life: Annotated[
        str, Option(help="For asset: periods until a return counts half, auto, or none.")
    ] = "auto"
    prices: Annotated[
        bool | None,
        Option("--prices/--no-prices", help="For asset: the file holds prices. [default: guess]"),
    ] = None


def _of_factors(source: Path, reading: Reading, model: Model, threshold: str, rule: str) -> Any:
    if (result := saved_fit(source, reading, model)) is None:
        result = fit_file(source, reading, model)
    return fm.factor_covariance(result, threshold=options.number_or_word(threshold), rule=rule)


def _of_assets(source: Path, reading: Reading, assets: Assets) -> Any:
    from fastmldfm.core import schema
    from fastmldfm.core.trends import TRENDS

    if saved_fit(source, Reading(), Model()) is not None:
        raise InputError("This file is a fit. --estimator asset takes a file of returns or prices.")
    if reading != replace(reading, center=True, scale=True, drop_unusable=False):
        raise InputError(
            "--estimator asset centres and scales, and keeps every series. Leave out --no-center, "
            "--no-scale and --drop-unusable."
        )
    # The reader's advice on trends is for fits. The estimator has its own for prices and levels.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{TRENDS}")
        given = read_input(source, reading)[0]
    said = schema.warnings_of(given["data"])
    kept = {step: [note for note in notes if TRENDS not in note] for step, notes in said.items()}
    return fm.asset_covariance(
        given["data"].assign_attrs(warnings=json.dumps(kept, ensure_ascii=False)),
        given["groups"],
        half_life=None if assets.half_life == "none" else options.number_or_word(assets.half_life),
        prices="auto" if assets.prices is None else assets.prices,
    )


def _write_weights(operator: Any, path: Path) -> None:
    import pandas as pd

    from fastmldfm.reporting.export import write_table

    weights = operator.min_variance_weights()
    columns = {"weight": weights.values, "volatility": operator.diagonal().values ** 0.5}
    table = pd.DataFrame(columns, operator.series.rename("series"))
    if "group" in weights.coords:
        table.insert(0, "group", weights["group"].values)
    write_table(table, path)


def covariance(
    source: Annotated[Path, Argument(help="A panel, or the result of fit.", show_default=False)],
    reading: Reading,
    model: Model,
    assets: Assets,
    out: Out = None,
    threshold: Annotated[
        str, Option(help="For factor: adaptive, or the number delta.")
    ] = "adaptive",
    rule: Annotated[str, Option(help="For factor: hard, soft or scad.")] = "hard",
    estimator: Annotated[
        str, Option(help="factor, for any panel; or asset, for returns or prices.")
    ] = "factor",
    weights: Annotated[Path | None, Option(help="CSV file of minimum-variance weights.")] = None,
    plot: Picture = None,
) -> None:
    """Estimate a large covariance matrix, and the portfolio of least variance."""
    one_of(estimator, "--estimator", ("factor", "asset"))
    check_outputs([out, weights, plot], [source, reading.groups])
    check_suffix(out, ".nc")
    check_picture(plot)
    if weights and weights.suffix.lower() != ".csv":
        raise InputError(f"--weights writes CSV, so end {printable(weights)} in .csv.")
    if estimator == "factor":
        if assets != Assets():
            raise InputError("--half-life and --prices belong to --estimator asset. Add that.")
        operator = _of_factors(source, reading, model, threshold, rule)
    elif (model, threshold, rule) == (Model(), "adaptive", "hard"):
        operator = _of_assets(source, reading, assets)
    else:
        raise InputError(
            "--estimator asset chooses its own model. Leave out --threshold, --rule and the "
            "options for fitting."
        )
    if out:
        fm.save(operator, out)
    if weights:
        _write_weights(operator, weights)
    if plot:
        save_figure(fm.plot.covariance(operator), plot)
    show(operator.to_dataset())
    if weights and estimator == "asset":
        try:
            risk = f"{operator.min_variance_risk():.4g} a period"
        except InputError as error:
            risk = f"unknown. {error}"
        print(f"\nStandard deviation to expect of the weights, out of sample: {risk}")
    elif weights:
        print("\nFor a portfolio of assets, --estimator asset gives less risky weights.")
    announce(out, weights, plot)
