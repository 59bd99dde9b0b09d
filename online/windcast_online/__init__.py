"""Online learning for wind forecasts: arrays in, arrays out.

The names here are the public interface. They load on first use, as numba and river are slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from windcast_online.core.signals import FLAGS, SIGNALS, SOURCE_SIGNALS, STATES, STATUSES, SUMMARIES, WEATHER_SIGNALS

if TYPE_CHECKING:
    from windcast_online.core.graph import Graph
    from windcast_online.core.settings import Settings
    from windcast_online.farm.forecast import Forecast, OpenStep, Periods, Trajectory
    from windcast_online.farm.forecaster import Forecaster
    from windcast_online.learners.dictionary import OnlineDictionary
    from windcast_online.learners.kde import ErrorTable
    from windcast_online.learners.lasso import RecursiveLasso
    from windcast_online.learners.regressors import LassoRegressor, RidgeRegressor
    from windcast_online.learners.ridge import RecursiveRidge
    from windcast_online.plant.description import Plant, Restriction, SiteGroup

__all__ = [
    "FLAGS",
    "SIGNALS",
    "SOURCE_SIGNALS",
    "STATES",
    "STATUSES",
    "SUMMARIES",
    "WEATHER_SIGNALS",
    "ErrorTable",
    "Forecast",
    "Forecaster",
    "Graph",
    "LassoRegressor",
    "OnlineDictionary",
    "OpenStep",
    "Periods",
    "Plant",
    "RecursiveLasso",
    "RecursiveRidge",
    "Restriction",
    "RidgeRegressor",
    "Settings",
    "SiteGroup",
    "Trajectory",
]

_MODULES = {
    "ErrorTable": "learners.kde",
    "Forecast": "farm.forecast",
    "Forecaster": "farm.forecaster",
    "Graph": "core.graph",
    "SiteGroup": "plant.description",
    "LassoRegressor": "learners.regressors",
    "OnlineDictionary": "learners.dictionary",
    "OpenStep": "farm.forecast",
    "Periods": "farm.forecast",
    "Plant": "plant.description",
    "RecursiveLasso": "learners.lasso",
    "RecursiveRidge": "learners.ridge",
    "Restriction": "plant.description",
    "RidgeRegressor": "learners.regressors",
    "Settings": "core.settings",
    "Trajectory": "farm.forecast",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
