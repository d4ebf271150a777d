"""The netCDF file of a result: how it is written, and which versions of it open."""

import errno
import gc
import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.version import FORMAT_VERSION
from fastmldfm.storage.atomic import check_room, replacing
from fastmldfm.tables import labels
from fastmldfm.tables.netcdf import LOCK, ORIGINAL_NAME, read_any
from fastmldfm.tables.netcdf_integrity import seal


def _file_names(dataset: xr.Dataset) -> dict[Any, Any]:
    """A variable's name cannot hold a slash, nor a coordinate's a space."""
    names: dict[Any, Any] = {}
    for name in dataset.variables:
        safe = name
        if isinstance(name, str) and name not in dataset.dims and not re.fullmatch(r"\w+", name):
            safe = "v_" * (not name[:1].isalnum()) + re.sub(r"\W", "_", name)
            while safe in dataset.variables or safe in names.values():
                safe += "_"
        names[name] = safe
    return names


def write(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write beside ``path``, then replace it, so that no reader sees half a file."""
    encoded = {
        name: labels.encode(
            variable, dataset.indexes.get(name) if variable.dims == (name,) else None
        )
        for name, variable in dataset.variables.items()
    }
    names = _file_names(dataset)
    for name, safe in names.items():
        if safe != name:
            encoded[safe] = encoded.pop(name)
            encoded[safe].attrs[ORIGINAL_NAME] = name
    coords = {names[name]: encoded.pop(names[name]) for name in dataset.coords}
    with replacing(path) as partial:
        check_room(partial, sum(x.nbytes for x in encoded.values() if x.dtype != object))
        _to_netcdf(encoded, coords, dataset.attrs, partial)
        seal(partial)


def _to_netcdf(data: Any, coords: Any, attrs: Any, file: Path) -> None:
    with LOCK:
        try:
            xr.Dataset(data, coords, attrs).to_netcdf(file, format="NETCDF4", engine="netcdf4")
            return
        except (TypeError, ValueError) as error:
            raise InputError(
                f"netCDF cannot hold this dataset: {error}. Rename or drop that part."
            ) from None
        except RuntimeError as error:
            cause = str(error)
        # The file that failed to close writes again when it is collected. That must come before
        # it is emptied, so the error, whose traceback holds it, is not kept.
        gc.collect()
    raise OSError(errno.EIO, cause)


def read_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a file of this package, in a format that this release knows."""
    dataset, name = read_any(path), printable(path)
    version = dataset.attrs.get("format_version")
    if "fastmldfm_version" not in dataset.attrs or not isinstance(version, int):
        raise InputError(
            f"{name} is a netCDF file, but not a result saved by fastmldfm. "
            "Use read_panel for data, or xarray.open_dataset."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has the newer format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade fastmldfm."
        )
    try:
        schema.settings_of(dataset), schema.warnings_of(dataset)
    except (ValueError, TypeError):
        raise InputError(f"The settings in {name} are damaged. Write it again.") from None
    return dataset
