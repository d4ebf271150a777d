"""The public ``SkewT``: the densities of a result, to evaluate and to draw from."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from fastmldfm.core.errors import InputError, whole_number
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array
from fastmldfm.risk.skew_t import standard_cdf, standard_draws, standard_pdf, standard_quantile

_PARAMETERS = ("location", "scale", "shape", "dof")


def _standardised(x: Array, location: Array, scale: Array) -> Array:
    """A density of no width has all its mass at its location."""
    with np.errstate(all="ignore"):
        return np.where((scale == 0) & (x == location), np.inf, (x - location) / scale)


def _pdf(x: Array, location: Array, scale: Array, shape: Array, dof: Array) -> Array:
    density = standard_pdf(_standardised(x, location, scale), shape, dof)
    point = np.where(x == location, np.inf, density)
    return np.where(scale == 0, point, density / np.where(scale == 0, 1.0, scale))


def chance_below(x: Array, location: Array, scale: Array, shape: Array, dof: Array) -> Array:
    """The distribution function, on plain arrays."""
    return standard_cdf(_standardised(x, location, scale), shape, dof)


def _quantile(level: Array, location: Array, scale: Array, shape: Array, dof: Array) -> Array:
    return location + scale * standard_quantile(level, shape, dof)


class SkewT:
    """The forecast densities in a result: one for each scenario and period.

    Each method returns a ``DataArray`` with the result's own dimensions. An argument that is a
    list adds a dimension. One that is a ``DataArray`` is matched by its labels, so that
    ``SkewT(result).cdf(result["outcome"])`` takes each period's own outcome.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`at_risk` or its :func:`backtest`, or any selection of one.

    Notes
    -----
    With :math:`z = (x - \\mathrm{location}) / \\mathrm{scale}`, shape α and ν degrees of freedom,
    the density of z is
    :math:`2 t_\\nu(z) T_{\\nu+1}(\\alpha z \\sqrt{(\\nu + 1) / (\\nu + z^2)})`,
    where t and T are Student's density and distribution (Azzalini and Capitanio 2003).
    """

    def __init__(self, result: xr.Dataset) -> None:
        if not isinstance(result, xr.Dataset) or any(name not in result for name in _PARAMETERS):
            raise InputError(
                "SkewT needs a Dataset with location, scale, shape and dof. Pass the result of "
                "at_risk, or a selection of it."
            )
        self._parameters = xr.broadcast(*(result[name] for name in _PARAMETERS))
        _, scale, _, dof = self._parameters
        if (
            (scale < 0).any()
            or (dof <= 0).any()
            or any(np.isinf(x).any() for x in self._parameters)
        ):
            raise InputError("SkewT needs finite parameters, with scale and dof above zero.")

    def __repr__(self) -> str:
        return f"SkewT({dict(self._parameters[0].sizes)})"

    def _at(self, formula: Callable[..., Array], points: xr.DataArray, name: str) -> xr.DataArray:
        size = np.prod(list({**self._parameters[0].sizes, **points.sizes}.values()), dtype=float)
        require_memory(80.0 * size, f"The {name} at {size:,.0f} points", "Select fewer periods.")
        found = xr.apply_ufunc(formula, points, *self._parameters, join="inner", keep_attrs=False)
        if size and not found.size:
            raise InputError("These values have none of the result's labels. Use its own periods.")
        return found.transpose(*self._parameters[0].dims, ...).rename(name)

    def pdf(self, x: Any) -> xr.DataArray:
        """Return the density.

        Parameters
        ----------
        x : float, list or DataArray
            Outcomes. A list becomes the dimension ``value``.
        """
        return self._at(_pdf, _points(x, "value"), "pdf")

    def cdf(self, x: Any) -> xr.DataArray:
        """Return the chance of an outcome of at most ``x``.

        Parameters
        ----------
        x : float, list or DataArray
            A list becomes the dimension ``value``.
        """
        return self._at(chance_below, _points(x, "value"), "cdf")

    def quantile(self, level: Any) -> xr.DataArray:
        """Return the outcome that has the chance ``level`` below it.

        Parameters
        ----------
        level : float, list or DataArray
            Between 0 and 1. A list becomes the dimension ``quantile``.
        """
        levels = _points(level, "quantile")
        if ((levels <= 0) | (levels >= 1)).any():
            raise InputError("Each level must lie between 0 and 1, both excluded, such as 0.05.")
        return self._at(_quantile, levels, "outcome")

    def sample(self, n_draws: int, seed: int = 0) -> xr.DataArray:
        """Return independent draws from each density, along the dimension ``draw``.

        Parameters
        ----------
        n_draws : int
        seed : int
            The same seed gives the same draws.
        """
        n_draws, first = whole_number(n_draws, "n_draws", 1), self._parameters[0]
        require_memory(
            40.0 * n_draws * first.size,
            f"{n_draws:,} draws from {first.size:,} densities",
            "Ask for fewer, or select fewer periods.",
        )
        location, scale, shape, dof = (x.values for x in self._parameters)
        z = standard_draws(np.random.default_rng(whole_number(seed, "seed")), n_draws, shape, dof)
        draws = location[..., None] + scale[..., None] * z
        return xr.DataArray(draws, first.coords, (*first.dims, "draw"), "outcome")


def _points(given: Any, dim: str) -> xr.DataArray:
    try:
        if isinstance(given, xr.DataArray):
            return given.astype(float)
        if given is not None and (values := np.asarray(given, float)).ndim <= 1:
            return xr.DataArray(values, {dim: values}, (dim,) * values.ndim)
    except (TypeError, ValueError):
        pass
    raise InputError("Give a number, a list of numbers, or a DataArray with the result's labels.")
