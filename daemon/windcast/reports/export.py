"""Stored data as rows of the files that `backtest` and spreadsheets read."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain, groupby
from operator import attrgetter

import numpy as np

from windcast.config import Config
from windcast.core.records import Delivery, Step
from windcast.core.signals import COLUMN, SIGNALS, TABLE, WEATHER_SIGNALS
from windcast.core.spelling import printable
from windcast.core.spreadsheet import as_text
from windcast.core.status import RejectedMessage
from windcast.core.times import BEFORE_ALL, iso_time
from windcast.steps.collector import StepCollector
from windcast.steps.packing import CARRIED, unpack
from windcast.store.events import START
from windcast.store.history import newest_records
from windcast.store.journal import Journal

Rows = Iterator[Sequence[str]]

_PARTIAL = COLUMN["partial"]


class Export:
    """Each method yields a header, then the rows from `start` to before `end`. It writes nothing to the journal."""

    def __init__(self, config: Config, journal: Journal, start: float, end: float, arrived: bool = False) -> None:
        """With `arrived`, rows say when they came, and a record that was replaced is there in each of its versions."""
        self._config, self._journal, self._start, self._end = config, journal, start, end
        self._seconds, self._arrived = config.farm.step_seconds, arrived
        self._last_columns = ["unit", *["arrived"] * arrived]

    def telemetry(self) -> Rows:
        """Steps, stamped as the farm's `stamp` says, so that the same config reads them back."""
        undelivered = self._undelivered()
        steps: Callable[[list[Step]], Iterable[Step]] = self._versions if self._arrived else self._final_steps
        present = np.zeros(len(TABLE), bool)
        partial = False
        for step in steps(undelivered):
            present |= ~np.isnan(step.values).all(axis=0)
            partial = partial or (self._arrived and bool((step.values[:, _PARTIAL] > 0).any()))
        present[_PARTIAL] = False
        present[0] |= not present.any()
        present[_PARTIAL] = partial
        yield [
            "time",
            "site",
            *(name for name, there in zip(TABLE, present, strict=True) if there),
            *self._last_columns,
        ]
        names = [as_text(name) for name in self._config.site_names]
        for step in steps(undelivered):
            time = iso_time(step.start + self._seconds * (self._config.farm.stamp == "end"))
            for row in np.flatnonzero(~np.isnan(step.values[:, _PARTIAL])).tolist():
                if any(cells := _cells(step.values[row, present].tolist())) or self._arrived:
                    known = step.arrived is not None and math.isfinite(step.arrived[row])
                    arrived = step.arrived[row] if step.arrived is not None and known else step.start + self._seconds
                    yield [time, names[row], *cells, *self._last_cells(arrived)]

    def readings(self) -> Rows:
        yield ["time", "site", *SIGNALS, *self._last_columns]
        first = int(max(self._start // self._seconds - 2, BEFORE_ALL))
        for _, site, time, entry, arrived in self._journal.readings.after(first):
            if time != CARRIED and self._start <= time < self._end:
                values = unpack(entry)
                cells = _cells(values.get(signal, math.nan) for signal in SIGNALS)
                yield [_exact(time), as_text(site), *cells, *self._last_cells(arrived)]

    def weather(self) -> Rows:
        """By the time that a point is for. An empty site is the whole farm."""
        yield ["issued", "time", "site", *WEATHER_SIGNALS, "source", *self._last_columns]
        for _, points in self._journal.weather.after(START):
            assert isinstance(points, list)
            for issued, time, site, values, source, arrived in points:
                if self._start <= time and issued < self._end:
                    cells = _cells(values.get(signal, math.nan) for signal in WEATHER_SIGNALS)
                    last = as_text(source), *self._last_cells(arrived)
                    yield [_exact(issued), _exact(time), as_text(site or ""), *cells, *last]

    def rejected(self) -> Rows:
        yield RejectedMessage._fields
        for time, *texts in self._journal.rejected():
            if self._start <= time < self._end:
                yield [iso_time(time), *(as_text(printable(text)) for text in texts)]

    def _last_cells(self, arrived: float | None) -> list[str]:
        return [self._config.farm.unit, *["" if arrived is None else _exact(arrived)] * self._arrived]

    def _undelivered(self) -> list[Step]:
        """Late readings that wait for the next checkpoint."""
        state = self._journal.collector_state.fields
        collector = StepCollector(self._config, self._journal.readings, state)
        return collector.deliver(collector.next_checkpoint, BEFORE_ALL).steps

    def _final_steps(self, undelivered: list[Step]) -> Iterator[Step]:
        first = math.ceil(max(self._start / self._seconds, BEFORE_ALL))
        steps = heapq.merge(self._journal.history.steps(first), undelivered, key=attrgetter("start"))
        for start, versions in groupby(steps, attrgetter("start")):
            if start >= self._end:
                return
            if start >= self._start:
                yield newest_records(versions)

    def _versions(self, undelivered: list[Step]) -> Iterator[Step]:
        entries = self._journal.history.after(START)
        stored = (step for _, delivery in entries if isinstance(delivery, Delivery) for step in delivery.steps)
        return (step for step in chain(stored, undelivered) if self._start <= step.start < self._end)


def _cells(values: Iterable[float]) -> list[str]:
    return [repr(value) if math.isfinite(value) else "" for value in values]


def _exact(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")
