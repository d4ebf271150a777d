"""The command for growth at risk."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.cluster import connected
from fastmldfm.cli.options import Model, Out, Picture
from fastmldfm.cli.panels import fit_file, saved_fit, show
from fastmldfm.cli.reading import Reading
from fastmldfm.cli.shell import announce, check_outputs, check_picture, check_suffix, save_figure
from fastmldfm.core.errors import InputError, listing, nearest, quote


@dataclass
class TargetSource:
    """Where the target comes from."""

    target: Annotated[
        str,
        Option(help="A series of the panel, or a file of dates and values.", show_default=False),
    ]
    target_column: Annotated[
        str | None, Option(help="The target's series, if its file has several.")
    ] = None
    target_transform: Annotated[
        str, Option(help="As --transform, for the target's file. cca is annualised percent growth.")
    ] = "auto"


@dataclass
class Testing:
    """Whether to backtest, and how."""

    backtest: Annotated[
        bool, Option("--backtest", help="Also test the forecasts out of sample.")
    ] = False
    backtest_start: Annotated[
        str | None, Option(help="First period to forecast from. [default: the middle]")
    ] = None
    backtest_window: Annotated[
        int | None, Option(help="Periods in a rolling window. [default: expanding]")
    ] = None
    backtest_out: Annotated[Path | None, Option(help="netCDF file for the backtest.")] = None
    scheduler: options.Scheduler = None


def _fit_of(source: Path, reading: Reading, model: Model, stressed: bool) -> Any:
    """A saved fit as it is, or a panel fitted, with regions if they are needed."""
    hint = " To transform the target, use --target-transform." * (
        reading.transform != Reading().transform
    )
    if (saved := saved_fit(source, reading, model, hint)) is not None:
        return saved
    result = fit_file(source, reading, model)
    return fm.infer(result, seed=model.seed) if stressed else result


def _target_of(given: TargetSource, series: Any) -> Any:
    """The series of that name, or else the values in the file of that name."""
    if names := [name for name in series if str(name) == given.target]:
        if given != TargetSource(given.target):
            raise InputError(
                "--target-column and --target-transform are for a target in its own file. A series "
                "of the panel is taken as it was fitted."
            )
        return names[0]
    if not Path(given.target).expanduser().exists():
        raise InputError(
            f"--target {quote(given.target)} is neither a file nor a series of the panel, which "
            f"has {listing(series, 5)}.{nearest(given.target, series)}"
        )
    table = fm.read_panel(given.target, transform=given.target_transform)
    own = [str(name) for name in table.indexes["series"]]
    if (column := given.target_column or (own[0] if len(own) == 1 else None)) not in own:
        raise InputError(f"The target's file has {listing(own)}. Choose one with --target-column.")
    name = column if given.target_transform == "auto" else f"{column} ({given.target_transform})"
    return table.isel(series=own.index(column)).to_series().rename(name)


def _write_csv(found: Any, path: Path) -> None:
    """A row for each scenario and period."""
    from fastmldfm.reporting.export import write_table

    names = ["value_at_risk", "shortfall", "location", "scale", "shape", "dof", "outcome"]
    table = found[names].to_dataframe(["scenario", "time"])
    for level in found["quantile"].values:
        table[f"quantile_{level:g}"] = found["predicted"].sel(quantile=level).values.ravel()
    write_table(table, path)


def risk(
    source: Annotated[Path, Argument(help="The result of fit, or a panel.", show_default=False)],
    target_source: TargetSource,
    testing: Testing,
    reading: Reading,
    model: Model,
    horizon: Annotated[int, Option(help="How many of the target's periods ahead.")] = 1,
    n_lags: Annotated[int, Option(help="Latest values of the target to regress on.")] = 1,
    quantiles: Annotated[str, Option(help="At least four levels.")] = "0.05,0.25,0.5,0.75,0.95",
    risk: Annotated[float, Option(help="Level of the value at risk; over 0.5 is upwards.")] = 0.05,
    stress: Annotated[str, Option(help="Coverage of the region to stress in, or none.")] = "0.95",
    method: Annotated[str, Option(help="calibrated or plain.")] = "calibrated",
    out: Out = None,
    csv: Annotated[Path | None, Option(help="CSV file of the forecasts to write.")] = None,
    plot: Picture = None,
) -> None:
    """Forecast a target's distribution from the factors: growth at risk, and in stress."""
    outputs = [out, csv, plot, testing.backtest_out]
    check_outputs(outputs, [source, reading.groups, Path(target_source.target)])
    check_suffix(out, ".nc")
    check_suffix(testing.backtest_out, ".nc")
    check_picture(plot)
    asked: dict[str, Any] = {"horizon": horizon, "n_lags": n_lags, "risk": risk, "method": method}
    asked["quantiles"] = options.comma_list(quantiles, float, "--quantiles")
    level: Any = None if stress == "none" else options.number_or_word(stress)
    result = _fit_of(source, reading, model, level is not None)
    target = _target_of(target_source, result.indexes["series"])
    found = fm.at_risk(result, target, stress=level, **asked)
    if out:
        fm.save(found, out)
    if csv:
        _write_csv(found, csv)
    if plot:
        save_figure(fm.plot.fan_chart(found), plot)
    show(found)
    if testing != Testing():
        asked |= {"start": testing.backtest_start, "window": testing.backtest_window}
        with connected(testing.scheduler) as client:
            tested = fm.backtest(result, target=target, client=client, **asked)
        if testing.backtest_out:
            fm.save(tested, testing.backtest_out)
        show(tested)
        if out and not testing.backtest_out:
            print("\nThe backtest is not in the saved result. To keep it too, add --backtest-out.")
    announce(*outputs)
