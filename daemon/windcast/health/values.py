"""Watches the values themselves: power in the wrong unit, and frozen sensors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from windcast.config import Config
from windcast.core.records import Step
from windcast.core.signals import COLUMN, TABLE
from windcast.engine.forecasts import FLAGS, Forecasts, farm_series
from windcast.health.problems import Symptom

_FROZEN = 1 << FLAGS.index("frozen")
_MOST_POWER = TABLE["power"].range[1]
_IDLE = 0.02  # of capacity: a calm shows nothing about the unit
_THOUSANDFOLD = 20  # times capacity: beyond any mistake in the capacity itself
# A thousandth of the true power, in a wind in which every turbine makes some.
_TINY, _WIND = (2e-5, _MOST_POWER / 1000), 6.0
# A stopped turbine may report a trickle too, so this takes longer, and far longer where no wind is reported.
_SMALL_PATIENCE, _WITHOUT_WIND = 4, 1 / 24


class ValueWatch:
    def __init__(self, config: Config, evidence: int = 3) -> None:
        """A fault must show in `evidence` steps in a row."""
        self._unit, self._evidence = config.farm.unit, evidence
        self._names = config.site_names
        self._capacities = np.array([site.capacity or np.nan for site in config.sites])
        self._series = farm_series(config)
        self._large, self._small, self._shown, self._previous = np.zeros((4, len(self._names)))
        self._frozen = np.zeros(len(self._series), np.bool_)

    def see(self, step: Step) -> None:
        power, wind = step.values[:, COLUMN["power"]], step.values[:, COLUMN["wind_speed"]]
        share = power / self._capacities
        is_large = share > _MOST_POWER
        is_sound = (share <= _MOST_POWER) & ((np.abs(share) > _IDLE) | (self._large < self._evidence))
        self._large = np.where(is_sound, 0, self._large + is_large)
        is_tiny = (_TINY[0] < share) & (share < _TINY[1]) & (power != self._previous)
        gain = is_tiny * np.where(np.isnan(wind), _WITHOUT_WIND, wind >= _WIND)
        is_sound = (share >= _TINY[1]) | ((share <= 0) & ~self._too_small())
        self._small = np.where(is_sound, 0, self._small + gain)
        # The value in the message stays as it was when the fault was found.
        is_new = (is_large & (self._large <= self._evidence)) | ((gain > 0) & (self._small <= self._evidence))
        self._shown, self._previous = np.where(is_new, power, self._shown), power

    def see_flags(self, forecasts: Forecasts) -> None:
        self._frozen = np.where(forecasts.reported, forecasts.flags & _FROZEN > 0, self._frozen)

    def faults(self) -> Iterator[Symptom]:
        for row in np.flatnonzero((self._large >= self._evidence) | self._too_small()).tolist():
            name, value, capacity = self._names[row], self._shown[row], self._capacities[row]
            found = f"{name} reports power such as {value:.7g}, and its capacity is {capacity:g} {self._unit}"
            if 1 < value / capacity < _THOUSANDFOLD:
                advice = "Such values are not used. Check its capacity and its sensor."
            else:
                size = "large, so they are not used" if value > capacity else "small"
                advice = f"Its values look about a thousand times too {size}. Check [farm] unit and the input's unit."
            yield Symptom("unit", name, f"{found}. {advice}")
        for name in dict.fromkeys(self._series[row].site for row in np.flatnonzero(self._frozen)):
            if name in self._names:
                advice = "Check the sensor and the gateway. If it is a set point, report it as power_limit."
                yield Symptom("frozen", name, f"{name}'s power or wind speed has stopped changing. {advice}")

    def get_state(self) -> dict[str, Any]:
        counts = np.column_stack([self._large, self._small, self._shown]).tolist()
        frozen = [self._series[row][:2] for row in np.flatnonzero(self._frozen)]
        return {"unit": self._unit, "counts": dict(zip(self._names, counts, strict=True)), "frozen": frozen}

    def set_state(self, state: dict[str, Any]) -> None:
        counts = state["counts"] if state["unit"] == self._unit else {}
        self._large, self._small, self._shown = np.array([counts.get(name, [0.0] * 3) for name in self._names]).T
        self._frozen = np.array([list(series[:2]) in state["frozen"] for series in self._series])

    def _too_small(self) -> Any:
        """Sooner where it is so at every site of several, as stopped turbines seldom all report a trickle."""
        shown = self._small[np.isfinite(self._capacities)]
        everywhere = len(shown) > 1 and shown.min() >= self._evidence
        return self._small >= self._evidence * (1 if everywhere else _SMALL_PATIENCE)
