"""Features of the air, which tell of fronts and of mixing by the sun."""

import math

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.signals import HUMIDITY, IRRADIANCE, PRESSURE, SIGNALS, TEMPERATURE
from windcast_online.features.inputs import FeatureInputs, FeatureRows

DIFFERENCES = ()
PLAIN = (
    *("warming", "warmth", "pressure_trend", "pressure_swing", "moistening", "humidity", "brightening", "irradiance"),
)

_FAST, _SLOW = range(2)
_FAST_STEPS, _SLOW_STEPS = 3, 48  # time constants of the moving averages
_USUAL_HUMIDITY = 75  # percent
_LARGEST = 5.0


class AirFeatures(Rolling):
    _learned = _context = ("_means",)

    def __init__(self, step: FeatureInputs, rows: FeatureRows) -> None:
        self._means = np.full((len(rows), len(SIGNALS), 2), np.nan)
        self.update = bind(_describe, step.readings, self._means, rows)


@kernel
def _describe(readings: Floats, means: Floats, rows: FeatureRows) -> None:
    """Each signal's departure from its moving averages, `means` (site, signal, fast or slow), which a gap restarts.

    The factors bring °C, hPa, percent and W/m² to the order of one.
    """
    for site in range(len(readings)):
        now, mean, row = readings[site], means[site], rows[site]
        for signal in (TEMPERATURE, PRESSURE, HUMIDITY, IRRADIANCE):
            if math.isfinite(mean[signal, _FAST]):
                mean[signal, _FAST] += (now[signal] - mean[signal, _FAST]) / _FAST_STEPS
                mean[signal, _SLOW] += (now[signal] - mean[signal, _SLOW]) / _SLOW_STEPS
            else:
                mean[signal, _FAST] = mean[signal, _SLOW] = now[signal]
        row.warming = _bounded(3 * (now[TEMPERATURE] - mean[TEMPERATURE, _FAST]))
        row.warmth = _bounded((now[TEMPERATURE] - mean[TEMPERATURE, _SLOW]) / 3)
        row.pressure_trend = _bounded(6 * (now[PRESSURE] - mean[PRESSURE, _FAST]))
        row.pressure_swing = _bounded((now[PRESSURE] - mean[PRESSURE, _SLOW]) / 2)
        row.moistening = _bounded((now[HUMIDITY] - mean[HUMIDITY, _FAST]) / 2)
        row.humidity = _bounded((now[HUMIDITY] - _USUAL_HUMIDITY) / 20)
        row.brightening = _bounded((now[IRRADIANCE] - mean[IRRADIANCE, _FAST]) / 40)
        row.irradiance = _bounded(math.sqrt(max(now[IRRADIANCE], 0.0)) / 12)


@kernel_part
def _bounded(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST) if math.isfinite(value) else 0.0
