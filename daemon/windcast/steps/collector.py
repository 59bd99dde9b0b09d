"""Readings with their arrivals in, deliveries out: at each checkpoint, and at once when a step is complete.

It reads no clock, so the daemon and a backtest of the same arrivals deliver the same records at the same times.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from windcast.config import Config
from windcast.core.deadlines import CHECKPOINTS, MOMENT, Deadlines
from windcast.core.records import Delivery, Reading, Step
from windcast.core.signals import COLUMN
from windcast.core.times import BEFORE_ALL
from windcast.steps.builder import NO_RECORD, StepBuilder
from windcast.steps.cell_store import CellStore
from windcast.steps.completeness import StepCompleteness
from windcast.steps.packing import CARRIED, Cell, is_held, signals_in, unpack
from windcast_online.host import Floats

NEAR = 3
"""A stamp more than this many steps ahead of the clock is early, and is not believed by itself."""

_PARTIAL = COLUMN["partial"]


class StepCollector:
    """Take `until(arrival)`, `add` the reading, then take `completed()`."""

    def __init__(self, config: Config, store: CellStore, state: dict[str, Any]) -> None:
        farm = config.farm
        self.builder = builder = StepBuilder(config)
        self.deadlines = Deadlines(farm.step_seconds, farm.grace)
        self.time: float = state.get("time", -math.inf)
        """Of the latest delivery. No later one has an earlier time."""
        self.sizes: Counter[int] = Counter()
        self.size = 0
        """Readings that wait for their delivery, by step and in all."""
        self._arrived = -math.inf
        self._store, self._rows = store, {site: row for row, site in enumerate(config.site_names)}
        # Records of a step that has not begun are wrongly stamped, and must not bring its origin forward.
        self._allowed_lead = farm.step_seconds if farm.clock == "wall" else math.inf
        expected = {site: mask for site, mask in state.get("expected", {}).items() if site in self._rows}
        self._completeness = None if builder.instant else StepCompleteness(config.sites, expected)
        self._complete: list[tuple[int, float]] = []
        self._arrivals: dict[int, dict[str, float]] = {}
        self._reopened: dict[int, dict[str, Cell]] = {}
        """Cells of sealed steps that have changed since they were delivered, or that wait for more readings."""
        self._unchanged: set[tuple[int, str]] = set()
        self._gaps: dict[str, float] = dict(state.get("gaps", {}))
        """The latest seconds between two readings of each site that sends several a step."""
        reached = self.deadlines.checkpoint_from(self.time) - 1 if math.isfinite(self.time) else BEFORE_ALL
        self._move_past(state.get("checkpoint", reached))
        self._restore(state)

    def get_state(self) -> dict[str, Any]:
        """All but the readings, which are in the store."""
        return {
            "time": self.time,
            "checkpoint": self._checkpoint,
            "closed": self.builder.sealed,
            "expected": self._completeness.expected if self._completeness else {},
            "gaps": self._gaps,
            "unchanged": sorted(self._unchanged),
            **self.builder.holds.get_state(),
        }

    def add(self, number: int, reading: Reading, arrived: float) -> bool:
        """Take a reading of step `number`. False if it changed nothing."""
        builder, site, completeness = self.builder, reading.site, self._completeness
        is_open = number > builder.sealed
        cell = builder.open.get(number, {}).get(site, {}) if is_open else self._sealed_cell(number, site)
        signals, self._arrived = signals_in(cell) if completeness and cell else 0, arrived
        if is_open:
            if not builder.add(number, reading):
                return False
            cell = cell or builder.open[number][site]
        elif not self._reopen(number, cell, reading):
            return False
        self._count(number, site, arrived)
        if completeness:
            completeness.notice_growth(site, signals, cell)
            if number <= arrived // builder.seconds + NEAR:
                self._report(number, site, cell, arrived)
        return True

    def admit(self, number: int) -> None:
        """Count the records of a step that were early, now that the clock has leapt to them."""
        for site, cell in self.builder.open[number].items():
            self._report(number, site, cell, self.deadlines.end(number))

    def discard(self, number: int) -> None:
        """Give up a step that is not sealed."""
        self._forget(number, self.builder.discard(number))
        self._store.discard(number)

    def until(self, time: float) -> Iterator[Delivery]:
        """A delivery, perhaps empty, for each checkpoint before `time` at which anything can happen."""
        if self.builder.sealed == BEFORE_ALL and time <= self.time:
            # Nothing has been delivered yet, so a clock that was wrong at first leaves no trace.
            self.time = -math.inf
            self._move_past(BEFORE_ALL)
        while time > self.next_checkpoint + MOMENT / 2:
            last = self.deadlines.checkpoint_from(time - MOMENT / 2) - 1
            if last <= self._checkpoint:
                return
            self._move_past(max(self._next_with_work(last), self._checkpoint + 1))
            moment = max(self.time, self.deadlines.time_of(self._checkpoint))
            yield self.deliver(moment, self._checkpoint // CHECKPOINTS - 1)

    def completed(self, in_order_only: bool = False) -> Iterator[Delivery]:
        """Deliver the steps that the latest readings have completed, with all that is waiting before them."""
        while self._complete:
            number, arrived = self._complete.pop(0)
            if not in_order_only or self.builder.sealed == BEFORE_ALL or number <= self.builder.sealed + 1:
                yield from self.until(arrived)
                yield self.deliver(max(arrived, self.time + MOMENT), number)

    def deliver(self, time: float, last: int) -> Delivery:
        """Seal the steps up to `last`, and hand over those and whatever has come for earlier ones."""
        self.time = time
        steps = [step for number in sorted(self._reopened) if (step := self._redeliver(number, time))]
        for step, cells in self.builder.seal_through(last):
            if self._completeness:
                self._completeness.stop_waiting(cells)
            steps.append(self._labelled(step.start // self.builder.seconds, step.values, cells, time))
        return Delivery(time, steps)

    def _keep(self, number: int, site: str, time: float, entry: bytes) -> None:
        self._store.keep(number, site, time, entry, self.time if time == CARRIED else self._arrived)

    def _count(self, number: int, site: str, arrived: float) -> None:
        self.sizes[number] += 1
        self.size += 1
        arrivals = self._arrivals.setdefault(number, {})
        arrivals[site] = max(arrived, arrivals.get(site, arrived))

    def _hold_open(self, number: int, site: str, cell: Cell) -> None:
        if site not in self._reopened.setdefault(number, {}):
            self._reopened[number][site] = cell
            self._store.mark_waiting(number, site, True)

    def _move_past(self, checkpoint: int) -> None:
        self._checkpoint = checkpoint
        self.next_checkpoint = self.deadlines.time_of(checkpoint + 1)

    def _next_with_work(self, last: int) -> int:
        if self._reopened:
            return min(CHECKPOINTS * (min(self._reopened) - NEAR), last)
        builder = self.builder
        number = builder.sealed + 1 if builder.holds else min(builder.open, default=-BEFORE_ALL)
        return min(CHECKPOINTS * (number + 1), last)

    def _sealed_cell(self, number: int, site: str) -> Cell:
        if cell := self._reopened.get(number, {}).get(site):
            return cell
        if self._completeness and number not in self._completeness:
            for other, stored in self._store.cells(number).items():
                self._completeness.report(number, other, stored)
        return self._store.cells(number, site).get(site, {})

    def _reopen(self, number: int, cell: Cell, reading: Reading) -> bool:
        if not self.builder.put(number, cell, reading):
            if self._completeness and number not in self._reopened:
                self._completeness.forget(number)
            return False
        self._hold_open(number, reading.site, cell)
        self._unchanged.discard((number, reading.site))
        if reading.held:
            self.builder.holds.take(number, reading)
            self._carry_on(number, cell, reading)
        self.builder.holds.hear(number, reading.site)
        return True

    def _carry_on(self, number: int, cell: Cell, reading: Reading) -> None:
        """A late held value also stood in the sealed steps that follow, until its signal's next reading."""
        site, values, since = reading.site, dict(reading.values), reading.time
        for later in range(number + 1, self.builder.sealed + 1):
            renewed = {signal for time, entry in cell.items() if time > since for signal in unpack(entry)}
            values = {signal: value for signal, value in values.items() if signal not in renewed}
            if not values or CARRIED not in (cell := self._sealed_cell(later, site)):
                return
            if self.builder.put(later, cell, Reading(CARRIED, site, values, held=True)):
                self._hold_open(later, site, cell)
                self._unchanged.discard((later, site))
            since = CARRIED

    def _report(self, number: int, site: str, cell: Cell, arrived: float) -> None:
        complete = self._completeness and self._completeness.report(number, site, cell)
        if complete and arrived >= self.deadlines.end(number) - self._allowed_lead:
            self._complete.append((number, arrived))

    def _redeliver(self, number: int, time: float) -> Step | None:
        cells = {
            site: cell
            for site, cell in self._reopened[number].items()
            if (number, site) not in self._unchanged or not self._awaits_more(number, site, cell, time)
        }
        if not cells:
            return None
        values = np.array([NO_RECORD] * len(self._rows))
        for site, cell in cells.items():
            row = np.array(self.builder.record(number, site, cell))
            if stored := self._store.lost_record(number, site):
                # The step's other readings are gone, and one sample must not replace their average.
                first, second = (np.array(stored), row) if self.builder.instant else (row, np.array(stored))
                row = np.where(np.isnan(first), second, first)
            values[self._rows[site]] = row
        return self._labelled(number, values, cells, time)

    def _labelled(self, number: int, values: Floats, cells: dict[str, Cell], time: float) -> Step:
        """Say when each record arrived and whether it is partial, and let go of the cells that are whole."""
        arrivals, arrived = self._arrivals.get(number, {}), np.full(len(values), np.nan)
        whole = {}
        for site, cell in cells.items():
            # A record that only the passing of time has changed, arrives with the delivery.
            by_time = (number, site) in self._unchanged or CARRIED in cell
            arrived[self._rows[site]] = time if by_time else min(arrivals.get(site, time), time)
            if self._awaits_more(number, site, cell, time):
                values[self._rows[site], _PARTIAL] = 1.0
                self._hold_open(number, site, cell)
                self._unchanged.add((number, site))
            else:
                whole[site] = cell
                if self._completeness and self._completeness.lacks_target(site, cell):
                    values[self._rows[site], _PARTIAL] = 1.0
            self._note_gap(site, cell, waited=site in whole and (number, site) in self._unchanged)
        self._forget(number, whole)
        return Step(number * self.builder.seconds, values, arrived)

    def _awaits_more(self, number: int, site: str, cell: Cell, time: float) -> bool:
        """Whether a stream of readings is still on its way to the end of the step, going by its pace and delay."""
        if not self.builder.instant or site not in self._arrivals.get(number, ()):
            return False
        newest, *before = heapq.nlargest(2, cell)
        remaining = self.deadlines.end(number) - newest
        is_due = remaining > 1.5 * (newest - before[0] if before else self._gaps.get(site, math.inf))
        return is_due and not is_held(cell[newest]) and time < self._arrivals[number][site] + remaining

    def _note_gap(self, site: str, cell: Cell, *, waited: bool) -> None:
        """A site that was `waited` for, and sent no second reading, is not waited for again."""
        if self.builder.instant and len(cell) > 1 and CARRIED not in cell:
            newest, before = heapq.nlargest(2, cell)
            self._gaps[site] = round(newest - before)
        elif waited:
            self._gaps.pop(site, None)

    def _forget(self, number: int, cells: dict[str, Cell]) -> None:
        reopened = self._reopened.get(number, {})
        for site in cells.keys() & reopened.keys():
            del reopened[site]
            self._unchanged.discard((number, site))
            self._store.mark_waiting(number, site, False)
        if not reopened:
            self._reopened.pop(number, None)
            self._arrivals.pop(number, None)
            self.size -= self.sizes.pop(number, 0)
        if self._completeness:
            self._completeness.forget(number)

    def _restore(self, state: dict[str, Any]) -> None:
        builder = self.builder
        builder.sealed = state.get("closed", BEFORE_ALL)
        builder.holds.set_state(state)
        for number, site, time, entry, arrived in self._store.waiting(builder.sealed):
            if number > builder.sealed:
                builder.add(number, Reading(time, site, unpack(entry), is_held(entry)))
            else:
                self._hold_open(number, site, self._sealed_cell(number, site))
            self._count(number, site, self.deadlines.end(number) if arrived is None else arrived)
        for number, cells in builder.open.items():
            for site, cell in cells.items():
                if self._completeness and number <= self._arrivals[number][site] // builder.seconds + NEAR:
                    self._completeness.report(number, site, cell)
        self._unchanged = {(number, site) for number, site in state.get("unchanged", [])}
        builder.keep = self._keep
