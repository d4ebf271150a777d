"""The public ``backtest``."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from fastmldfm.backtesting.past_forecasts import backtest_forecasts
from fastmldfm.backtesting.past_quantiles import backtest_quantiles
from fastmldfm.backtesting.recipe import recipe_of
from fastmldfm.backtesting.windows import Schedule
from fastmldfm.core import schema
from fastmldfm.core.errors import InputError, listing, one_of, whole_number
from fastmldfm.fitting import fit
from fastmldfm.forecasting.model import dynamics
from fastmldfm.risk.quantile_model import Question


def backtest(
    data: Any,
    groups: Any = None,
    *,
    target: Any = None,
    kind: str = "risk",
    horizon: int = 1,
    start: Any = None,
    window: int | None = None,
    publication_lags: int | Mapping[Any, int] | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Make each past forecast again from earlier data alone, and score it against the outcome.

    The whole model, factors included, is estimated afresh in every window.

    Parameters
    ----------
    data : array, DataFrame, DataArray or xarray.Dataset
        A panel, as for :func:`fit`. The result of :func:`fit` stands for its panel, groups and
        options.
    groups : sequence, mapping, Series or str, optional
        As for :func:`fit`.
    target : label, Series, DataArray, array or list of labels
        For ``"risk"``, as for :func:`at_risk`. For ``"forecast"``, the name of a series in the
        panel or a list of names; all by default.
    kind : {"risk", "forecast"}
        Test the quantiles of :func:`at_risk` against those of the target's own history, or the
        forecasts of :func:`forecast` against an autoregression.
    horizon : int
        Periods from a forecast to its outcome: the target's periods for ``"risk"``, and the
        panel's for ``"forecast"``, where 0 is a nowcast.
    start : str or date, optional
        The first period to forecast from. By default it is the middle of the target's sample, or
        the end of the first rolling window.
    window : int, optional
        Periods in a rolling window, counted like ``horizon``. By default the window expands.
    publication_lags : int or mapping, optional
        For ``"forecast"``: how many periods late each series comes out. Series that a mapping
        leaves out are known at the end of their own period.
    client : dask.distributed.Client, optional
        Runs the windows, which otherwise run on local threads. The results are the same.
    progress : bool
        Show a bar on standard error, if that is a terminal.
    **options
        Those of :func:`fit`, such as ``n_global``. For ``"risk"``, also ``n_lags``, ``quantiles``,
        ``risk`` and ``method``. For ``"forecast"``, also ``level`` and those of :func:`dynamics`.

    Returns
    -------
    xarray.Dataset
        ``predicted``, ``benchmark`` and ``outcome`` by the ``time`` at which each forecast is
        made, and over the ``n_scored`` with an outcome, ``score``, ``benchmark_score`` and
        ``score_pvalue``. For ``"risk"`` a score is the mean quantile loss, and the result adds the
        densities, ``value_at_risk``, ``shortfall``, ``breach``, ``breach_rate``,
        ``breach_pvalue``, ``share_below``, ``pit`` and ``pit_pvalue``. For ``"forecast"`` it is
        the root mean squared error, and the result adds ``lower``, ``upper`` and ``coverage``.

    Notes
    -----
    The loss of a quantile q at level τ is :math:`(y - q)(\\tau - 1[y < q])`. Breaches get the exact
    binomial test, the probability integral transform gets Kolmogorov and Smirnov's, and scores get
    Diebold and Mariano's (1995). All three allow for forecasts that overlap. Every window is cut
    from today's data, so revisions since then are not undone.
    """
    for_risk = one_of(kind, "kind", ("risk", "forecast")) == "risk"
    own = _names(Question.checked)[1:] if for_risk else ["level", *_names(dynamics)[1:]]
    fitting = _names(fit)[2:]
    if unknown := [name for name in options if name not in (*own, *fitting)]:
        raise InputError(
            f"backtest has no option {listing(unknown)} for kind={kind!r}. It takes "
            f"{listing(own, 20)}, and those of fit: {listing(fitting, 20)}."
        )
    length = None if window is None else whole_number(window, "window", 3)
    schedule = Schedule(start, length, client, bool(progress))
    recipe = recipe_of(data, groups, {k: x for k, x in options.items() if k in fitting})
    asked = {k: x for k, x in options.items() if k in own}
    if not for_risk:
        found = backtest_forecasts(recipe, target, horizon, publication_lags, asked, schedule)
    elif publication_lags is None:
        found = backtest_quantiles(recipe, target, Question.checked(horizon, **asked), schedule)
    else:
        raise InputError(
            "publication_lags is for kind='forecast'. Growth at risk takes each period's data as "
            "published; for a later view, raise horizon."
        )
    settings = found.settings | {"start": start, "window": length, "fit": recipe.settings()}
    steps, notes = (
        {step: x for step, x in record(recipe.panel).items() if step == "read"}
        for record in (schema.settings_of, schema.warnings_of)
    )
    return schema.new_dataset(
        f"{kind}_backtest",
        found.values,
        found.coords,
        steps | {"backtest": settings},
        notes | {"backtest": found.notes},
    )


def _names(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)
