"""The entry point."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from fastmldfm.cli import at_risk, covariances, nowcasts, panels, studies
from fastmldfm.cli.options import flatten_options
from fastmldfm.cli.shell import guarded
from fastmldfm.core.version import VERSION

# With no markup mode, brackets in help and in echoed arguments stay text.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fastmldfm {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Global and group factors from large panels, and how uncertain they are."""


for _command in (
    panels.demo,
    panels.fit,
    panels.select,
    covariances.covariance,
    at_risk.risk,
    nowcasts.nowcast,
    panels.report,
    studies.montecarlo,
    studies.reproduce,
):
    app.command()(guarded(flatten_options(_command)))


def main() -> None:
    """Run the command line."""
    # Imports and the compiler make millions of objects that last. Searching them for cycles again
    # and again, and once more on the way out, took a quarter of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="fastmldfm")
