"""Golden forecasts on a simulated farm. To renew them: `python -m tests.online.protection.golden`."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from windcast_online import SIGNALS, WEATHER_SIGNALS, Forecaster, Settings
from windcast_online.core.version import MODEL_VERSION

RECORDED = Path(__file__).with_name("golden.npz")
LAST_RELEASED_VERSION = 2
"""Set it to `MODEL_VERSION` at a release. That version's forecasts are then final."""

_STEPS, _KEPT_EVERY, _SITES = 1200, 20, 3
_COORDINATES = [(50.0, 8.0), (50.0, 8.01), (50.01, 8.0)]


class GoldenCase(NamedTuple):
    settings: Settings
    tolerance: float
    """In shares of capacity, or of 15 m/s. Processors round differently, and the network's training amplifies that."""
    is_power: bool = True


CASES = {
    "default": GoldenCase(Settings(), 2e-3),
    "linear": GoldenCase(Settings(network=False), 1e-5),
    "wind_speed": GoldenCase(Settings(network=False), 1e-5, is_power=False),
    "other_experts": GoldenCase(Settings(experts=("dictionary", "regimes", "svr"), network=False), 1e-4),
}


def simulate():
    """Readings by (step, site, signal), with gaps and a curtailment, and the weather by (signal, site, step)."""
    rng, length = np.random.default_rng(0), _STEPS + 20

    def wandering(mean, step_size, noise):
        common = lfilter([step_size], [1, -0.985], rng.normal(size=length))
        return mean + common[:, None] + rng.normal(0, noise, (length, _SITES))

    speed, direction = np.abs(wandering(7.5, 0.55, 0.4)), wandering(240, 5, 3) % 360
    signals = {
        "power": np.clip((speed**2 - 9) / 135, 0, 1),
        "wind_speed": np.abs(speed + rng.normal(0, 0.15, speed.shape)),
        "wind_direction": direction,
        "temperature": wandering(10, 0.3, 0.1),
        "pressure": wandering(1000, 0.3, 0.1),
        "humidity": wandering(70, 1, 0.5),
        "irradiance": np.abs(wandering(200, 20, 5)),
        "pitch": np.maximum(3 * (speed - 12), 0),
        "power_limit": np.ones(speed.shape),
    }
    signals["power_limit"][700:740, 0] = 0.1
    signals["power"] = np.minimum(signals["power"], signals["power_limit"])
    readings = np.full((length, _SITES, len(SIGNALS)), np.nan)
    for signal, values in signals.items():
        readings[..., SIGNALS.index(signal)] = values
    readings[rng.random(speed.shape) < 0.02] = np.nan
    readings[500:545, 1] = np.nan

    weather = np.full((len(WEATHER_SIGNALS), _SITES, length), np.nan)
    weather[WEATHER_SIGNALS.index("wind_speed")] = np.abs(speed + wandering(0, 0.2, 0.3)).T
    weather[WEATHER_SIGNALS.index("wind_direction")] = direction.T
    return readings, weather


def outputs_of(case):
    """The forecasts of every twentieth step, and the name and shape of each array of the final state."""
    readings, weather = simulate()
    model = Forecaster(
        [f"T{number}" for number in range(_SITES)],
        step_seconds=600,
        capacities=np.ones(_SITES) if case.is_power else None,
        horizons=(1, 6),
        quantiles=(0.1, 0.5, 0.9),
        coordinates=_COORDINATES,
        settings=case.settings,
    )
    forecasts = []
    for step in range(_STEPS):
        is_outage = 900 <= step < 950
        forecasts.append(
            model.step(600 * step, readings[step], None if is_outage else weather[..., step + model.weather_leads])
        )
    kept, unit = forecasts[_KEPT_EVERY - 1 :: _KEPT_EVERY], 1.0 if case.is_power else 15.0
    return {
        "point": np.array([forecast.point / unit for forecast in kept], np.float32),
        "quantiles": np.array([forecast.quantiles / unit for forecast in kept], np.float32),
        "state": np.array(sorted(f"{key} {array.shape}" for key, array in model.get_state().items())),
    }


def renew(path=RECORDED, version=MODEL_VERSION):
    if version <= LAST_RELEASED_VERSION:
        sys.exit(f"model version {version} is released, so its forecasts are final; raise MODEL_VERSION first")
    arrays = {f"{name}.{key}": array for name, case in CASES.items() for key, array in outputs_of(case).items()}
    np.savez_compressed(path, model_version=version, **arrays)


if __name__ == "__main__":
    renew()
