"""Opening netCDF files safely, and a saved one as a dataset."""

import math
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.memory import require_memory
from fastmldfm.tables import labels
from fastmldfm.tables.netcdf_integrity import fault_of

# netCDF-C is not thread-safe.
LOCK = threading.Lock()
ORIGINAL_NAME = "original_name"
# As read, as masked, and as decoded.
_BYTES_PER_NUMBER, _BYTES_PER_TEXT = 20, 300
# Whole seconds reach far beyond the years 1678 to 2262 of nanoseconds, where xarray can.
TIMES: dict[str, Any] = {"decode_timedelta": True}
if hasattr(xr, "coders"):
    TIMES["decode_times"] = xr.coders.CFDatetimeCoder(time_unit="s")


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


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    """A ``netCDF4.Dataset`` that is whole and gives raw values. Errors in reading it say why."""
    import netCDF4

    file = existing_file(path).resolve()
    try:
        if fault := fault_of(file):
            raise ValueError(fault)
        with LOCK, netCDF4.Dataset(file) as root:
            root.set_auto_maskandscale(False)
            root.set_auto_chartostring(False)
            yield root
    except (InputError, PermissionError):
        raise
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{printable(path)} is not a netCDF file, or it is truncated or damaged "
            f"({printable(cause)}). Copy or write it again; a result comes from save, or from "
            "fit --out."
        ) from None


def require_room(variables: Iterable[Any], job: str) -> None:
    """Refuse variables by their declared sizes: a few bytes can declare a billion periods."""
    n_bytes = 0.0
    for variable in variables:
        cell = (
            _BYTES_PER_NUMBER if getattr(variable.dtype, "kind", "U") in "iufS" else _BYTES_PER_TEXT
        )
        chunk = variable.chunking()
        n_bytes += cell * (
            math.prod(variable.shape) + (math.prod(chunk) if isinstance(chunk, list) else 0)
        )
    require_memory(n_bytes, job, "Save a part of it.")


def saved_kind(path: str | os.PathLike[str]) -> str | None:
    """The kind of result in a netCDF file, or None if it holds other data."""
    with opened(path) as root:
        ours = {"fastmldfm_version", "kind"} <= set(root.ncattrs())
        return str(root.getncattr("kind")) if ours else None


def read_any(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a netCDF file that xarray wrote, whole, and close it."""
    with opened(path) as root:
        require_room(root.variables.values(), f"Loading {printable(path)}")
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(root), **TIMES).load()
        variables = {name: labels.decode(v) for name, v in dataset.variables.items()}
    coords = {str(name): variables.pop(name) for name in dataset.coords}
    attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in dataset.attrs.items()}
    data, coords = (
        {v.attrs.pop(ORIGINAL_NAME, k): v for k, v in part.items()} for part in (variables, coords)
    )
    return schema.assemble(data, coords, attrs)
