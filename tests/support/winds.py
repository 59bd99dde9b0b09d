"""Quick simulated readings as arrays, for tests of the learning library."""

import numpy as np
from scipy.signal import lfilter

from windcast_online import SIGNALS, Forecaster, Settings

STEP, CAPACITY = 600, 2000.0
POWER, SPEED, LIMIT, AVAILABLE = map(SIGNALS.index, ("power", "wind_speed", "power_limit", "available"))


def power_at(speed):
    return CAPACITY * np.clip((speed**2 - 9) / 135, 0, 1)


def readings(steps, sites=3, seed=0, *, lead=0):
    """(step, site, signal): one wind over all sites, which site 0 meets `lead` steps early."""
    rng = np.random.default_rng(seed)
    common = lfilter([0.55], [1, -0.985], rng.normal(size=steps + lead + 200))[200:]
    speed = np.column_stack([common[lead:], *[common[:steps]] * (sites - 1)])
    speed = np.abs(7.5 + speed + rng.normal(0, 0.4, speed.shape))
    values = np.full((steps, sites, len(SIGNALS)), np.nan)
    values[..., POWER], values[..., SPEED] = power_at(speed), np.abs(speed + rng.normal(0, 0.15, speed.shape))
    return values


WARM = 1500
VALUES = readings(2 * WARM)


def forecaster(sites=3, *, power=True, horizons=(1, 3), quantiles=(0.1, 0.5, 0.9), **settings):
    return Forecaster(
        [f"T{number}" for number in range(sites)],
        step_seconds=STEP,
        capacities=[CAPACITY] * sites if power else None,
        horizons=horizons,
        quantiles=quantiles,
        settings=Settings(**settings),
    )


def run(model, values, first=0):
    return [model.step((first + number) * STEP, row) for number, row in enumerate(values)]


def field(forecasts, name):
    return np.array([getattr(forecast, name) for forecast in forecasts])
