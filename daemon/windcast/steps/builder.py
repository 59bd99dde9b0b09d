"""Gathers readings into steps. When a step is sealed is for the caller to say: a file's order, or a clock."""

import math
from array import array
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from windcast.config import Config
from windcast.core.records import Reading, Step
from windcast.core.signals import TABLE
from windcast.core.times import BEFORE_ALL
from windcast.steps.cells import CellCombiner, Record
from windcast.steps.holds import Holds
from windcast.steps.packing import CARRIED, Cell, merge, pack

NO_RECORD = array("d", [math.nan] * len(TABLE))


class StepBuilder:
    """Steps are numbered from the epoch. They are sealed in order, as held values pass from each to the next."""

    def __init__(self, config: Config) -> None:
        self.seconds = config.farm.step_seconds
        self.open: dict[int, dict[str, Cell]] = {}
        self.sealed = BEFORE_ALL
        self.holds = Holds(config)
        self.keep: Callable[[int, str, float, bytes], None] | None = None
        """Told each entry that changes in a cell, to store it."""
        self.instant = config.farm.sampling == "instant"
        self._combiners = {site.name: CellCombiner(site) for site in config.sites}
        self._by_end = config.farm.stamp == "end"
        # A logger that stamps a record as it writes it is a moment past the interval's end.
        self._slack = 0.0 if self.instant else self.seconds / 20
        self._changes: dict[int, list[Reading]] = {}
        self._records: dict[int, dict[str, Record]] = {}

    @property
    def outvoted(self) -> int:
        """Impossible values that were left out of a step's mean."""
        return sum(combiner.outvoted for combiner in self._combiners.values())

    def number(self, time: float) -> int:
        """The step that a stamp belongs to."""
        if self._by_end:
            return -int((self._slack - time) // self.seconds) - 1
        return int(time // self.seconds)

    def complete_at(self, number: int, time: float) -> float:
        """When a reading could first have been sent: at its stamp, or for an average at the end of its step."""
        return time if self.instant else (number + 1) * self.seconds

    def add(self, number: int, reading: Reading) -> bool:
        """Put a reading into a step that is not sealed. False if it changed nothing."""
        cells = self.open.get(number)
        if cells is None:
            cells = self.open[number] = {}
        cell = cells.get(reading.site)
        if cell is None:
            cell = cells[reading.site] = {}
        if not self.put(number, cell, reading):
            return False
        if reading.held:
            self._changes.setdefault(number, []).append(reading)
        if number in self._records:
            self._records[number].pop(reading.site, None)
        return True

    def put(self, number: int, cell: Cell, reading: Reading) -> bool:
        """Put a reading into a cell, sealed or not. False if it changed nothing."""
        time, site, values, held, _ = reading
        entry = pack(values, held)
        if (earlier := cell.get(time)) is not None and (entry := merge(earlier, entry)) == earlier:
            return False
        cell[time] = entry
        if self.keep:
            self.keep(number, site, time, entry)
        return True

    def record(self, number: int, site: str, cell: Cell) -> Record:
        start = number * self.seconds
        return self._combiners[site].record(cell, (start, start + self.seconds) if self.instant else None)

    def prepare(self, number: int) -> None:
        """Combine an open step's readings ahead of time, so that sealing it is quick."""
        if number in self.open and not self.holds:
            records = self._records.setdefault(number, {})
            for site in self.open[number].keys() - records.keys():
                records[site] = self.record(number, site, self.open[number][site])

    def discard(self, number: int) -> dict[str, Cell]:
        self._changes.pop(number, None)
        self._records.pop(number, None)
        return self.open.pop(number, {})

    def seal_through(self, last: int) -> Iterator[tuple[Step, dict[str, Cell]]]:
        """Seal the steps up to `last`, and yield those that have a record, each with its cells."""
        for number in sorted(number for number in self.open if number <= last):
            yield from self._seal_silent(number - 1)
            yield self._seal(number)
        yield from self._seal_silent(last)

    def _seal_silent(self, last: int) -> Iterator[tuple[Step, dict[str, Cell]]]:
        while self.holds and self.sealed < last and self.holds.carried_into(self.sealed + 1):
            yield self._seal(self.sealed + 1)
        if self.sealed > BEFORE_ALL:
            self.sealed = max(self.sealed, last)

    def _seal(self, number: int) -> tuple[Step, dict[str, Cell]]:
        changes, records = self._changes.get(number, ()), self._records.get(number, {})
        cells = self.discard(number)
        if self.holds:
            records, carried = {}, self.holds.carried_into(number)
            for site in cells:
                self.holds.hear(number, site)
            for site, values in carried.items():
                self.put(number, cells.setdefault(site, {}), Reading(CARRIED, site, values, held=True))
        for reading in changes:
            self.holds.take(number, reading)
        self.sealed = number
        rows = [
            records.get(site) or self.record(number, site, cells[site]) if site in cells else NO_RECORD
            for site in self._combiners
        ]
        table = np.frombuffer(bytearray().join(rows))  # Several times as fast as `np.array`.
        return Step(number * self.seconds, table.reshape(len(rows), -1)), cells


def steps_from(config: Config, readings: Iterable[Reading | Step]) -> Iterator[Step]:
    """The steps of punctual readings, which are in time order. Steps without a record are skipped.

    A step among them is whole, and keeps its place.
    """
    builder = StepBuilder(config)
    current, time = BEFORE_ALL, math.nan
    for reading in readings:
        if isinstance(reading, Step):
            yield from (step for step, _ in builder.seal_through(current))
            yield reading
            continue
        if not reading.values:
            continue
        if reading.time != time:
            time = reading.time
            number = builder.number(time)
            if number < current:
                raise ValueError("readings must be in time order")
            if number > current:
                yield from (step for step, _ in builder.seal_through(number - 1))
                current = number
        builder.add(current, reading)
    yield from (step for step, _ in builder.seal_through(current))
