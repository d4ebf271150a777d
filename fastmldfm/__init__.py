"""Global and group factors from large panels, and how uncertain they are.

Names load on first use, so that ``fastmldfm --help`` need not import Numba.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from fastmldfm.core.version import VERSION as __version__

if TYPE_CHECKING:
    from fastmldfm import datasets, plot
    from fastmldfm.backtesting.replay import backtest
    from fastmldfm.core.errors import ConvergenceWarning, DataWarning, InputError
    from fastmldfm.covariance.assets import asset_covariance
    from fastmldfm.covariance.operator import FactorCovariance
    from fastmldfm.covariance.poet import factor_covariance
    from fastmldfm.covariance.sparse import threshold_covariance
    from fastmldfm.fitting import fit
    from fastmldfm.forecasting.model import dynamics
    from fastmldfm.forecasting.predict import forecast
    from fastmldfm.forecasting.releases import news
    from fastmldfm.inference.fitted import fitted
    from fastmldfm.inference.infer import infer
    from fastmldfm.inference.project import project
    from fastmldfm.inference.regions import in_region, stress
    from fastmldfm.reporting.html import report
    from fastmldfm.reporting.summary import summary
    from fastmldfm.risk.distribution import SkewT
    from fastmldfm.risk.growth import at_risk
    from fastmldfm.selection.select import select_factors
    from fastmldfm.simulation.design import Design
    from fastmldfm.simulation.montecarlo import monte_carlo
    from fastmldfm.simulation.process import simulate
    from fastmldfm.storage.results import load, save
    from fastmldfm.tables.groups import read_groups
    from fastmldfm.tables.read import read_panel

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Design",
    "FactorCovariance",
    "InputError",
    "SkewT",
    "__version__",
    "asset_covariance",
    "at_risk",
    "backtest",
    "datasets",
    "dynamics",
    "factor_covariance",
    "fit",
    "fitted",
    "forecast",
    "in_region",
    "infer",
    "load",
    "monte_carlo",
    "news",
    "plot",
    "project",
    "read_groups",
    "read_panel",
    "report",
    "save",
    "select_factors",
    "simulate",
    "stress",
    "summary",
    "threshold_covariance",
]

_HOMES = {
    "core.errors": ("ConvergenceWarning", "DataWarning", "InputError"),
    "covariance.assets": ("asset_covariance",),
    "covariance.poet": ("factor_covariance",),
    "covariance.operator": ("FactorCovariance",),
    "covariance.sparse": ("threshold_covariance",),
    "risk.growth": ("at_risk",),
    "risk.distribution": ("SkewT",),
    "backtesting.replay": ("backtest",),
    "fitting": ("fit",),
    "forecasting.model": ("dynamics",),
    "forecasting.predict": ("forecast",),
    "forecasting.releases": ("news",),
    "inference.project": ("project",),
    "selection.select": ("select_factors",),
    "inference.fitted": ("fitted",),
    "inference.infer": ("infer",),
    "inference.regions": ("in_region", "stress"),
    "tables.groups": ("read_groups",),
    "tables.read": ("read_panel",),
    "reporting.html": ("report",),
    "reporting.summary": ("summary",),
    "simulation.design": ("Design",),
    "simulation.montecarlo": ("monte_carlo",),
    "simulation.process": ("simulate",),
    "storage.results": ("load", "save"),
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "plot"):
        return _import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
