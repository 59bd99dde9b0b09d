"""Each local day's losses. They are small, and are never pruned."""

import json
import math
import zlib
from collections.abc import Iterator

import numpy as np

from windcast.config import Config
from windcast.core.units import conversion
from windcast.engine.blocks import BlockBuffer, ForecastBlock
from windcast.engine.forecasts import STATES, Forecasts
from windcast.scoring.losses import (
    ENERGY,
    LOST,
    MONTH_PATTERN,
    LossDay,
    LossPeriod,
    LossScorer,
    blank_day,
    by_period,
    loss_series,
    period_name,
)
from windcast.store.database import Database
from windcast_online.host import Floats

_PAGE = 32
_END_OF_KEYS = 10**12 - 1


class StoredLosses:
    """A day's row names the last step in it, and is committed with that step. So a replay adds nothing twice."""

    def __init__(self, database: Database, config: Config) -> None:
        self._database, self._config = database, config
        self._names = [one.site for one in loss_series(config).values()]
        places = {name: place for place, name in enumerate(self._names)}
        self._places = {
            name: places[site.name]
            for site in config.sites
            for name in (*site.formerly, site.name)
            if site.name in places
        }
        self._waiting = BlockBuffer(self._add_block)
        self._scorer: LossScorer | None = None
        self._months: dict[str, Floats] | None = None
        """Of the days before the open one."""

    def add(self, hindsight: Forecasts) -> None:
        if self._names:
            self._waiting.add(hindsight)

    def flush(self) -> None:
        self._waiting.flush()

    def forget(self, start: float) -> None:
        """The steps from `start` on are about to be learned again. A day that began earlier stays as it is."""
        self.flush()
        self._database.write("DELETE FROM blobs WHERE key BETWEEN ? AND ?", _key(start), _key(math.inf))
        self._scorer = self._months = None

    def rewind(self, last_origin: int) -> None:
        """The clock was ahead, so the steps after this one are still to come."""
        self.forget(last_origin + 1)
        if (day := self._open_scorer().open_day) and day.last_origin > last_origin:
            self._store(day._replace(last_origin=last_origin))
            self._scorer = None

    def days(self, start: float = 0, end: float = math.inf) -> Iterator[LossDay]:
        """Those that begin from `start` to before `end`, oldest first, with today's sites and unit."""
        query = f"SELECT data FROM blobs WHERE key >= ? AND key < ? ORDER BY key LIMIT {_PAGE}"
        while page := self._database.read(query, _key(start), _key(end)):
            for (data,) in page:
                yield (day := self._decode(data))
            start = day.start + 1

    def months(self) -> list[LossPeriod]:
        """All of them, oldest first. Only the first call reads the journal."""
        timezone, today = self._config.farm.timezone, self._open_scorer().open_day
        if today is None:
            return []
        if self._months is None:
            self._months = dict(by_period(self.days(end=today.start), timezone, MONTH_PATTERN))
        return [LossPeriod(*month) for month in self._with_day(self._months, today).items()]

    def _with_day(self, months: dict[str, Floats], day: LossDay) -> dict[str, Floats]:
        name = period_name(day.start, self._config.farm.timezone, MONTH_PATTERN)
        return months | {name: day.sums + months.get(name, 0)}

    def _open_scorer(self) -> LossScorer:
        if self._scorer is None:
            query = "SELECT data FROM blobs WHERE key BETWEEN ? AND ? ORDER BY key DESC LIMIT 1"
            newest = self._database.value(query, _key(0), _key(math.inf))
            self._scorer = LossScorer(self._config, self._decode(newest) if newest else None)
        return self._scorer

    def _add_block(self, block: ForecastBlock) -> None:
        scorer = self._open_scorer()
        before, ended = scorer.open_day, scorer.add(block)
        if self._months is not None:
            for day in ended:
                self._months = self._with_day(self._months, day)
        for changed in (*ended, scorer.open_day):
            if changed and changed is not before:
                self._store(changed)

    def _store(self, day: LossDay) -> None:
        self._database.insert("blobs", _key(day.start), self._encode(day), clash="REPLACE")

    def _encode(self, day: LossDay) -> bytes:
        """A line of JSON, the sums and the states. A new state must take a new code, at the end."""
        head = [day.start, day.last_origin, self._config.farm.unit, self._names, day.sums.shape, day.states.shape]
        arrays = day.sums.astype("<f8").tobytes() + day.states.tobytes()
        return zlib.compress(json.dumps(head).encode() + b"\n" + arrays, 1)

    def _decode(self, data: bytes) -> LossDay:
        line, _, arrays = zlib.decompress(data).partition(b"\n")
        start, last_origin, unit, names, sums_shape, states_shape = json.loads(line)
        sums = np.frombuffer(arrays, "<f8", math.prod(sums_shape)).reshape(sums_shape)
        states = np.frombuffer(arrays, np.uint8, offset=sums.nbytes).reshape(states_shape)
        day = blank_day(start, len(self._names), states_shape[1])._replace(last_origin=last_origin)
        stored = [place for place, name in enumerate(names) if name in self._places]
        places = [self._places[names[place]] for place in stored]
        day.sums[places, : sums_shape[1]], day.states[places] = sums[stored, : len(STATES)], states[stored]
        convert = conversion("power", unit, self._config.farm.unit)
        day.sums[..., [ENERGY, LOST]] *= convert.times / convert.over
        return day


def _key(start: float) -> str:
    return f"losses {math.ceil(min(max(start, 0), _END_OF_KEYS)):012}"
