"""Decides, causally, what each reading is good for."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import LIMIT, OUT_OF_RANGE, POWER, RANGES, SIGNALS, SPEED, SUMMARIES, SUMMARISED
from windcast_online.farm.curtailment import Curtailment
from windcast_online.farm.frozen import FrozenCheck
from windcast_online.learners.power_curve import PowerCurve

_BOUNDS = np.array([RANGES[signal] for signal in SIGNALS])
_SUMMARISED = np.array([SIGNALS.index(signal) for signal in SUMMARISED])
_WIND_UNIT = Layout.WIND_UNIT


class Screened(NamedTuple):
    """A step's readings, and three views of each site's normalised value. Each is NaN wherever the one before is."""

    readings: Floats
    """(site, signal): sound or NaN, with power as a share of capacity."""
    summaries: Floats
    """(site, entry of `SUMMARISED`, part and then spread), likewise. It means nothing in a step that has none."""
    actual: Floats
    """As reported, within its bounds. NaN where it is missing or out of range."""
    outcome: Floats
    """Fit to be scored: also NaN where the sensor is stuck."""
    uncurtailed: Floats
    """What the wind allowed: also NaN where a limit hid that."""
    flags: Bytes


class Screen(Rolling):
    """Range, curtailment, frozen-sensor and power-curve checks."""

    _learned = ("curve", "curtailment", "_frozen")
    _context = ("curtailment", "_frozen")

    def __init__(self, layout: Layout) -> None:
        sites, self._is_power, self._cleaning = layout.n_sites, layout.is_power, layout.settings.cleaning
        self._readings = readings = np.zeros((sites, len(SIGNALS)))
        summaries = np.zeros((sites, len(SUMMARISED), len(SUMMARIES) // len(SUMMARISED)))
        (actual, outcome, uncurtailed), flags = np.zeros((3, sites)), np.zeros(sites, np.uint8)
        self.screened = Screened(readings, summaries, actual, outcome, uncurtailed, flags)
        """Of the latest step."""
        self._summaries = summaries.reshape(sites, -1)
        units = np.ones(readings.shape)
        units[:, [POWER, LIMIT]] = layout.units[:, None] if layout.is_power else np.nan
        self._check_ranges = bind(_check_ranges, self.screened, units, layout.is_power)
        self._check_summaries = bind(_check_summaries, summaries, readings, units)
        self.curtailment = Curtailment(layout, readings, flags, uncurtailed)
        self.curve, self._frozen = (
            PowerCurve(layout, readings, uncurtailed, flags),
            FrozenCheck(layout, readings, flags),
        )

    def update(self, readings: Floats, summaries: Floats | None, elapsed: int) -> None:
        """Take a step that comes `elapsed` steps after the last."""
        self._take(readings, elapsed)
        if self._cleaning and self._frozen.update():
            self.screened.outcome[self._frozen.stuck] = self.screened.uncurtailed[self._frozen.stuck] = np.nan
        if self._is_power:
            self.curve.update(self.learning)
        if summaries is not None:
            self._summaries[...] = summaries
            self._check_summaries()

    def late_values(self, readings: Floats) -> Floats:
        """The values of an earlier step that are fit for the lags. Changes no state."""
        with self.curtailment.looking_ahead():
            self._take(readings, 0)
        return self.screened.uncurtailed

    def _take(self, readings: Floats, elapsed: int) -> None:
        self._readings[...] = readings
        self._check_ranges()
        if self._is_power:
            self.curtailment.update(elapsed)


@kernel
def _check_ranges(screened: Screened, units: Floats, is_power: bool) -> None:
    """Divide the readings by their `units`, blank those out of range, and start each site's flags and values anew."""
    readings, _, actual, outcome, uncurtailed, flags = screened
    for site in range(len(readings)):
        flags[site] = 0
        for signal in range(len(_BOUNDS)):
            readings[site, signal] /= units[site, signal]
            if readings[site, signal] < _BOUNDS[signal, 0] or readings[site, signal] > _BOUNDS[signal, 1]:
                readings[site, signal] = np.nan
                if signal in (SPEED, POWER):
                    flags[site] |= OUT_OF_RANGE
        if not np.isnan(readings[site, POWER]):
            readings[site, POWER] = min(max(readings[site, POWER], 0.0), 1.0)
        actual[site] = readings[site, POWER] if is_power else readings[site, SPEED] / _WIND_UNIT
        outcome[site] = uncurtailed[site] = actual[site]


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
