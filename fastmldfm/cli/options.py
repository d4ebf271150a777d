"""Options that several commands share, and the parsing of their small languages."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from fastmldfm.core.errors import InputError, quote

Item = TypeVar("Item")

Out = Annotated[Path | None, Option(help="netCDF file to write.")]
Picture = Annotated[Path | None, Option(help="Picture to write: .png, .pdf or .svg.")]
Threshold = Annotated[str, Option(help="adaptive, fars, or the number delta.")]
Level = Annotated[float, Option(help="Coverage of the bands.")]
Seed = Annotated[int, Option(help="Seed of every random draw.")]
Subsamples = Annotated[int, Option(help="Refits for hrs and fprs.")]
Fraction = Annotated[float, Option(help="Share of each group that a refit keeps.")]
Replications = Annotated[int, Option(help="Panels to simulate.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Shared = Annotated[
    list[str] | None, Option(help="Factors of some groups together, as A+C=1. Repeatable.")
]
SharedOrAuto = Annotated[
    list[str] | None,
    Option(help="Factors of some groups together, as A+C=1 (repeatable), or auto."),
]


@dataclass
class Model:
    """Which model to fit, and how."""

    n_global: Annotated[str, Option(help="Number of global factors, or auto.")] = "1"
    n_local: Annotated[
        str | None,
        Option(help="Local factors: a number, auto, or A=2,B=0. [default: 1 with groups]"),
    ] = None
    shared: SharedOrAuto = None
    init: Annotated[str, Option(help="Start: cca or pc.")] = "cca"
    n_starts: Annotated[str, Option(help="Starts to try, or auto.")] = "auto"
    tol: Annotated[float, Option(help="Stop when the factors move less than this.")] = 1e-9
    max_iter: Annotated[int, Option(help="Most steps.")] = 5000
    seed: Seed = 0


def flatten_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's dataclass parameters as options of their own."""
    parameters, bundles = [], dict[str, Any]()
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            bundles[parameter.name] = parameter.annotation
        else:
            parameters.append(parameter)
    for bundle in bundles.values():
        parameters += inspect.signature(bundle).parameters.values()
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        for name, bundle in bundles.items():
            given[name] = bundle(*(given.pop(field.name) for field in dataclasses.fields(bundle)))
        command(**given)

    flat.__dict__["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {p.name: p.annotation for p in parameters}
    return flat


def number_or_word(text: str) -> int | float | str:
    """Text as a number if it is one; the library checks the rest."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def comma_list(text: str, kind: Callable[[str], Item], option: str) -> list[Item]:
    """Values such as 25,75."""
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} takes numbers with commas between, like 2,3; not {quote(text)}."
        ) from None


def local_counts(text: str | None, groups: dict[str, Any]) -> Any:
    """A number, ``auto``, or ``A=2,B=0``; a group's name may itself hold commas."""
    if text is None or "=" not in text:
        return None if text is None else number_or_word(text)
    counts, name = {}, ""
    for part in text.split(","):
        name += part
        head, equals, count = name.rpartition("=")
        if equals and count.strip().isdigit():
            counts[groups.get(head.strip(), head.strip())], name = int(count), ""
        else:
            name += ","
    if name:
        raise InputError(f"--n-local cannot read {quote(name[:-1])}. Write counts like A=2,B=0.")
    return counts


def shared_or_auto(entries: list[str] | None, groups: dict[str, Any]) -> Any:
    """``auto``, or the entries of :func:`shared_nodes`."""
    if "auto" in (entries or ()) and entries != ["auto"]:
        raise InputError("--shared auto finds every shared factor. Leave out the other --shared.")
    return "auto" if entries == ["auto"] else shared_nodes(entries, groups)


def shared_nodes(
    entries: list[str] | None, groups: dict[str, Any]
) -> dict[tuple[Any, ...], Any] | None:
    """Entries such as ``A+C=1``, where ``=1`` may be left out."""
    nodes = {}
    for entry in entries or ():
        names, _, count = entry.rpartition("=") if "=" in entry else (entry, "", "1")
        nodes[tuple(groups.get(x.strip(), x.strip()) for x in names.split("+"))] = number_or_word(
            count
        )
    return nodes or None
