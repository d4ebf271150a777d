"""What a file holds, by its first bytes."""

import os

from fastmldfm.tables.cells import file_kind
from fastmldfm.tables.netcdf import existing_file


def is_netcdf(path: str | os.PathLike[str]) -> bool:
    """Whether a path names a netCDF file."""
    return file_kind(existing_file(path)) == "netcdf"
