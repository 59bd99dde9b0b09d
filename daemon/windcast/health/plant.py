"""Turns the sites' states into problems: stops, deratings, ice and storms. Its times are the data's own."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from windcast.config import Config
from windcast.engine.forecasts import STATES, Forecasts
from windcast.engine.rows import SeriesRows
from windcast.health.problems import Symptom

_MINUTE, _HOUR = 60, 3600
_RAISED_AFTER = {"stopped": 45 * _MINUTE, "storm": 20 * _MINUTE, "derated": 2 * _HOUR, "icing": _HOUR}
_CLEARED_AFTER = {"stopped": _HOUR, "storm": 3 * _HOUR, "derated": 3 * _HOUR, "icing": 3 * _HOUR}
_WARNED_AT, _ALL_CLEAR_AT = 0.3, 0.15  # of a site's power that a storm is expected to take
_LEAST_LOSS = 0.03  # of capacity
_NAMES_SHOWN = 5
_RUNNING, _LIMITED = STATES.index("running"), STATES.index("limited")
_WHAT = {
    "stopped": "has made no power since {since}, although there is wind. Forecasts allow for the stop to go on. "
    "If you know when it will end, send a plan.",
    "derated": "has made much less power than its wind allows since {since}, and reports no limit. Forecasts allow "
    "for that to go on. Check the turbine. If it is a set point, report it as power_limit or declare it as a rule.",
    "icing": "has made much less power than its wind allows since {since}, in freezing weather, which looks like "
    "ice on the blades. Forecasts allow for that to go on until it thaws.",
}
_OVER = "was {kind} from {since}, and is so no longer. This problem ends if that holds."


class _Spell(NamedTuple):
    kind: str
    since: float
    seen: float
    """The end of the last step that showed it."""


class _Warning(NamedTuple):
    sites: list[str]
    time: float
    seen: float


class PlantWatch:
    """A state must last before it is a problem, and must stay away before that ends. So a short trip raises none."""

    def __init__(self, config: Config) -> None:
        self._seconds, self._zone = config.farm.step_seconds, ZoneInfo(config.farm.timezone)
        rows = SeriesRows(config)
        self._turbines = np.isin(np.arange(len(rows.series)), rows.turbines)
        self._least_loss = _LEAST_LOSS * rows.ceilings
        self._names = [one.site for one in rows.series]
        self._spells: dict[str, _Spell] = {}
        self._warning: _Warning | None = None
        self._now = -math.inf

    def see(self, forecasts: Forecasts) -> None:
        """Take the newest forecast. A stand-in's, which knows no states, changes nothing."""
        end = forecasts.origin + self._seconds
        if end < self._now or math.isnan(forecasts.state_since[0]):
            return
        self._now = end
        if np.count_nonzero(forecasts.state):
            self._see_states(forecasts)
        for name, spell in list(self._spells.items()):
            if end - spell.seen > _CLEARED_AFTER[spell.kind]:
                del self._spells[name]
        if self._warning or not math.isnan(forecasts.storm_loss[0]):
            self._see_storm_ahead(forecasts)

    def dismiss(self, sites: Iterable[str | None]) -> None:
        for name in sites:
            self._spells.pop(name or "", None)

    def faults(self) -> Iterator[Symptom]:
        for name, (kind, since, seen) in self._spells.items():
            if kind != "storm":
                text = _WHAT[kind] if seen == self._now else _OVER
                yield Symptom(kind, name, f"{name} {text.format(kind=kind, since=self._local(since))}", since)
        if (self._spells or self._warning) and (message := self._storm_message()):
            yield Symptom("storm", None, message)

    def get_state(self) -> dict[str, Any]:
        return {"spells": self._spells, "warning": self._warning}

    def set_state(self, state: dict[str, Any]) -> None:
        self._spells = {name: _Spell(*fields) for name, fields in state["spells"].items() if name in self._names}
        self._warning = _Warning(*state["warning"]) if state["warning"] else None
        self._now = max((spell.seen for spell in self._spells.values()), default=-math.inf)

    def _see_states(self, forecasts: Forecasts) -> None:
        is_down = self._turbines & (forecasts.state != _RUNNING) & (forecasts.state != _LIMITED)
        # A state goes on through a lull in which it cannot show, and that alone raises nothing.
        is_losing = forecasts.possible - forecasts.actual > self._least_loss
        for row in np.flatnonzero(is_down).tolist():
            name, kind, since = self._names[row], STATES[forecasts.state[row]], float(forecasts.state_since[row])
            if (spell := self._spells.get(name)) and spell.kind == kind:
                self._spells[name] = spell._replace(seen=self._now)
            elif self._now - since >= _RAISED_AFTER[kind] and is_losing[row]:
                self._spells[name] = _Spell(kind, since, self._now)

    def _see_storm_ahead(self, forecasts: Forecasts) -> None:
        at_risk = np.flatnonzero(forecasts.storm_loss >= (_ALL_CLEAR_AT if self._warning else _WARNED_AT))
        if len(at_risk):
            names = [self._names[row] for row in at_risk]
            self._warning = _Warning(names, float(forecasts.storm_time[at_risk].min()), self._now)
        elif self._warning and self._now - self._warning.seen > _CLEARED_AFTER["storm"]:
            self._warning = None

    def _storm_message(self) -> str | None:
        spells = {name: spell for name, spell in self._spells.items() if spell.kind == "storm"}
        if stopped := [name for name, spell in spells.items() if spell.seen == self._now]:
            return f"A storm has cut out {_listed(stopped)}. Forecasts expect a restart once the wind has dropped well."
        if self._warning and self._warning.seen == self._now:
            return (
                f"A storm may cut out {_listed(self._warning.sites)} from about {self._local(self._warning.time)}. "
                "Forecasts and schedules allow for that."
            )
        return (
            "The storm, or the risk of it, has passed. This problem ends if that holds."
            if spells or self._warning
            else None
        )

    def _local(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self._zone):%Y-%m-%d %H:%M %Z}"


def _listed(names: list[str]) -> str:
    if len(names) > _NAMES_SHOWN:
        return f"{', '.join(names[:_NAMES_SHOWN])} and {len(names) - _NAMES_SHOWN} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
