"""From factors and an aligned target to quantiles and densities, on plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmldfm.core.errors import InputError, number_between, one_of, warn, whole_number
from fastmldfm.core.memory import require_memory
from fastmldfm.kernels.jit import Array
from fastmldfm.risk.alignment import Alignment
from fastmldfm.risk.calibration import calibrate
from fastmldfm.risk.matching import match_quantiles
from fastmldfm.risk.regression import Regressions
from fastmldfm.risk.skew_t import lower_tail_mean, standard_quantile

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# No sample speaks of rarer events, and the skew-t's table grows too steep to interpolate.
_RAREST = 1e-5


@dataclass(frozen=True)
class Question:
    """What is asked of the target's future, and by which method."""

    horizon: int
    n_lags: int
    quantiles: tuple[float, ...]
    risk: float
    method: str

    @classmethod
    def checked(
        cls,
        horizon: Any = 1,
        n_lags: Any = 1,
        quantiles: Any = QUANTILES,
        risk: Any = 0.05,
        method: Any = "calibrated",
    ) -> "Question":
        """From a caller's arguments."""
        given = np.ravel(np.asarray(quantiles, object))
        levels = sorted({number_between(x, "Each quantile", _RAREST, 1 - _RAREST) for x in given})
        if len(levels) < 4:
            raise InputError(
                f"quantiles has {len(levels)} different level(s), too few for the four parameters "
                f"of the skew-t. Give at least four, such as {QUANTILES}."
            )
        risk = number_between(risk, "risk", _RAREST, 1 - _RAREST)
        return cls(
            whole_number(horizon, "horizon", 1),
            whole_number(n_lags, "n_lags"),
            tuple(levels),
            next((x for x in levels if abs(x - risk) < 1e-12), risk),  # 1 - 0.95 is not 0.05.
            one_of(method, "method", ("calibrated", "plain")),
        )

    @property
    def levels(self) -> Array:
        """Those with a regression: the quantiles and the risk."""
        return np.union1d(self.quantiles, [self.risk])

    @property
    def asked(self) -> Array:
        """Which of ``levels`` are the quantiles."""
        return np.isin(self.levels, self.quantiles)

    @property
    def in_density(self) -> Array:
        """Which of ``levels`` the density is fitted to.

        The published method fits the quantiles alone. A calibrated density is also held to the
        regression at ``risk``, or its value at risk would be an extrapolation that nothing tested.
        """
        return self.asked | (self.method == "calibrated")

    @property
    def upper(self) -> bool:
        """Whether the risk is of a high outcome."""
        return self.risk > 0.5

    def periods_needed(self, n_factors: int) -> int:
        """Fewer leave the held-out regressions with hardly more periods than terms."""
        n_terms = 1 + self.n_lags + n_factors
        return n_terms + max(n_terms, 10) + 2 * (self.horizon - 1)


class QuantileModel:
    """The regressions of a target on its lags and the factors, in a window of periods."""

    def __init__(
        self, aligned: Alignment, factors: Array, question: Question, window: slice = slice(None)
    ) -> None:
        self.question, self.factors = question, factors[window]
        ticks, needed = aligned.ticks[window], question.periods_needed(factors.shape[1])
        _check_length(len(ticks), needed, question, factors.shape[1])
        require_memory(
            8.0 * len(ticks) * (60 + 8 * (question.n_lags + factors.shape[1])),
            f"Regressions on {question.n_lags:,} lags over {len(ticks):,} periods",
            "Use fewer lags.",
        )
        lags = [aligned.target(-lag)[window] for lag in range(question.n_lags)]
        self._own_terms = np.column_stack([np.ones(len(ticks)), *lags])
        x, y = np.hstack([self._own_terms, self.factors]), aligned.target(question.horizon)[window]
        # An outcome after the window's end would keep the last forecast from being a true one.
        due = ticks + question.horizon <= ticks[-1]
        used = due & ~np.isnan(y) & ~np.isnan(x).any(1)
        self.n_used = int(used.sum())
        self.n_dropped = int((due & ~used)[max(question.n_lags - 1, 0) :].sum())
        _check_length(self.n_used, needed, question, factors.shape[1])
        _check_variation(x[used], y[used])
        self.regressions = Regressions(x[used], y[used], question.levels)
        self.coefficients = self.regressions.coefficients
        if question.method == "calibrated":
            self.coefficients = calibrate(self.regressions, ticks[used], question.horizon)

    @property
    def exposures(self) -> Array:
        """What each factor adds to the quantile nearest to ``risk`` that shapes the density."""
        question = self.question
        row = np.where(question.in_density, np.abs(question.levels - question.risk), 1).argmin()
        return self.coefficients[row, self._own_terms.shape[1] :]

    def predict(self, factors: Array) -> Array:
        """Each period's quantiles at all the levels, not yet sorted, for factors like its own."""
        return np.hstack([self._own_terms, factors]) @ self.coefficients.T


def _check_length(count: int, needed: int, question: Question, n_factors: int) -> None:
    if count < needed:
        raise InputError(
            f"The target is too short: {count:,} usable period(s), where a constant, "
            f"{question.n_lags:,} lag(s) and {n_factors:,} factor(s) at horizon "
            f"{question.horizon:,} need {needed:,}. Use a longer sample, or fewer factors or lags."
        )


def _check_variation(x: Array, y: Array) -> None:
    if np.ptp(y) <= 1e-12 * np.abs(y).max():
        raise InputError(
            f"The target is constant, at {y[0]:g}, over the factors' periods. Choose another."
        )
    centred = x[:, 1:] - x[:, 1:].mean(0)
    sizes = np.abs(centred).max(0)
    idle = (sizes <= 1e-12 * np.abs(x[:, 1:]).max(0)).any()
    if idle or np.linalg.matrix_rank(centred / sizes, 1e-7) < len(sizes):
        raise InputError(
            "The target's lags and the factors are collinear: one is constant, or a sum of the "
            "others. Use fewer lags or fewer factors."
        )


def densities(predictions: Array, question: Question) -> tuple[dict[str, Array], list[str]]:
    """Sorted quantiles, their skew-t and its measures of risk, with any warnings."""
    fitted = question.in_density
    rows = np.sort(predictions[..., fitted])
    location, scale, shape, dof = match_quantiles(rows, question.levels[fitted])
    # The upper tail is the lower one of the mirror image.
    side, chance = (-1, 1 - question.risk) if question.upper else (1, question.risk)
    z = standard_quantile(chance, side * shape, dof)
    values = {
        "predicted": rows[..., question.asked[fitted]],
        "location": location,
        "scale": scale,
        "shape": shape,
        "dof": dof,
        "value_at_risk": location + side * scale * z,
        "shortfall": location + side * scale * lower_tail_mean(z, chance, side * shape, dof),
    }
    notes, total = [], int((~np.isnan(dof)).sum())
    if count := int((dof <= 1).sum()):
        message = (
            f"The shortfall does not exist for {count:,} of {total:,} densities, and is infinite "
            "there: their quantiles need a tail as heavy as Cauchy's, which has no mean. The value "
            "at risk still holds."
        )
        notes.append(warn(message))
    if count := int((scale <= 1e-12 * np.nanmax(np.abs(rows))).sum()):
        message = (
            f"The quantiles coincide in {count:,} of {total:,} densities, which are single points. "
            "The target takes few values, or the regressors determine it."
        )
        notes.append(warn(message))
    return values, notes
