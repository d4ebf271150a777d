"""Datasets to and from netCDF4 files."""

import os
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.memory import require_memory
from fastmldfm.core.version import FORMAT_VERSION
from fastmldfm.io import labels
from fastmldfm.io.atomic import replacing

# netCDF-C is not thread-safe.
_LOCK = threading.Lock()
_ORIGINAL_NAME = "original_name"
# Whole seconds reach far beyond the years 1678 to 2262 of nanoseconds, where xarray can.
_TIMES: dict[str, Any] = {"decode_timedelta": True}
if hasattr(xr, "coders"):
    _TIMES["decode_times"] = xr.coders.CFDatetimeCoder(time_unit="s")


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Check that a path names a local file with something in it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        cause = "is not a regular file" if file.exists() else "does not exist"
        raise InputError(f"The file {printable(path)} {cause}. Check the path.")
    if not file.stat().st_size:
        raise InputError(f"The file {printable(path)} is empty. Download or write it again.")
    return file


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
            encoded[safe].attrs[_ORIGINAL_NAME] = name
    coords = {names[name]: encoded.pop(names[name]) for name in dataset.coords}
    with replacing(path) as partial, _LOCK:
        try:
            xr.Dataset(encoded, coords, dataset.attrs).to_netcdf(
                partial, format="NETCDF4", engine="netcdf4"
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"netCDF cannot hold this dataset: {error}. Rename or drop that part."
            ) from None


def read_any(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load any netCDF file whole, and close it."""
    file = existing_file(path).resolve()
    try:
        with _LOCK, xr.open_dataset(file, engine="netcdf4", **_TIMES) as opened:
            require_memory(2.0 * opened.nbytes, f"Loading {printable(path)}", "Save a part of it.")
            variables = {name: labels.decode(v) for name, v in opened.load().variables.items()}
            coords = {str(name): variables.pop(name) for name in opened.coords}
            attrs = {
                k: v.item() if isinstance(v, np.generic) else v for k, v in opened.attrs.items()
            }
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{printable(path)} is not a netCDF file, or it is truncated or damaged ({cause}). "
            "Copy or write it again; a result comes from save, or from fit --out."
        ) from None
    _check_classic_length(file)
    data, coords = (
        {v.attrs.pop(_ORIGINAL_NAME, k): v for k, v in part.items()} for part in (variables, coords)
    )
    return schema.assemble(data, coords, attrs)


def _check_classic_length(file: Path) -> None:
    """The classic format has no checksum, and the library reads zeros past a cut."""
    with open(file, "rb") as opened:
        if opened.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        from scipy.io import netcdf_file

        opened.seek(0)
        try:
            netcdf_file(opened, mmap=False).close()
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"{printable(file.name)} is truncated. Copy or write it again."
            ) from None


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
