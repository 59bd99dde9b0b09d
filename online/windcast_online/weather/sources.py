"""Several weather sources as one consensus."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import Layout
from windcast_online.core.signals import MAX_WEATHER_SOURCES
from windcast_online.core.state import Stateful
from windcast_online.weather.hours import CONTEXT, NEVER, Hours
from windcast_online.weather.records import SourceRecords
from windcast_online.weather.source_curve import BEARING, IMPLIED, SCALED_SPEED, SourceCurve

FIELDS = VALUE, WIND, NORTH, EAST, DISAGREEMENT = range(5)
"""A consensus has the normalised value that is implied, the wind speed in m/s on a generic power curve, the mean
cosine and sine of the direction, and the weighted standard deviation of what the sources imply. NaN is unknown."""


class Sources(Stateful):
    """Each source has a slot, with its own curves and record. A new one takes the slot that was used longest ago."""

    _learned = ("_digests", "_last_hours", "_curves", "_records")

    def __init__(self, layout: Layout, hours: Hours) -> None:
        self._layout, self._hours = layout, hours
        self._digests = np.zeros(MAX_WEATHER_SOURCES, np.int64)
        self._last_hours = np.full(MAX_WEATHER_SOURCES, NEVER)
        self._curves = [SourceCurve(layout) for _ in range(MAX_WEATHER_SOURCES)]
        self._records = SourceRecords(layout, hours)
        # These change only when it learns, once an hour. Both are by the sources' names.
        self._known_slots: dict[tuple[str, ...], list[int]] = {}
        self._known_weights: dict[tuple[tuple[str, ...], bytes], Floats] = {}

    def consensus(self, weather: Mapping[str, Floats], lead_hours: Floats) -> Floats:
        """(entry of `FIELDS`, site, time) from each source's (signal, site, time)."""
        return self._combine(self._imply(weather), tuple(weather), lead_hours)

    def weights(self, names: list[str]) -> dict[str, float]:
        """Each source's share in the consensus, averaged over the leads."""
        return dict(zip(names, self._records.weights(self._slots(names)).mean(0).round(3).tolist(), strict=True))

    def set_aside(self, names: list[str]) -> list[str]:
        return [name for name, slot in zip(names, self._slots(names), strict=True) if self._records.lost[slot]]

    def learn(self, hour: int, weather: Mapping[str, Floats], outcome: Floats) -> Floats:
        """Take the weather at `Hours.offsets` and each site's value in this hour, and return the consensus."""
        self._records.learn(hour, outcome)
        slots, lost = self._slots(weather), self._records.lost
        for name, slot in zip(weather, slots, strict=True):
            self._last_hours[slot] = hour
            if self._digests[slot] != (digest := _digest(name)):
                self._digests[slot], self._curves[slot] = digest, SourceCurve(self._layout)
                self._records.forget(slot)
        self._known_slots, self._known_weights = {tuple(weather): slots}, {}
        now = self._imply({name: values[..., CONTEXT : CONTEXT + 1] for name, values in weather.items()})
        for slot, implied in zip(slots, now, strict=True):
            self._curves[slot].learn(implied[..., 0], outcome, is_lost=lost[slot])
        implied = self._imply(weather)
        consensus = self._combine(implied, tuple(weather), self._hours.offsets.astype(np.float64))
        self._records.keep(hour, slots, implied, consensus[VALUE])
        return consensus

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        self._known_slots, self._known_weights = {}, {}

    def _slots(self, names: Iterable[str]) -> list[int]:
        if (key := tuple(names)) not in self._known_slots:
            digests = self._digests.tolist()
            slots = [digests.index(digest) if digest in digests else -1 for digest in map(_digest, key)]
            free = (slot for slot in np.argsort(self._last_hours, kind="stable").tolist() if slot not in slots)
            self._known_slots[key] = [next(free) if slot < 0 else slot for slot in slots]
        return self._known_slots[key]

    def _imply(self, weather: Mapping[str, Floats]) -> Floats:
        implied = np.empty((len(weather), 3, *next(iter(weather.values())).shape[1:]))
        for number, (values, slot) in enumerate(zip(weather.values(), self._slots(weather), strict=True)):
            self._curves[slot].imply(values.copy(), implied[number])
        return implied

    def _combine(self, implied: Floats, names: tuple[str, ...], lead_hours: Floats) -> Floats:
        if (key := (names, lead_hours.tobytes())) not in self._known_weights:
            by_source = self._records.weights(self._slots(names)).T
            self._known_weights[key] = np.array([np.interp(lead_hours, self._records.leads, one) for one in by_source])
        consensus = np.empty((len(FIELDS), *implied.shape[2:]))
        _combine(implied, self._known_weights[key], consensus)
        return consensus


@lru_cache(maxsize=64)
def _digest(name: str) -> int:
    """Never zero, which marks an unused slot."""
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:7]) + 1


@kernel
def _combine(implied: Floats, weights: Floats, out: Floats) -> None:
    """Weighted means over the sources that have each field. `weights` is (source, time)."""
    for site in range(implied.shape[2]):
        for time in range(implied.shape[3]):
            value = square = speed = north = east = 0.0
            value_weight = speed_weight = bearing_weight = np.float64(0.0)  # so that 0 / 0 is NaN in plain Python too
            for source in range(len(implied)):
                weight, said = weights[source, time], implied[source, :, site, time]
                if math.isfinite(said[IMPLIED]):
                    value_weight += weight
                    value += weight * said[IMPLIED]
                    square += weight * said[IMPLIED] ** 2
                if math.isfinite(said[SCALED_SPEED]):
                    speed_weight += weight
                    speed += weight * said[SCALED_SPEED]
                if math.isfinite(said[BEARING]):
                    bearing_weight += weight
                    north += weight * math.cos(math.radians(said[BEARING]))
                    east += weight * math.sin(math.radians(said[BEARING]))
            out[VALUE, site, time], out[WIND, site, time] = value / value_weight, speed / speed_weight
            out[NORTH, site, time], out[EAST, site, time] = north / bearing_weight, east / bearing_weight
            out[DISAGREEMENT, site, time] = math.sqrt(abs(square / value_weight - (value / value_weight) ** 2))
