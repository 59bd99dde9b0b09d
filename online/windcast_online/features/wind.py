"""Features of the wind and the pitch measured at a site."""

import math

import numpy as np

from windcast_online.core.arrays import Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curve, Curves, value_at
from windcast_online.core.signals import DIRECTION, OFF_CURVE, PITCH, SPEED
from windcast_online.features.inputs import FeatureInputs, FeatureRows, or_zero

DIFFERENCES = ("from_curve", "curve_bias", "curve_from_mean_3", "curve_from_mean_8", "curve_bend", "curve_swing")
PLAIN = (
    *("speed", "speed_change", "speed_from_mean_8", "gustiness", "wind_north", "wind_east", "turning", "wandering"),
    *("pitch", "pitch_change", "off_curve"),
)

USUAL_SPEED, SPEED_SPREAD = 6, 2.5
"""In m/s; they standardise a wind speed."""

# What is remembered of each site: the last speed and pitch, and moving averages.
_SPEED, _PITCH, _MEAN_3, _MEAN_8, _GUSTINESS, _BIAS, _NORTH, _EAST, _WANDERING, _REMEMBERED = range(10)
# Their time constants in steps. A span of n is a time constant of (n + 1) / 2.
_MEAN_3_STEPS, _MEAN_8_STEPS, _GUSTINESS_STEPS, _BIAS_STEPS, _DIRECTION_STEPS, _WANDERING_STEPS = 2, 4.5, 8, 8, 3, 6
_GUST_FACTOR, _LEAST_GUST = 1.5, 0.1  # times the mean change of speed, plus m/s


class WindFeatures(Rolling):
    """The wind tells what power cannot: how far below cut-in or above rated a turbine is."""

    _learned = _context = ("_memory",)

    def __init__(self, step: FeatureInputs, power_curve: Curves, rows: FeatureRows) -> None:
        self._memory = np.zeros((len(rows), _REMEMBERED))
        self._memory[:, [_SPEED, _PITCH]] = np.nan
        self.update = bind(_describe, step.history, step.readings, step.flags, power_curve.parts, self._memory, rows)


@kernel
def _describe(history: Floats, readings: Floats, flags: Bytes, curve: Curve, memory: Floats, rows: FeatureRows) -> None:
    """With P the site's power `curve`, v the wind speed and g a usual gust:

    from_curve = P(v) − y, curve_bend = P(v − g) + P(v + g) − 2 P(v), and curve_swing = |P(v + g) − P(v − g)| / 2.
    `turning` is the sine of the angle from the recent mean direction. What lacks its reading is zero.
    """
    for site in range(len(rows)):
        past, row = memory[site], rows[site]
        latest, speed, pitch = history[site, 0], readings[site, SPEED], readings[site, PITCH]
        change = speed - past[_SPEED]
        if math.isfinite(change):
            past[_MEAN_3] += (speed - past[_MEAN_3]) / _MEAN_3_STEPS
            past[_MEAN_8] += (speed - past[_MEAN_8]) / _MEAN_8_STEPS
            past[_GUSTINESS] += (abs(change) - past[_GUSTINESS]) / _GUSTINESS_STEPS
        else:
            past[_MEAN_3] = past[_MEAN_8] = speed
        gust = _GUST_FACTOR * past[_GUSTINESS] + _LEAST_GUST
        implied = value_at(curve, site, speed)
        low, high = value_at(curve, site, speed - gust), value_at(curve, site, speed + gust)
        if math.isfinite(implied):
            past[_BIAS] += (implied - latest - past[_BIAS]) / _BIAS_STEPS
        angle = math.radians(readings[site, DIRECTION])
        north, east = math.cos(angle), math.sin(angle)
        turning = east * past[_NORTH] - north * past[_EAST]
        if math.isfinite(angle):
            past[_NORTH] += (north - past[_NORTH]) / _DIRECTION_STEPS
            past[_EAST] += (east - past[_EAST]) / _DIRECTION_STEPS
            past[_WANDERING] += (abs(turning) - past[_WANDERING]) / _WANDERING_STEPS

        row.from_curve = or_zero(implied - latest)
        row.curve_bias = past[_BIAS] if math.isfinite(implied) else 0.0
        row.curve_from_mean_3 = or_zero(value_at(curve, site, past[_MEAN_3]) - implied)
        row.curve_from_mean_8 = or_zero(value_at(curve, site, past[_MEAN_8]) - implied)
        row.curve_bend = or_zero(low + high - 2 * implied)
        row.curve_swing = or_zero(abs(high - low) / 2)
        # The factors bring the plain features to the order of one.
        row.speed = or_zero((speed - USUAL_SPEED) / SPEED_SPREAD)
        row.speed_change = or_zero(1.5 * change)
        row.speed_from_mean_8 = or_zero(1.5 * (past[_MEAN_8] - speed))
        row.gustiness = 3 * past[_GUSTINESS]
        row.wind_north = or_zero(north)
        row.wind_east = or_zero(east)
        row.turning = or_zero(5 * turning)
        row.wandering = 5 * past[_WANDERING]
        row.pitch = or_zero(math.asinh(pitch / 2) / 2)
        row.pitch_change = or_zero(math.asinh(pitch - past[_PITCH]) / 2)
        row.off_curve = 1.0 if flags[site] & OFF_CURVE else 0.0
        past[_SPEED], past[_PITCH] = speed, pitch
