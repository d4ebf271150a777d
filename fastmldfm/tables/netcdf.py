"""Any netCDF file as a dataset."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, printable
from fastmldfm.core.memory import require_memory
from fastmldfm.tables import labels

# netCDF-C is not thread-safe.
LOCK = threading.Lock()
ORIGINAL_NAME = "original_name"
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


def read_any(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load any netCDF file whole, and close it."""
    file = existing_file(path).resolve()
    try:
        with LOCK, xr.open_dataset(file, engine="netcdf4", **_TIMES) as opened:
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
        {v.attrs.pop(ORIGINAL_NAME, k): v for k, v in part.items()} for part in (variables, coords)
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
