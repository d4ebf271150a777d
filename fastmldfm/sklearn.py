"""``asset_covariance`` as a covariance estimator of scikit-learn. Needs the extra ``sklearn``."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from fastmldfm.core.chronology import names_time, time_order
from fastmldfm.core.errors import InputError
from fastmldfm.core.memory import require_memory
from fastmldfm.covariance.assets import asset_covariance
from fastmldfm.covariance.stored import window_of
from fastmldfm.covariance.universe import converted, price_scales
from fastmldfm.covariance.window import LEAST_RETURNS
from fastmldfm.kernels.jit import Array

try:
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise ImportError(
        "fastmldfm.sklearn needs scikit-learn 1.6 or later. Install the extra 'sklearn', with pip "
        "install '.[sklearn]' in a checkout of fastmldfm, or pip install scikit-learn."
    ) from None

__all__ = ["MultiLevelCovariance"]


def _oldest_first(X: Any) -> Any:
    order = time_order(X.index, names_time(X.index.name)) if isinstance(X, pd.DataFrame) else None
    return slice(None) if order is None else order


class MultiLevelCovariance(EmpiricalCovariance):
    """The covariance of returns from :func:`fastmldfm.asset_covariance`, for scikit-learn.

    Rows are periods, oldest first unless they are dated, and may have NaN in gaps. Nothing of
    size N × N is formed until ``covariance_`` or ``precision_`` is read. It also serves as a
    ``covariance_estimator`` in skfolio, if that is imported first.

    Parameters
    ----------
    groups, half_life, prices
        As in :func:`fastmldfm.asset_covariance`. Groups that are keyed by name may list more
        series than are fitted.

    Attributes
    ----------
    operator_ : FactorCovariance
    location_ : ndarray of shape (N,)
        The mean return of each series; zero for one with none.
    covariance_, precision_ : ndarray of shape (N, N)
        Formed each time that they are read.
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        half_life: float | str | None = "auto",
        prices: bool | str = "auto",
    ) -> None:
        self.groups, self.half_life, self.prices = groups, half_life, prices
        # skfolio takes only its own kind of estimator. It is slow to import, so we never do.
        if moments := sys.modules.get("skfolio.moments"):
            moments.BaseCovariance.register(MultiLevelCovariance)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> "MultiLevelCovariance":
        """Estimate from ``X``, by (time, series). ``y`` is ignored."""
        table = validate_data(
            self, X, dtype=float, ensure_all_finite="allow-nan", ensure_min_samples=LEAST_RETURNS
        )
        if isinstance(X, pd.DataFrame):
            table = pd.DataFrame(table, X.index, X.columns)
        elif hasattr(self, "feature_names_in_"):
            table = pd.DataFrame(table, columns=self.feature_names_in_)
        self.operator_ = asset_covariance(
            table, self.groups, half_life=self.half_life, prices=self.prices
        )
        asked = self.prices if isinstance(self.prices, str) else bool(self.prices)
        self._price_scales = price_scales(np.asarray(table)[_oldest_first(X)], asked)
        returns = np.ma.masked_invalid(window_of(self.operator_.to_dataset()))
        self.location_ = returns.mean(1).filled(0.0)
        return self

    @property
    def covariance_(self) -> Array:
        """The dense covariance."""
        check_is_fitted(self)
        return self.operator_.to_dense()

    @property
    def precision_(self) -> Array:
        """The dense inverse."""
        check_is_fitted(self)
        n_series = self.operator_.shape[0]
        require_memory(
            64.0 * n_series**2, f"The inverse for {n_series:,} series", "Use operator_.solve."
        )
        inverse = self.operator_.solve(np.eye(n_series))
        return (inverse + inverse.T) / 2

    def get_precision(self) -> Array:
        """Return ``precision_``."""
        return self.precision_

    def _distances(self, X: Any) -> tuple[Array, Array, Array]:
        """Of each row, over its observed series: squared distance, ln det, and their number."""
        check_is_fitted(self)
        table = validate_data(self, X, reset=False, dtype=float, ensure_all_finite="allow-nan")
        if self._price_scales.any():
            if len(table) < 2 or (table[:, self._price_scales > 0] < 0).any():
                raise InputError("This was fitted on prices, so pass two rows of prices or more.")
            table, order = table.copy(), _oldest_first(X)
            table[order] = converted(table[order], self._price_scales)
        centred, (distances, logdets) = table - self.location_, np.zeros((2, len(table)))
        patterns, which = np.unique(~np.isnan(table), axis=0, return_inverse=True)
        for n, seen in enumerate(patterns):
            if seen.any():
                rows = which.ravel() == n
                part = self.operator_ if seen.all() else self.operator_.sel(seen)
                columns = centred[np.ix_(rows, seen)].T
                distances[rows] = (columns * part.solve(columns)).sum(0)
                logdets[rows] = part.logdet()
        return distances, logdets, (~np.isnan(table)).sum(1)

    def mahalanobis(self, X: Any) -> Array:
        """Return each row's squared Mahalanobis distance, over the series that it has.

        After a fit on prices, ``X`` holds prices too, and its oldest row has the distance zero.
        """
        return self._distances(X)[0]

    def score(self, X_test: Any, y: Any = None) -> float:
        """Return the mean Gaussian log-likelihood of the returns. ``y`` is ignored."""
        distances, logdets, counts = self._distances(X_test)
        terms = distances + logdets + counts * np.log(2 * np.pi)
        return float(-0.5 * terms.sum() / max(np.count_nonzero(counts), 1))
