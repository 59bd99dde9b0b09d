"""What the experts know about each site at an origin. Each module adds a group of columns."""

import numpy as np

from windcast_online.core.arrays import Ints
from windcast_online.features import air, clock, lags, neighbours, weather, wind, within_step

_GROUPS = (lags, wind, air, neighbours, within_step, weather, clock)
NAMES: tuple[str, ...] = tuple(name for group in _GROUPS for name in (*group.DIFFERENCES, *group.PLAIN))
DIFFERENCES = np.array([any(name in group.DIFFERENCES for group in _GROUPS) for name in NAMES], np.float64)
"""1 for a difference of normalised values, 0 for a plain number that is already of the order of one."""
RECORD = np.dtype((np.record, [(name, np.float64) for name in NAMES]))
"""A row of features whose columns have their names. `np.record` makes them attributes in plain Python too."""


def columns(*names: str) -> Ints:
    """Positions in `NAMES`; -1 for "constant"."""
    return np.array([-1 if name == "constant" else NAMES.index(name) for name in names], np.int64)


CORE = columns(
    *("constant", "change", "from_mean_3", "from_mean_8", "from_mean_24", "from_mean_144", "from_curve"),
    *("from_nearby", "from_nearby_usual", "nearby_change", "upwind", "from_weather", "weather_change", "weather_bias"),
    *("profile_change", "day_sine", "day_cosine"),
)
"""The few features of the small linear models."""
LINEAR = np.append(
    CORE,
    columns(
        *("change_2", "from_climate", "to_peak", "to_trough", "volatility_8"),
        *("curve_bias", "curve_from_mean_3", "curve_from_mean_8", "curve_bend", "turning", "warming", "pressure_trend"),
        *("nearby_from_mean_8", "nearby_from_curve", "from_nearby_wake", "farm_change", "crosswind"),
        "nearby_weather_change",
        *("nearby_from_weather", "weather_before", "weather_next", "weather_after_next", "weather_later"),
        *("weather_last_change", "weather_slow_bias", "from_profile", "half_day_sine", "half_day_cosine"),
        *("last_1_2", "last_1_4", "last_1_16", "curve_last_1_4", "nearby_last_1_2", "nearby_last_1_8"),
    ),
)
"""The features of the main ridge."""
SPREAD = columns(
    *("last_move", "volatility_3", "volatility_8", "volatility_24", "volatility_144", "curve_swing"),
    *("nearby_move", "nearby_spread", "weather_swing", "weather_miss", "to_peak", "to_trough", "profile_swing"),
    *("late_move", "step_spread", "curve_spread"),
)
"""The features that tell how large an error to expect."""
SLOW = columns(
    *("from_mean_144", "from_climate", "volatility_144", "wind_north", "wind_east", "wandering", "warmth", "humidity"),
    *("pressure_swing", "pressure_trend", "weather_slow_bias", "profile_change", "from_profile", "profile_swing"),
    *("day_sine", "day_cosine", "half_day_sine", "half_day_cosine", "shift"),
)
"""The features that change little from step to step, and from site to site."""
