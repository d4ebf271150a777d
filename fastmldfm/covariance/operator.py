"""A low-rank plus sparse covariance matrix that is never formed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing
from fastmldfm.core.lazy import lazy
from fastmldfm.core.memory import require_memory
from fastmldfm.covariance.definite import correlations, factorise
from fastmldfm.covariance.sparse import Thresholded
from fastmldfm.kernels.jit import Array


class FactorCovariance:
    """Σ = Λ Σ_F Λ' + Σ_e, positive definite and in the data's units.

    Get one from :func:`factor_covariance` or :func:`load`. ``cov @ x``, ``x @ cov`` and
    :meth:`solve` take arrays in the order of :attr:`series`, or a Series, DataFrame or DataArray
    whose labels are matched by name, and return the same kind.

    Parameters
    ----------
    dataset : xarray.Dataset
        What :meth:`to_dataset` returns.
    """

    # Makes NumPy and pandas leave ``x @ cov`` to __rmatmul__.
    __array_ufunc__ = None

    def __init__(self, dataset: xr.Dataset) -> None:
        schema.require(dataset, "covariance", schema.KINDS["covariance"], "factor_covariance")
        self._dataset = dataset

        def part(name: str) -> Array:
            return schema.array(dataset, name, "covariance")

        names = "noise_variance", "pair_row", "pair_column", "noise_covariance"
        self._kept = Thresholded(*map(part, names))
        values, vectors = np.linalg.eigh(part("factor_covariance"))
        self._root = part("loadings") @ (vectors * np.sqrt(np.maximum(values, 0.0)))
        self._deviations = np.sqrt(self._kept.variances)[:, None]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._dataset,)  # The cached factorisation does not pickle.

    def __repr__(self) -> str:
        n, r = self._root.shape
        return f"<FactorCovariance: {n:,} series, {r} factors, {len(self._kept.row):,} noise pairs>"

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""
        return len(self._root), len(self._root)

    @property
    def series(self) -> pd.Index:
        """The labels of the rows and columns."""
        return self._dataset.indexes["series"]

    @property
    def repaired(self) -> bool:
        """Whether the thresholded noise covariance had to be changed to be positive definite."""
        return bool(schema.settings_of(self._dataset)["covariance"]["repaired"])

    @lazy
    def noise(self) -> sparse.csr_array:
        """Σ_e, after any repair."""
        return self._kept.to_csr()

    @lazy
    def _factors(self) -> tuple[Any, Array, Any]:
        """For noise correlations R: its factors, R⁻¹U, and the factors of I + U'R⁻¹U."""
        noise, root = factorise(correlations(self._kept)), self._root / self._deviations
        solved = noise.solve(root)
        return noise, solved, linalg.cho_factor(np.eye(root.shape[1]) + root.T @ solved)

    def _multiply(self, x: Array) -> Array:
        return self._root @ (self._root.T @ x) + self.noise @ x

    def _woodbury(self, b: Array) -> Array:
        noise, solved, capacitance = self._factors
        b = b / self._deviations
        return (
            noise.solve(b) - solved @ linalg.cho_solve(capacitance, solved.T @ b)
        ) / self._deviations

    def _solve(self, b: Array) -> Array:
        """Woodbury's identity cancels digits when noise is small; a refinement restores them."""
        x = self._woodbury(b)
        return x + self._woodbury(b - self._multiply(x))

    def _apply(self, operation: Any, x: Any) -> Any:
        if isinstance(x, xr.DataArray) and "series" in x.dims and x.ndim <= 2:
            first = x.transpose("series", ...)
            plain = first.to_pandas() if "series" in x.coords else first.values
            return first.copy(data=np.asarray(self._apply(operation, plain))).transpose(*x.dims)
        if isinstance(x, pd.Series | pd.DataFrame):
            if not x.index.is_unique or len(
                odd := self.series.symmetric_difference(x.index, sort=False)
            ):
                faults = odd if x.index.is_unique else x.index[x.index.duplicated()]
                raise InputError(
                    f"The labels must be the covariance's series, once each: {listing(faults)}."
                )
            values = self._apply(operation, x.reindex(self.series).to_numpy())[
                self.series.get_indexer(x.index)
            ]
            return (
                pd.Series(values, x.index)
                if x.ndim == 1
                else pd.DataFrame(values, x.index, x.columns)
            )
        try:
            x = np.asarray(x, float)
        except (TypeError, ValueError):
            raise InputError("The covariance applies to numbers. Pass an array of them.") from None
        if x.ndim not in (1, 2) or len(x) != self.shape[0]:
            raise InputError(
                f"Expected {self.shape[0]:,} rows, one for each series, not shape {x.shape}."
            )
        if not np.isfinite(x).all():
            raise InputError("The values hold NaN or infinity. Give a number for every series.")
        return operation(x.reshape(len(x), -1)).reshape(x.shape)

    def __matmul__(self, x: Any) -> Any:
        return self._apply(self._multiply, x)

    def __rmatmul__(self, x: Any) -> Any:
        return (self @ (x if hasattr(x, "T") else np.asarray(x)).T).T

    def solve(self, b: Any) -> Any:
        """Return Σ⁻¹ b, by Woodbury's identity and a sparse factorisation of Σ_e.

        Parameters
        ----------
        b : array, Series, DataFrame or DataArray
            A vector, or a matrix with a row for each series.
        """
        return self._apply(self._solve, b)

    def logdet(self) -> float:
        """Return ln det Σ = ln det Σ_e + ln det(I + U'Σ_e⁻¹U), where U U' = Λ Σ_F Λ'."""
        noise, _, capacitance = self._factors
        pivots = noise.U.diagonal(), self._kept.variances, capacitance[0].diagonal() ** 2
        return float(sum(np.log(np.abs(x)).sum() for x in pivots))

    def min_variance_weights(self) -> xr.DataArray:
        """Return Σ⁻¹1 / 1'Σ⁻¹1, the fully invested weights of least variance."""
        weights = self.solve(np.ones(self.shape[0]))
        coords = schema.coords_along(self._dataset, "series")
        return xr.DataArray(weights / weights.sum(), coords, ("series",), "weights")

    def to_dense(self) -> Array:
        """Return Σ as an N × N array, if it fits in memory."""
        n = self.shape[0]
        require_memory(8.0 * n * n, f"A dense matrix of {n:,} series", "Use @ and solve instead.")
        dense, noise = self._root @ self._root.T, self.noise.tocoo()
        dense[noise.row, noise.col] += noise.data
        return dense

    def to_dataset(self) -> xr.Dataset:
        """Return the labelled parts of Σ, with its settings and any repair."""
        return self._dataset.copy(deep=True)
