"""Deliveries from readings that arrive live: late, twice, out of order or from the future."""

import math
from collections.abc import Iterator
from typing import Any, Literal

from windcast.config import Config
from windcast.core.deadlines import MOMENT
from windcast.core.records import Delivery, Reading
from windcast.steps.cell_store import CellStore
from windcast.steps.clocks import EventClock, Now, WallClock
from windcast.steps.collector import StepCollector

MAX_OPEN_READINGS = 1_500_000
MAX_EARLY_READINGS = 200_000
MAX_EARLY_STEPS = 2_000
# Past these, a backlog's oldest steps are delivered without waiting for the rest of it.
CROWDED_READINGS = 300_000
CROWDED_STEPS = 5_000

Outcome = Literal["accepted", "early", "late", "repeated", "overflow"]


class LiveSteps:
    """Take `expired()` before each message and now and then, `add` the message's readings, then take `finished()`."""

    def __init__(self, config: Config, store: CellStore, state: dict[str, Any], now: Now) -> None:
        self.collector = StepCollector(config, store, state)
        self.builder = self.collector.builder
        self.clock = WallClock(config, now) if config.farm.clock == "wall" else EventClock(config)
        self.evicted = 0
        """Early readings given up for want of room."""
        self.heard_at: float | None = None
        """When the latest reading arrived by the farm's clock, or None if it came from the broker's queue."""
        # A stamp that is exactly on a deadline has passed it, unless it still belongs to the step.
        self._nudge = MOMENT if self.builder.instant and config.farm.grace else 0.0
        self._catching_up = False
        if isinstance(self.clock, EventClock) and "clock" in state:
            self.clock.set_state(state["clock"])
        horizon = self.clock.horizon(self.builder.sealed)
        self._early = {number for number in self.builder.open if number > horizon}

    def get_state(self) -> dict[str, Any]:
        clock = {"clock": self.clock.get_state()} if isinstance(self.clock, EventClock) else {}
        return self.collector.get_state() | clock

    def is_current(self, now: Now) -> bool:
        """False while deadlines that passed in the daemon's absence wait for the broker's queue."""
        return isinstance(self.clock, EventClock) or now.wall <= self.collector.next_checkpoint + MOMENT

    def arrival(self, now: Now) -> float | None:
        """The arrival of something that has no stamp to go by, or None before the clock has a time."""
        if isinstance(self.clock, WallClock) and self.is_current(now):
            return round(now.wall, 3)
        return self.collector.time + MOMENT if math.isfinite(self.collector.time) else None

    def add(self, reading: Reading, now: Now, learned: int) -> Outcome:
        """`learned` is the last step that the model has learned, for which a reading is too late."""
        builder, clock, collector = self.builder, self.clock, self.collector
        if collector.size >= MAX_OPEN_READINGS:
            return "overflow"
        number = builder.number(reading.time)
        complete, horizon = builder.complete_at(number, reading.time), clock.horizon(builder.sealed)
        if isinstance(clock, EventClock):
            arrived = max(clock.time, complete if number <= horizon else 0.0)
        elif not self.is_current(now):
            # It waited in the broker's queue, and is taken to have come there on time.
            arrived, self.heard_at, self._catching_up = min(complete, now.wall), None, True
        else:
            arrived = self.heard_at = now.wall
            self._catching_up = False
        if not collector.add(number, reading, round(max(arrived, collector.time + MOMENT), 3)):
            return "repeated"
        if isinstance(clock, WallClock):
            clock.hear(complete, now)
        else:
            believed = clock.believes(number, reading.site, complete, builder.sealed, now.wall)
            self.heard_at = clock.time if math.isfinite(clock.time) else None
            if believed and number > horizon:
                self._early.add(number)
                self._admit_through(clock.horizon(builder.sealed))
        if number > clock.horizon(builder.sealed):
            self._set_aside(number)
            return "early"
        return "late" if number <= learned else "accepted"

    def finished(self) -> Iterator[Delivery]:
        """What the readings so far have made due."""
        yield from self.collector.completed(in_order_only=self._catching_up)
        if isinstance(self.clock, EventClock):
            yield from self.collector.until(self.clock.time + self._nudge)
        if self.collector.size > CROWDED_READINGS or len(self.builder.open) > CROWDED_STEPS:
            yield from self._make_room()

    def expired(self, now: Now) -> Iterator[Delivery]:
        """What the wall clock has made due. The caller may stop after any delivery, and come back later."""
        if isinstance(self.clock, WallClock) and self.clock.tick(now):
            yield from self.collector.until(now.wall)

    def prepare(self, now: Now) -> None:
        """Use an idle moment within the grace to combine the readings of the step that has ended."""
        if (number := self.collector.deadlines.due(now.wall) + 1) < now.wall // self.builder.seconds:
            self.builder.prepare(number)

    def _make_room(self) -> Iterator[Delivery]:
        collector, builder = self.collector, self.builder
        while True:
            self._forget_believed()
            waiting = collector.sizes.keys() - self._early
            readings = sum(collector.sizes[number] for number in waiting)
            if len(waiting) <= 3 or (readings <= CROWDED_READINGS and len(waiting) <= CROWDED_STEPS):
                return
            if (oldest := min(waiting)) > builder.sealed and self._catching_up:
                yield from collector.until(collector.deadlines.deadline(oldest) + MOMENT)
            else:
                yield collector.deliver(collector.time + MOMENT, builder.sealed)
            if oldest in collector.sizes:
                return

    def _forget_believed(self) -> None:
        horizon = self.clock.horizon(self.builder.sealed)
        self._early = {number for number in self._early if number > horizon}

    def _set_aside(self, number: int) -> None:
        if number not in self._early:
            self._forget_believed()
            self._early.add(number)
        sizes = self.collector.sizes
        too_many = (
            self.collector.size > MAX_EARLY_READINGS and sum(map(sizes.__getitem__, self._early)) > MAX_EARLY_READINGS
        )
        if too_many or len(self._early) > MAX_EARLY_STEPS:
            self._early.remove(farthest := max(self._early))
            self.evicted += sizes[farthest]
            self.collector.discard(farthest)

    def _admit_through(self, horizon: int) -> None:
        for number in sorted(number for number in self._early if number <= horizon):
            self._early.remove(number)
            if number in self.builder.open:
                self.collector.admit(number)
