"""The public ``save`` and ``load``, for every kind of result."""

import os
from typing import Any

import xarray as xr

from fastmldfm.core.errors import InputError, printable, warn
from fastmldfm.core.version import FORMAT_VERSION, VERSION
from fastmldfm.covariance.operator import FactorCovariance
from fastmldfm.storage import formats
from fastmldfm.storage.atomic import misnamed


def save(dataset: xr.Dataset | FactorCovariance, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF4 file, whole or not at all.

    Parameters
    ----------
    dataset : xarray.Dataset or FactorCovariance
        Any result of this package. It may be a selection, or have variables of your own.
    path : str or path
        An existing file is replaced only once the new one is on disk. Plain
        ``xarray.open_dataset`` reads it too, with periods as their first instants.
    """
    if isinstance(dataset, FactorCovariance):
        dataset = dataset.to_dataset()
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            "save takes a Dataset or FactorCovariance, then a path; got a "
            f"{type(dataset).__name__}."
        )
    versions = {"format_version": FORMAT_VERSION, "fastmldfm_version": VERSION}
    formats.write(dataset.assign_attrs(versions | dataset.attrs), path)
    if misnamed(path, ".nc"):
        warn(
            f"{printable(path)} holds netCDF, whatever its name says. For a table, use a "
            "variable's to_pandas(); for a page, report."
        )


def load(path: str | os.PathLike[str]) -> Any:
    """Read back what :func:`save` wrote, with every label as it was.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    xarray.Dataset or FactorCovariance
        All in memory; the file is closed.

    Raises
    ------
    InputError
        If the file is damaged, is not a result, or has a format newer than this release.
    """
    dataset = formats.read_result(path)
    return FactorCovariance(dataset) if dataset.attrs.get("kind") == "covariance" else dataset
