"""The energy that each site made and lost, by state and local day. A step belongs to the day on which it begins."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from windcast.config import Config
from windcast.core.local_time import day_start, spell_local
from windcast.core.times import BEFORE_ALL, DAY
from windcast.engine.blocks import BlockBuffer, ForecastBlock
from windcast.engine.forecasts import STATES, Forecasts, Series
from windcast.engine.rows import SeriesRows
from windcast_online.host import Bytes, Floats

HOURS, ENERGY, LOST = range(3)
"""The last axis of the sums. Energy is in the farm's unit times hours."""
RUNNING = STATES.index("running")
CAUSES = {code: state for code, state in enumerate(STATES) if code != RUNNING}
UNMEASURED = 255
SLOT_SECONDS = 300
DAY_PATTERN, MONTH_PATTERN = "%Y-%m-%d", "%Y-%m"


class LossDay(NamedTuple):
    start: int
    last_origin: int
    """The newest step that it holds."""
    sums: Floats
    """(site, state, sum)."""
    states: Bytes
    """(site, slot of `SLOT_SECONDS`): an index into `STATES`, or `UNMEASURED`."""


class LossPeriod(NamedTuple):
    name: str
    sums: Floats
    """(site, state, sum)."""


def loss_series(config: Config) -> dict[int, Series]:
    """The sites that have losses, by their row. A meter would count its turbines' losses again."""
    rows = SeriesRows(config)
    return {row: rows.series[row] for row in rows.turbines}


def loss_places(rows: SeriesRows, site: str) -> list[int]:
    """The places among `loss_series` of the turbines that make up a site or a sum."""
    return [rows.turbines.index(row) for row in rows.sites_behind(rows.places_of[site]) or rows.turbines]


class LossScorer:
    """Takes closed steps in order. One that is not later than the last is ignored, so a replay counts nothing twice."""

    def __init__(self, config: Config, open_day: LossDay | None = None) -> None:
        self._rows, self._farm = list(loss_series(config)), config.farm
        self.open_day = open_day
        """Replaced at each change, so another thread may keep it."""

    @property
    def last_origin(self) -> int:
        return self.open_day.last_origin if self.open_day else BEFORE_ALL

    def add(self, block: ForecastBlock) -> list[LossDay]:
        """Return the days that have ended."""
        ended, first = [], int(np.searchsorted(block.origin, self.last_origin, "right"))
        while first < len(block.origin):
            start, end = (day_start(int(block.origin[first]), self._farm.timezone, later) for later in (0, 1))
            day = self.open_day
            if day is None or day.start != start:
                ended += [day] if day else []
                day = blank_day(start, len(self._rows), math.ceil((end - start) / SLOT_SECONDS))
            last = int(np.searchsorted(block.origin, end))
            self.open_day = self._with_steps(day, block, slice(first, last))
            first = last
        return ended

    def _with_steps(self, day: LossDay, block: ForecastBlock, steps: slice) -> LossDay:
        origins, seconds = block.origin[steps], self._farm.step_seconds
        state, power, possible = (one[steps][:, self._rows] for one in (block.cause, block.actual, block.possible))
        measured = np.isfinite(power)
        # While a site runs, a gap to the estimate is the estimate's error, and no loss.
        lost = np.where(state == RUNNING, 0.0, np.fmax(possible - power, 0.0))
        terms = np.stack([np.ones_like(power), power, lost], axis=-1) * (seconds / 3600)
        sums, states = day.sums.copy(), day.states.copy()
        np.add.at(sums, (measured.nonzero()[1], state[measured]), terms[measured])
        for offset, known in zip((origins - day.start).tolist(), np.where(measured, state, UNMEASURED), strict=True):
            states[:, offset // SLOT_SECONDS : math.ceil((offset + seconds) / SLOT_SECONDS)] = known[:, None]
        return LossDay(day.start, int(origins[-1]), sums, states)


class LossHistory:
    """All days in memory, for a backtest: under half a kilobyte for each site and day."""

    def __init__(self, config: Config) -> None:
        self._scorer, self._ended = LossScorer(config), list[LossDay]()
        self._waiting = BlockBuffer(lambda block: self._ended.extend(self._scorer.add(block)))

    def add(self, hindsight: Forecasts) -> None:
        self._waiting.add(hindsight)

    def days(self) -> list[LossDay]:
        self._waiting.flush()
        return [*self._ended, self._scorer.open_day] if self._scorer.open_day else []


def blank_day(start: int, sites: int, slots: int) -> LossDay:
    return LossDay(start, BEFORE_ALL, np.zeros((sites, len(STATES), 3)), np.full((sites, slots), UNMEASURED, np.uint8))


def period_name(day_begins: int, timezone: str, pattern: str) -> str:
    """By the day's middle, so that days which were cut in another time zone keep their date."""
    return spell_local(day_begins + DAY // 2, timezone, pattern)


def by_period(days: Iterable[LossDay], timezone: str, pattern: str) -> Iterator[LossPeriod]:
    """Add up the days that `pattern` spells alike."""
    for name, members in groupby(days, lambda day: period_name(day.start, timezone, pattern)):
        yield LossPeriod(name, np.sum([day.sums for day in members], axis=0))
