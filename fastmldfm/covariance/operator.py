"""A covariance matrix that is never formed."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, number_between
from fastmldfm.core.frames import from_any_library
from fastmldfm.core.lazy import lazy
from fastmldfm.covariance import operands, stored
from fastmldfm.covariance.estimator import held_out_risk
from fastmldfm.covariance.holdings import contributions, groups_of
from fastmldfm.kernels.jit import Array
from fastmldfm.kernels.threads import single_threaded_blas


class FactorCovariance:
    """Σ = Λ Σ_F Λ' + Σ_e, positive definite and in the data's units.

    Get one from :func:`asset_covariance`, :func:`factor_covariance` or :func:`load`.
    ``cov @ x``, ``x @ cov`` and :meth:`solve` take arrays in the order of :attr:`series`, or
    labelled vectors and frames, which are matched by name, and return the same kind. xarray
    does not pass ``x @ cov`` on, so for a DataArray write ``x @ (cov @ x)``.
    ``52 * cov`` and ``cov / 1e4`` change its scale, ``np.asarray(cov)`` is the dense matrix, and
    SciPy takes it as a ``LinearOperator``.

    Parameters
    ----------
    dataset : xarray.Dataset
        What :meth:`to_dataset` returns. Its series may have been selected or reordered.
    """

    # Makes NumPy leave ``x @ cov`` and ``x * cov`` to this class.
    __array_ufunc__ = None

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = stored.checked(dataset)
        self._matrix = stored.matrix_of(self._dataset)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._dataset,)  # The cached factorisation does not pickle.

    def __repr__(self) -> str:
        (n, r), matrix = self._matrix.loadings.shape, self._matrix
        noise = f"{len(matrix.kept.row):,} noise pairs"
        if matrix.members:
            noise = f"{len(np.unique(matrix.blocks[matrix.blocks >= 0])):,} noise blocks"
        return f"<FactorCovariance: {n:,} series, {r} factors, {noise}>"

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""
        return len(self.series), len(self.series)

    @property
    def series(self) -> pd.Index:
        """The labels of the rows and columns."""
        return self._dataset.get_index("series")

    @property
    def repaired(self) -> bool:
        """Whether the thresholded noise covariance had to be changed to be positive definite."""
        return bool(schema.settings_of(self._dataset)["covariance"]["repaired"])

    @lazy
    def noise(self) -> sparse.csr_array:
        """Σ_e, after any repair. Of :func:`asset_covariance`, it is dense within each group."""
        return self._matrix.noise()

    def __matmul__(self, x: Any) -> Any:
        return operands.applied(self.series, self._matrix.times, x)

    def __rmatmul__(self, x: Any) -> Any:
        return operands.applied(self.series, self._matrix.times, x, left=True)

    @single_threaded_blas()
    def solve(self, b: Any) -> Any:
        """Return Σ⁻¹ b, by Woodbury's identity and a factorisation of Σ_e.

        Parameters
        ----------
        b : array, Series, DataFrame or DataArray
            A vector, or a matrix with a row for each series.
        """
        return operands.applied(self.series, self._matrix.solve, b)

    @single_threaded_blas()
    def logdet(self) -> float:
        """Return ln det Σ = ln det Σ_e + ln det(I + U'Σ_e⁻¹U), where U U' = Λ Σ_F Λ'."""
        return self._matrix.logdet()

    @single_threaded_blas()
    def min_variance_weights(self) -> xr.DataArray:
        """Return Σ⁻¹1 / 1'Σ⁻¹1, the fully invested weights of least variance.

        Series that :func:`asset_covariance` found to be delisted, halted or empty get zero.
        """
        return self._by_series(self._matrix.min_variance_weights(self._tradable()), "weights")

    def to_dense(self) -> Array:
        """Return Σ as an N × N array, if it fits in memory."""
        return self._matrix.to_dense()

    def to_dataset(self) -> xr.Dataset:
        """Return the labelled parts of Σ, with its settings and any repair."""
        return self._dataset.copy(deep=True)

    def min_variance_risk(self) -> float:
        """Return the standard deviation to expect of :meth:`min_variance_weights`, out of sample.

        The window is cut into ten spans. The whole estimate is made again without each, and its
        weights are held through that span. So the first call takes about ten estimates' time.

        Returns
        -------
        float
            For one period, in the returns' units; or for 52 periods, if called on ``52 * cov``.
            It is above √(w'Σw), since the weights lean on the errors of Σ.

        Raises
        ------
        InputError
            For a :func:`factor_covariance`, which keeps no returns.
        """
        if not stored.is_of_assets(self._dataset):
            raise InputError(
                "The risk out of sample needs the returns, which factor_covariance does not keep. "
                "Use asset_covariance."
            )
        return self._held_out_risk

    def diagonal(self) -> xr.DataArray:
        """Return the variances, by series."""
        return self._by_series(self._matrix.diagonal(), "variance")

    def sel(self, names: Any) -> "FactorCovariance":
        """Return the covariance of some of the series, in the order given.

        Parameters
        ----------
        names : sequence of labels, or one label
            Each at most once. A mask of N booleans is taken in the order of :attr:`series`.
        """
        names = from_any_library(names)
        if isinstance(names, slice):
            raise InputError("sel takes names. For a range, pass cov.series[start:stop].")
        if isinstance(names, list) and pd.api.types.infer_dtype(names) == "boolean":
            names = np.array(names)
        if not pd.api.types.is_list_like(names) or (
            isinstance(names, tuple) and names in self.series
        ):
            names = [names]
        if np.asarray(names, object).ndim == 1 and getattr(names, "dtype", None) == np.bool_:
            places = np.flatnonzero(operands.one_vector(self.series, names))
        else:
            labels = names.values if isinstance(names, xr.DataArray) else names
            places = operands.positions_of(self.series, pd.Index(list(labels), tupleize_cols=False))
        return type(self)(self._dataset.isel(series=places))

    @single_threaded_blas()
    def sqrt(self) -> sparse.csr_array:
        """Return a sparse R with R R' = Σ, so that w'Σw is ``sum_squares(R.T @ w)``.

        R has a row for each series, in the order of :attr:`series`. Its columns are the factors
        first, and then the noise. It is neither square nor symmetric.
        """
        return self._matrix.square_root()

    def risk(self, holdings: Any) -> xr.Dataset:
        """Return the variance w'Σw of given holdings, by factor, noise, group and series.

        Parameters
        ----------
        holdings : array, mapping, Series, DataArray or frame
            Weights or amounts. If they are labelled, a series that is left out is not held.

        Returns
        -------
        xarray.Dataset
            ``volatility``, ``variance``, and the ``exposure`` x = Λ'w to each factor.
            ``by_factor`` is x_a (Σ_F x)_a, and with ``by_noise`` it sums to the variance. So do
            ``by_series``, w_i (Σw)_i, and its sums ``by_group``. A hedge contributes less than 0.
        """
        vector = operands.one_vector(self.series, holdings)
        return contributions(self._dataset, self._matrix, vector)

    @property
    def dtype(self) -> np.dtype[np.float64]:
        """Float64, for SciPy's ``LinearOperator``."""
        return np.dtype(np.float64)

    def matvec(self, x: Any) -> Any:
        """Return Σ x, for SciPy's ``LinearOperator``. By symmetry, its four products agree."""
        return self @ x

    rmatvec = matmat = rmatmat = matvec

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("The dense matrix is not stored, so it is always a new array.")
        operands.refuse_pandas_by_position(self.series)
        return self.to_dense().astype(dtype or float, copy=False)

    def __mul__(self, multiple: Any) -> "FactorCovariance":
        if not isinstance(multiple, numbers.Real):
            return NotImplemented
        multiple = number_between(multiple, "The multiple of a covariance", 0)
        return type(self)(stored.scaled(self._dataset, multiple))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "FactorCovariance":
        if not isinstance(divisor, numbers.Real):
            return NotImplemented
        return self * (1 / number_between(divisor, "The divisor of a covariance", 0))

    def _by_series(self, values: Array, name: str) -> xr.DataArray:
        return xr.DataArray(values, schema.coords_along(self._dataset, "series"), ("series",), name)

    def _tradable(self) -> Array:
        if not stored.is_of_assets(self._dataset):
            return np.ones(self.shape[0], bool)
        if not (tradable := stored.part(self._dataset, "tradable").astype(bool)).any():
            raise InputError(
                "Every series is delisted or halted at the end of the window. End it earlier."
            )
        return tradable

    @lazy
    @single_threaded_blas()
    def _held_out_risk(self) -> float:
        settings = schema.settings_of(self._dataset)["covariance"]
        used = settings["chosen"]["half_life"] or math.inf
        return held_out_risk(
            stored.window_of(self._dataset),
            groups_of(self._dataset)[0] if settings["groups"] == "given" else None,
            None if settings["half_life"] == "auto" else used,
            self._tradable(),
            used,
        )
