"""The commands that simulate. They import the library only when they run."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.cluster import connected
from fastmldfm.cli.panels import show
from fastmldfm.cli.shell import (
    announce,
    check_outputs,
    check_picture,
    check_suffix,
    save_figure,
    tell,
)
from fastmldfm.core.errors import InputError, printable, quote
from fastmldfm.storage.atomic import replacing

# Processes take seconds to start, and then need not take turns in Python as threads do.
_WORTH_PROCESSES = 100


@dataclass
class Process:
    """The fields of a design."""

    group_sizes: Annotated[
        str, Option(help="Series in each group, such as 25,75.", show_default=False)
    ]
    periods: Annotated[int, Option(help="Length of each panel.", show_default=False)]
    n_global: Annotated[int, Option(help="Global factors.")] = 1
    n_local: Annotated[str | None, Option(help="Local factors: a number, or one a group.")] = None
    shared: options.Shared = None
    strengths: Annotated[str | None, Option(help="Each factor's sum of squared loadings.")] = None
    phi: Annotated[float, Option(help="AR(1) coefficient of the factors.")] = 0.5
    noise_variance: Annotated[float, Option(help="Level of the noise.")] = 0.25
    heteroscedastic: Annotated[
        bool, Option("--heteroscedastic", help="Unequal noise variances.")
    ] = False
    tau: Annotated[float, Option(help="Correlation of neighbouring series' noise.")] = 0.0
    noise_df: Annotated[float | None, Option(help="Degrees of freedom of Student-t noise.")] = None
    noise_phi: Annotated[float, Option(help="AR(1) coefficient of the noise.")] = 0.0
    cluster_size: Annotated[int, Option(help="Series in a cluster of noise.")] = 1
    cluster_correlation: Annotated[float, Option(help="Correlation within a cluster.")] = 0.0
    missing: Annotated[float, Option(help="Share of cells missing.")] = 0.0
    burst: Annotated[float, Option(help="How many times as large the noise is in a burst.")] = 1.0
    burst_share: Annotated[float, Option(help="Share of the periods in the burst.")] = 0.1
    drift: Annotated[float, Option(help="Spread of the noise's drifting log size.")] = 0.0
    volatile_group: Annotated[
        int | None, Option(help="The only group with the burst and drift. [default: all]")
    ] = None

    def design(self) -> Any:
        """The design that these options describe."""
        fields = asdict(self)
        sizes = options.comma_list(fields.pop("group_sizes"), int, "--group-sizes")
        fields["shared"] = options.shared_nodes(
            self.shared, {str(s + 1): s + 1 for s in range(len(sizes))}
        )
        if self.n_local is not None:
            counts = options.comma_list(self.n_local, int, "--n-local")
            fields["n_local"] = counts if len(counts) > 1 else counts[0]
        if self.strengths is not None:
            fields["strengths"] = options.comma_list(self.strengths, float, "--strengths")
        return fm.Design(sizes, fields.pop("periods"), **fields)


def _run_and_save(design: Any, out: Path, store: Path | None, **settings: Any) -> Any:
    """A store that the user did not name lasts only until the result is on disk."""
    from fastmldfm.simulation.store import discard

    folder = store or out.with_name(f"{out.name}.store")
    try:
        run = fm.monte_carlo(design, store=folder, **settings)
    except KeyboardInterrupt:
        tell(f"Finished replications are in {folder}. The same command carries on from them.")
        raise
    fm.save(run, out)
    if store is None:
        discard(folder)
    return run


def montecarlo(
    process: Process,
    out: Annotated[Path, Option(help="netCDF file to write.", show_default=False)],
    replications: options.Replications = 1000,
    seed: options.Seed = 0,
    methods: Annotated[str, Option(help="Methods to score.")] = "calibrated,hr,hrs,fpr,fprs",
    level: options.Level = 0.95,
    threshold: options.Threshold = "adaptive",
    n_subsamples: options.Subsamples = 100,
    fraction: options.Fraction = 0.95,
    plot: Annotated[Path | None, Option(help="Picture of the histograms to write.")] = None,
    store: Annotated[
        Path | None,
        Option(help="Folder for finished chunks. [default: OUT.store, deleted at the end]"),
    ] = None,
    chunk_size: Annotated[int | None, Option(help="Replications in a chunk.")] = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run a Monte Carlo study. After an interruption, the same command carries on."""
    check_outputs([out, plot], [store])
    check_suffix(out, ".nc")
    check_picture(plot)
    design = process.design()
    with connected(scheduler) as client:
        run = _run_and_save(
            design,
            out,
            store,
            replications=replications,
            seed=seed,
            methods=[name.strip() for name in methods.split(",")],
            level=level,
            threshold=options.number_or_word(threshold),
            n_subsamples=n_subsamples,
            fraction=fraction,
            chunk_size=chunk_size,
            client=client,
        )
    if plot:
        save_figure(fm.plot.histograms(run), plot)
    show(run)
    announce(out, plot)


