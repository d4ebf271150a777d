"""What every command does around its work: messages, exit codes, and checks of output paths."""

import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from fastmldfm.core.errors import ConvergenceWarning, DataWarning, InputError, printable
from fastmldfm.storage.atomic import check_writable, misnamed, replacing

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def tell(message: object) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def _kernel_messages() -> Iterator[None]:
    from fastmldfm.kernels.jit import JitDisabledError, on_first_compile

    on_first_compile(lambda: tell("Compiling kernels for this machine; later runs load them."))
    try:
        yield
    except JitDisabledError as error:
        raise InputError(str(error)) from None


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Show errors and warnings as short messages, and say when Numba compiles."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with _kernel_messages(), warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
                warnings.simplefilter("always", DataWarning)
                warnings.simplefilter("always", ConvergenceWarning)
                warnings.filterwarnings("ignore", "Glyph .* missing")
                command(**arguments)
        except (InputError, PermissionError, NotADirectoryError, FileExistsError) as error:
            tell(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except BrokenPipeError:
            raise
        except (OSError, MemoryError) as error:
            tell(f"Error: {str(error) or 'out of memory. Use a smaller panel.'}")
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt:
            tell("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None

    return run


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Before any work: each output can be written, and is neither an input nor another output."""

    taken = [path.expanduser().resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if (target := check_writable(path)) in taken:
            raise InputError(
                f"Writing {printable(path)} would replace another file of this command. "
                "Choose a new name."
            )
        taken.append(target)


def check_suffix(path: Path | None, own: str) -> None:
    """Before any work: the name does not promise another format than the ``own`` one."""
    if path and misnamed(path, own):
        hint = " For the factors as a table, use --csv." * (path.suffix.lower() == ".csv")
        raise InputError(f"--out writes a {own} file, so do not call it {printable(path)}.{hint}")


def check_picture(path: Path | None) -> None:
    """Before any work: the name says which format to draw."""
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"The picture {printable(path)} must end in .png, .pdf or .svg.")


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure, whole or not at all."""
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=110)


def announce(*paths: Path | None) -> None:
    """Say which files were written."""
    if written := [printable(path) for path in paths if path]:
        print(f"\nWrote {', '.join(written)}")
