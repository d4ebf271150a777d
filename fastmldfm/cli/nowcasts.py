"""The command for nowcasts."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.options import Model, Out, Picture
from fastmldfm.cli.panels import fit_input, show
from fastmldfm.cli.reading import PanelFile, Reading, read_input
from fastmldfm.cli.shell import announce, check_outputs, check_picture, check_suffix, save_figure
from fastmldfm.core.errors import InputError, listing, nearest, printable, quote, warn

_MONTHS = {"monthly": 1, "quarterly": 3, "half-yearly": 6, "annual": 12}
# After these, a quarter's value is near the mean of its months' values.
_LEVELS = ("none", "lin", "log", "ch1", "pc1", "1", "4")


def _read_as_specified(path: Path, reading: Reading, spec: Any) -> dict[str, Any]:
    """The arguments of ``fit``: the model's series, transformed and described, and its blocks."""
    from fastmldfm.tables.words import loosely

    with warnings.catch_warnings(action="ignore"):
        present = read_input(path, reading, transform="none", quiet=True)[0]["data"]
    columns = present.indexes["series"]
    spellings = {loosely(str(x)): x for x in columns} | {str(x): x for x in columns}
    own = {x: spellings.get(x, spellings.get(loosely(x))) for x in spec.fields.index}
    names = spec.blocks.index
    if absent := [x for x in names if own[x] is None]:
        raise InputError(
            f"{printable(path)} lacks the series {listing(absent)} of the specification. "
            "Add them, or give them 0 under 'Model'."
        )
    if unlisted := [x for x in columns if x not in own.values()]:
        warn(f"The specification does not list {listing(unlisted)}: left out.")
    instead = {}
    if "transform" in spec.fields:
        steps = spec.fields["transform"].items()
        instead["transform"] = {own[x]: step for x, step in steps if step and own[x] is not None}
    arguments = read_input(path, reading, **instead)[0]
    data = arguments["data"].sel(series=[own[x] for x in names]).assign_coords(series=names)
    for field in {"description", "category"} & set(spec.fields):
        data.coords[field] = ("series", spec.fields.loc[names, field].to_numpy(object))
    return arguments | {"data": data, "groups": None, "blocks": spec.blocks}


def _specified_aggregation(spec: Any, result: Any) -> dict[Any, str]:
    """Slow series are growth rates or levels by their transformation."""
    from fastmldfm.forecasting.timeline import timeline_of

    if "frequency" not in spec.fields:
        return {}
    pace = timeline_of(result.indexes["time"], "the panel").frequency
    fields = spec.fields.loc[result.indexes["series"]]
    levels = fields["transform"].str.lower().isin(_LEVELS) if "transform" in fields else {}
    return {
        name: "level" if levels.get(name) else "growth"
        for name, frequency in fields["frequency"].items()
        if _MONTHS.get(frequency, 0) > _MONTHS.get(pace, 0)
    }


def _check_frequencies(spec: Any, model: Any) -> None:
    from fastmldfm.core.schema import settings_of

    months = _MONTHS.get(settings_of(model)["dynamics"]["frequency"])
    if not months or "frequency" not in spec.fields:
        return
    for name, span in model["span"].to_series().items():
        if _MONTHS.get(stated := spec.fields.at[name, "frequency"]) != span * months:
            raise InputError(
                f"The specification calls {quote(name)} {stated}, but it has a value every "
                f"{span * months} month(s). Correct one of them."
            )


def _series_named(text: str, result: Any, option: str) -> Any:
    names = result.indexes["series"]
    for spell in (str, lambda x: str(x).casefold()):
        if len(found := [name for name in names if spell(name) == spell(text.strip())]) == 1:
            return found[0]
    raise InputError(
        f"{option} {quote(text)} is not a series of the model, which has {listing(names)}."
        + nearest(text, names)
    )


def _aggregation(entries: list[str] | None, result: Any) -> dict[Any, str]:
    pairs = [entry.rpartition("=") for entry in entries or ()]
    if odd := [how for _, equals, how in pairs if not equals]:
        raise InputError(f"--aggregation cannot read {quote(odd[0])}. Write it like GDP=level.")
    return {_series_named(name, result, "--aggregation"): how.strip() for name, _, how in pairs}


def nowcast(
    panel: PanelFile,
    reading: Reading,
    model: Model,
    target: Annotated[str, Option(help="Series to nowcast.", show_default=False)],
    spec: Annotated[
        Path | None, Option(help="Table of each series' blocks, transformation and frequency.")
    ] = None,
    previous: Annotated[
        Path | None,
        Option(help="Earlier vintage, for the news. [default: less each series' latest value]"),
    ] = None,
    time: Annotated[
        str | None, Option(help="Period to nowcast, such as 2016Q2. [default: the next one]")
    ] = None,
    steps: Annotated[int, Option(help="Later periods of the target to forecast too.")] = 1,
    level: options.Level = 0.95,
    n_lags: Annotated[str, Option(help="Lags of the factors, or auto.")] = "auto",
    aggregation: Annotated[
        list[str] | None,
        Option(help="Of a quarterly series, as GDP=level; or growth, or none. Repeatable."),
    ] = None,
    em_steps: Annotated[int, Option(help="EM steps after the two-step estimate.")] = 5,
    robust: Annotated[bool, Option(help="Estimate without extreme periods.")] = True,
    report: Annotated[
        Path | None, Option(help="HTML file to write. [default: the panel's name-nowcast.html]")
    ] = None,
    out: Out = None,
    csv: Annotated[Path | None, Option(help="CSV file of the forecasts to write.")] = None,
    plot: Picture = None,
) -> None:
    """Nowcast a series, say which releases moved it, and write a report."""
    from fastmldfm.forecasting.bulletin import bulletin
    from fastmldfm.reporting.forecast_tables import write_forecasts
    from fastmldfm.tables.specification import read_specification

    report = report or Path(f"{panel.stem}-nowcast.html")
    check_outputs([report, out, csv, plot], [panel, reading.groups, spec, previous])
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report {printable(report)} must end in .html.")
    check_suffix(out, ".nc")
    check_picture(plot)
    stated = read_specification(spec, reading.encoding) if spec else None
    if stated and (reading.groups or reading.group_column or model.shared):
        raise InputError(
            "--spec gives the blocks. Leave out --groups, --group-column and --shared."
        )
    if stated and "transform" in stated.fields and reading.transform != Reading().transform:
        raise InputError("--spec gives the transformations. Leave out --transform.")

    def read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        return (
            (_read_as_specified(path, reading, stated), {}) if stated else read_input(path, reading)
        )

    result = fit_input(*read(panel), model)
    series = _series_named(target, result, "--target")
    earlier = read(previous)[0]["data"] if previous else None
    how = (_specified_aggregation(stated, result) if stated else {}) | _aggregation(
        aggregation, result
    )
    lags: Any = options.number_or_word(n_lags)
    moving = fm.dynamics(result, n_lags=lags, aggregation=how, em_steps=em_steps, robust=robust)
    if stated and not aggregation:
        _check_frequencies(stated, moving)
    found = bulletin(moving, series, time, earlier, steps, level)
    fm.report(found, report)
    if out:
        fm.save(found, out)
    if csv:
        write_forecasts(found, csv)
    if plot:
        save_figure(fm.plot.forecast(found, [series]), plot)
    show(found)
    announce(report, out, csv, plot)
