"""Market time: gates, local days, and the edges of periods."""

import math
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from windcast.config.farm import FarmConfig
from windcast.config.schedules import GATE_MARGIN, ScheduleConfig
from windcast.core.deadlines import Deadlines
from windcast_online.host import Ints

_DAY = timedelta(days=1)


class Gate(NamedTuple):
    day: date
    time: float
    origin: int
    """The number of the last step whose forecast is sure to be out before the gate."""
    start: int
    end: int
    """Of the day after, which the schedule is for."""

    @property
    def cutoff(self) -> float:
        """What comes after this is too late for the schedule."""
        return self.time - GATE_MARGIN


class MarketCalendar:
    def __init__(self, farm: FarmConfig, schedule: ScheduleConfig) -> None:
        self._schedule, self._period, self._zone = schedule, int(schedule.period), ZoneInfo(farm.timezone)
        self._deadlines = Deadlines(farm.step_seconds, farm.grace)
        self._rolling = self._period * np.arange(math.ceil((schedule.ahead or 0) / self._period) + 1)
        self._around: tuple[Gate, Gate] | None = None

    def rolling_edges(self, origin: int) -> Ints:
        """From the first period that begins once the step of this number has ended."""
        end = self._deadlines.end(origin)
        offset = datetime.fromtimestamp(end, self._zone).utcoffset() or timedelta()
        first = end + -(end + int(offset.total_seconds())) % self._period
        return first + self._rolling

    def daily_edges(self, gate: Gate) -> Ints:
        return np.append(np.arange(gate.start, gate.end, self._period), gate.end)

    def gates_around(self, origin: int) -> tuple[Gate, Gate]:
        """The last gate whose origin is this step or an earlier one, and the next."""
        if self._around is None or not self._around[0].origin <= origin < self._around[1].origin:
            day = datetime.fromtimestamp(self._deadlines.deadline(origin), self._zone).date() + 2 * _DAY
            while (gate := self._gate(day)).origin > origin:
                day -= _DAY
            self._around = gate, self._gate(day + _DAY)
        return self._around

    def gate_for(self, start: int) -> Gate:
        """Of the day that begins then."""
        return self._gate(datetime.fromtimestamp(start, self._zone).date() - _DAY)

    def _gate(self, day: date) -> Gate:
        """A gate in an hour that the clocks skip or repeat is taken at its earlier reading."""
        wall = self._midnight(day) + timedelta(seconds=self._schedule.gate_seconds)
        time = min(wall.timestamp(), wall.replace(fold=1).timestamp())
        start, end = (int(self._midnight(day + days * _DAY).timestamp()) for days in (1, 2))
        return Gate(day, time, self._deadlines.due(time - GATE_MARGIN), start, end)

    def _midnight(self, day: date) -> datetime:
        return datetime(day.year, day.month, day.day, tzinfo=self._zone)
