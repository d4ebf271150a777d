"""The commands that work on users' panels. They import the library only when they run."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.options import Model, Out, Picture
from fastmldfm.cli.reading import PanelFile, Reading, read_input
from fastmldfm.cli.shell import announce, check_outputs, check_picture, check_suffix, save_figure
from fastmldfm.core.errors import InputError, quote

Csv = Annotated[Path | None, Option(help="CSV file of the factors and bands to write.")]


def fit_file(path: Path, reading: Reading, model: Model) -> Any:
    """Read a panel and fit it, as the options say."""
    return fit_input(*read_input(path, reading), model)


def saved_fit(source: Path, reading: Reading, model: Model, hint: str = "") -> Any:
    """The fit that a file holds, or None if it holds something else."""
    from fastmldfm.tables import netcdf, sources

    if not (sources.is_netcdf(source) and netcdf.read_any(source).attrs.get("kind") == "fit"):
        return None
    if (reading, model) != (Reading(), Model()):
        raise InputError(
            f"{quote(source.name)} is a fit already, so the options for reading and fitting a "
            f"panel do not apply. Leave them out, or give the panel.{hint}"
        )
    return fm.load(source)


def fit_input(arguments: dict[str, Any], names: dict[str, Any], model: Model) -> Any:
    """Fit what ``read_input`` gave."""
    counts = {
        "n_global": options.number_or_word(model.n_global),
        "n_starts": options.number_or_word(model.n_starts),
        "n_local": options.local_counts(model.n_local, names),
        "shared": options.shared_or_auto(model.shared, names),
    }
    return fm.fit(**arguments | asdict(model) | counts)


def show(dataset: Any) -> None:
    """Print a summary. Its warnings were shown as they arose."""
    from fastmldfm.reporting.summary import tables_text

    print(f"\n{tables_text(dataset)}")


def _write_csv(result: Any, path: Path | None) -> None:
    from fastmldfm.reporting.export import write_factors

    if path:
        write_factors(result, path)


def demo(out: Annotated[Path, Option(help="Folder to write to.")] = Path()) -> None:
    """Fit US employment growth by industry, and write a netCDF file and a picture."""
    out.mkdir(parents=True, exist_ok=True)
    file, picture = out / "fastmldfm-demo.nc", out / "fastmldfm-demo.png"
    check_outputs([file, picture], [])
    print(
        "12-month employment growth by industry. Source: US Bureau of Labor Statistics.", flush=True
    )
    result = fm.infer(fm.fit(fm.datasets.us_employment(), "group"))
    show(result)
    fm.save(result, file)
    save_figure(fm.plot.factors(result), picture)
    announce(file, picture)


def fit(
    panel: PanelFile,
    reading: Reading,
    model: Model,
    out: Out = None,
    csv: Csv = None,
    plot: Picture = None,
    method: Annotated[
        str, Option(help="calibrated, hr, hrs, fpr or fprs; none for no bands.")
    ] = "calibrated",
    level: options.Level = 0.95,
    threshold: options.Threshold = "adaptive",
    n_subsamples: options.Subsamples = 100,
    fraction: options.Fraction = 0.95,
) -> None:
    """Fit a factor model to a panel, with confidence bands."""
    check_outputs([out, csv, plot], [panel, reading.groups])
    check_suffix(out, ".nc")
    check_picture(plot)
    result = fit_file(panel, reading, model)
    if method != "none":
        cutoff = options.number_or_word(threshold)
        result = fm.infer(
            result,
            method,
            level=level,
            threshold=cutoff,
            n_subsamples=n_subsamples,
            fraction=fraction,
            seed=model.seed,
        )
    if out:
        fm.save(result, out)
    _write_csv(result, csv)
    if plot:
        save_figure(fm.plot.factors(result), plot)
    show(result)
    announce(out, csv, plot)
    if not (out or csv or plot):
        print("\nNothing was saved. To keep the result, add --out result.nc.")


def select(
    panel: PanelFile,
    reading: Reading,
    out: Out = None,
    plot: Picture = None,
    max_factors: Annotated[int, Option(help="Most factors to try, at each level.")] = 8,
    criterion: Annotated[str, Option(help="robust, ic or ratio.")] = "robust",
    shared: options.SharedOrAuto = None,
) -> None:
    """Estimate the numbers of global and local factors, and which groups share factors."""
    check_outputs([out, plot], [panel, reading.groups])
    check_suffix(out, ".nc")
    check_picture(plot)
    arguments, names = read_input(panel, reading)
    nodes = options.shared_or_auto(shared, names)
    found = fm.select_factors(
        **arguments, max_factors=max_factors, criterion=criterion, shared=nodes
    )
    if out:
        fm.save(found, out)
    if plot:
        save_figure(fm.plot.selection(found), plot)
    show(found)
    announce(out, plot)


def report(
    result: Annotated[Path, Argument(help="A saved result.", show_default=False)],
    out: Annotated[
        Path | None, Option(help="HTML file to write. [default: beside the result]")
    ] = None,
    csv: Csv = None,
) -> None:
    """Write a result as one self-contained HTML page."""
    loaded = fm.load(result)
    out = out or result.with_suffix(".html")
    check_outputs([out, csv], [result])
    check_suffix(out, ".html")
    fm.report(loaded, out)
    _write_csv(loaded, csv)
    announce(out, csv)
