"""Decides, causally, what each reading is good for."""

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import (
    LIMIT,
    OUT_OF_RANGE,
    POWER,
    RANGES,
    SIGNALS,
    SPEED,
    SUMMARIES,
    SUMMARISED,
    Screened,
)
from windcast_online.farm.frozen import FrozenCheck
from windcast_online.learners.power_curve import PowerCurve

_BOUNDS = np.array([RANGES[signal] for signal in SIGNALS])
_SUMMARISED = np.array([SIGNALS.index(signal) for signal in SUMMARISED])
_WIND_UNIT = Layout.WIND_UNIT


class Screen(Rolling):
    """Range, frozen-sensor and power-curve checks. The plant's own come between them."""

    _learned = ("curve", "_frozen")
    _context = ("_frozen",)

    def __init__(self, layout: Layout) -> None:
        sites, self._cleaning = layout.n_sites, layout.settings.cleaning
        self._readings = readings = np.zeros((sites, len(SIGNALS)))
        summaries = np.zeros((sites, len(SUMMARISED), len(SUMMARIES) // len(SUMMARISED)))
        (actual, outcome, running, uncurtailed, implied), flags = np.zeros((5, sites)), np.zeros(sites, np.uint8)
        self.screened = Screened(readings, summaries, actual, outcome, running, uncurtailed, implied, flags)
        """Of the latest step."""
        self._summaries = summaries.reshape(sites, -1)
        units = np.ones(readings.shape)
        units[:, [POWER, LIMIT]] = layout.units[:, None] if layout.is_power else np.nan
        self._check_ranges = bind(_check_ranges, self.screened, units, layout.is_power)
        self._check_summaries = bind(_check_summaries, summaries, readings, units)
        self.curve, self._frozen = PowerCurve(layout, self.screened), FrozenCheck(layout, readings, flags)

    def take(self, readings: Floats) -> None:
        """Begin a step. This alone changes no state."""
        self._readings[...] = readings
        self._check_ranges()

    def check_sensors(self, summaries: Floats | None) -> None:
        if self._cleaning and self._frozen.update():
            for values in (self.screened.outcome, self.screened.running, self.screened.uncurtailed):
                values[self._frozen.stuck] = np.nan
        if summaries is not None:
            self._summaries[...] = summaries
            self._check_summaries()


@kernel
def _check_ranges(screened: Screened, units: Floats, is_power: bool) -> None:
    """Divide the readings by their `units`, blank those out of range, and start each site's flags and values anew."""
    readings, _, actual, outcome, running, uncurtailed, implied, flags = screened
    for site in range(len(readings)):
        flags[site], implied[site] = 0, np.nan
        for signal in range(len(_BOUNDS)):
            readings[site, signal] /= units[site, signal]
            if readings[site, signal] < _BOUNDS[signal, 0] or readings[site, signal] > _BOUNDS[signal, 1]:
                readings[site, signal] = np.nan
                if signal in (SPEED, POWER):
                    flags[site] |= OUT_OF_RANGE
        if not np.isnan(readings[site, POWER]):
            readings[site, POWER] = min(max(readings[site, POWER], 0.0), 1.0)
        actual[site] = readings[site, POWER] if is_power else readings[site, SPEED] / _WIND_UNIT
        outcome[site] = running[site] = uncurtailed[site] = actual[site]


@kernel
def _check_summaries(summaries: Floats, readings: Floats, units: Floats) -> None:
    """A signal's summaries stand or fall together, and with its reading. A spread is at most half the range."""
    for site in range(len(summaries)):
        for i in range(len(_SUMMARISED)):
            signal, own = _SUMMARISED[i], summaries[site, i]
            low, high = _BOUNDS[signal, 0], _BOUNDS[signal, 1]
            for j in range(len(own)):
                own[j] /= units[site, signal]
            sound = not np.isnan(readings[site, signal]) and 0 <= own[-1] <= (high - low) / 2
            for j in range(len(own) - 1):
                sound &= low <= own[j] <= high
            for j in range(len(own)):
                own[j] = own[j] if sound else np.nan
