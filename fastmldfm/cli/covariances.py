"""The command for covariance matrices."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fastmldfm as fm
from fastmldfm.cli import options
from fastmldfm.cli.options import Model, Out
from fastmldfm.cli.panels import fit_file, show
from fastmldfm.cli.reading import Reading
from fastmldfm.cli.shell import announce, check_outputs, check_suffix
from fastmldfm.core.errors import InputError


def covariance(
    source: Annotated[Path, Argument(help="A panel, or the result of fit.", show_default=False)],
    reading: Reading,
    model: Model,
    out: Out = None,
    threshold: Annotated[str, Option(help="adaptive, or the number delta.")] = "adaptive",
    rule: Annotated[str, Option(help="hard, soft or scad.")] = "hard",
) -> None:
    """Estimate a large covariance matrix, as low rank plus sparse."""
    from fastmldfm.tables import cells, netcdf

    check_outputs([out], [source, reading.groups])
    check_suffix(out, ".nc")
    is_netcdf = cells.file_kind(netcdf.existing_file(source)) == "netcdf"
    if is_netcdf and netcdf.read_any(source).attrs.get("kind") == "fit":
        if (reading, model) != (Reading(), Model()):
            raise InputError(
                "This file is a fit already. Leave out the options for reading and fitting."
            )
        result = fm.load(source)
    else:
        result = fit_file(source, reading, model)
    operator = fm.factor_covariance(result, threshold=options.number_or_word(threshold), rule=rule)
    if out:
        fm.save(operator, out)
    show(operator.to_dataset())
    announce(out)