def _finished_cell(file: Path, replications: int, seed: int) -> Any:
    """A cell that an earlier run of the same command saved, or None."""
    from fastmldfm.core.schema import settings_of

    if not file.exists():
        return None
    run = fm.load(file)
    settings = settings_of(run).get("monte_carlo", {})
    if (settings.get("replications"), settings.get("seed")) != (replications, seed):
        raise InputError(
            f"{printable(file)} is from a run with other settings, and is untouched. Choose "
            "another --out."
        )
    return run


def _draw_cell(file: Path, with_loadings: bool) -> None:
    run = fm.load(file)
    save_figure(fm.plot.histograms(run), file.with_name(f"{file.stem}_histograms.png"))
    if with_loadings:
        save_figure(fm.plot.loadings(run), file.with_name(f"{file.stem}_loadings.png"))


def reproduce(
    out: Annotated[Path, Option(help="Folder to write to.", show_default=False)],
    tables: Annotated[str, Option(help="Which of the paper's tables.")] = "1,2,3,4,5,6",
    replications: options.Replications = 1000,
    seed: options.Seed = 0,
    scheduler: options.Scheduler = None,
) -> None:
    """Reproduce the tables and figures of Bellocca, Garron, Rodriguez-Caballero and Ruiz."""
    import pandas as pd

    from fastmldfm.core.processes import local_processes
    from fastmldfm.simulation import study

    numbers = sorted(set(options.comma_list(tables, int, "--tables")))
    if not set(numbers) <= set(study.TABLES):
        raise InputError(f"--tables takes numbers from 1 to 6, not {quote(tables)}.")
    out.mkdir(parents=True, exist_ok=True)
    blocks, drawings = [], []
    long_and_local = scheduler is None and replications >= _WORTH_PROCESSES
    with local_processes() if long_and_local else connected(scheduler) as client:
        for cell in (cell for number in numbers for cell in study.cells(number)):
            file = out / f"{cell.name}.nc"
            if (run := _finished_cell(file, replications, seed)) is None:
                run = _run_and_save(
                    cell.design,
                    file,
                    None,
                    replications=replications,
                    seed=seed,
                    client=client,
                    **study.SETTINGS,
                )
            pictures = file, cell.table in (1, 4) and run.sizes["series"] == 50
            if long_and_local and client:
                drawings.append(client.submit(_draw_cell, *pictures))
            else:
                _draw_cell(*pictures)
            blocks.append(study.entries(cell, run))
            print(study.side_by_side(blocks[-1]), flush=True)
        for drawing in drawings:
            drawing.result()
    table = pd.concat(blocks)
    for name, text in (
        ("tables.csv", table.to_csv(index=False, lineterminator="\n")),
        ("tables.txt", study.side_by_side(table)),
    ):
        with replacing(out / name) as partial:
            partial.write_text(text, "utf-8")
    announce(out / "tables.csv", out / "tables.txt")
