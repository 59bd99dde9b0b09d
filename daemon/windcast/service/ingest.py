"""Bytes to the model's inputs: deliveries, weather runs and plans, each put in the journal before it is handed on."""

import logging
from collections.abc import Iterable, Iterator

from windcast.config import Config
from windcast.core.records import Delivery, Plan, WeatherPoint
from windcast.core.status import RejectedMessage, ServiceStatus
from windcast.core.topics import Topics
from windcast.health.problems import Symptom
from windcast.inputs.messages import Decoded, Decoder
from windcast.market.plan_book import TOO_MANY
from windcast.service.tally import Tally
from windcast.service.watch import Watch
from windcast.steps.clocks import Now, WallClock
from windcast.steps.live import MAX_OPEN_READINGS, LiveSteps
from windcast.steps.state import CollectorState
from windcast.store.events import Entry
from windcast.store.journal import Journal

log = logging.getLogger(__name__)


class Ingest:
    """`learned` is the model's newest closed step, for which a reading is too late."""

    def __init__(self, config: Config, journal: Journal, status: ServiceStatus, watch: Watch, now: Now) -> None:
        self._farm, self._journal, self._status, self._watch = config.farm, journal, status, watch
        self._probe_topic = Topics(config.mqtt.prefix, config.farm.name).probe
        self._steps = LiveSteps(config, journal.readings, journal.collector_state.fields, now)
        self._wall_clock = self._steps.clock if isinstance(self._steps.clock, WallClock) else None
        self._tally, self._decoder = Tally(status), Decoder(config)
        self._replies: list[tuple[str, bytes]] = []
        self._present_has_stamp: bool | None = None
        try:
            self._decoder.set_state(journal.database.get("decoder", self._decoder.get_state()))
        except ValueError as error:
            log.warning("what was stored about the gateways is of no use, and is learned anew: %s", error)
        self._revision = self._decoder.revision
        status.latest_rejected.clear()
        status.latest_rejected.extend(RejectedMessage(*fields) for fields in journal.rejected())

    @property
    def time(self) -> float:
        """Of the latest delivery."""
        return self._steps.collector.time

    def is_current(self, now: Now) -> bool:
        """False while deadlines that passed in the daemon's absence wait for the broker's queue."""
        return self._steps.is_current(now)

    def resume(self, now: Now) -> None:
        """Call it for each new connection, before its messages."""
        if self._wall_clock:
            self._wall_clock.resume(now)

    def before_message(self, now: Now) -> Iterator[Entry]:
        """The deliveries that were due before a message arrived."""
        if self._wall_clock:
            self._wall_clock.notice_message(now)
            if now.wall > self._steps.collector.next_checkpoint:
                yield from self.expired(now)

    def is_probe(self, topic: str, payload: bytes) -> bool:
        """Whether it is only `check`, trying the broker's access rules."""
        return not payload and topic == self._probe_topic

    def message(self, topic: str, payload: bytes, retained: bool, now: Now, learned: int) -> Iterator[Entry]:
        """Take a message that arrived at `now`."""
        decoded = self._decoder.decode(topic, payload, now.wall, retained)
        if decoded.plan:
            yield from self._plan(decoded.plan, decoded, retained, now)
        yield from self._accept(decoded, topic, payload, now, learned)

    def weather(self, points: Iterable[WeatherPoint], now: Now) -> list[Entry]:
        arrived = self._steps.arrival(now)
        return self._journal.weather.add(point._replace(arrived=arrived) for point in points)

    def held_messages(self, now: Now, learned: int) -> Iterator[Entry]:
        """Call it about once a second while no message waits: a gateway's messages may wait for a missing one."""
        return self._accept(self._decoder.tick(now.wall), "", b"", now, learned)

    def lost_session(self, now: Now, learned: int) -> Iterator[Entry]:
        """The broker has lost messages, so what the gateways last said may no longer stand."""
        return self._accept(self._decoder.lose_session(now.wall), "", b"", now, learned)

    def expired(self, now: Now) -> Iterator[Entry]:
        """What the wall clock has made due. The caller may stop after any entry, and come back later."""
        return map(self._delivery, self._steps.expired(now))

    def use_idle_moment(self, now: Now) -> None:
        self._steps.prepare(now)

    def take_evidence(self) -> bool | None:
        """Whether a reading of the present has come with its own stamp since the last call, or None without any."""
        evidence, self._present_has_stamp = self._present_has_stamp, None
        return evidence

    def allowed_silence(self, site: str) -> float:
        """Seconds for which the site's held values stand without a word from it."""
        return self._steps.builder.holds.allowed_silence(site)

    def symptoms(self) -> list[Symptom]:
        return [Symptom(*trouble) for trouble in self._decoder.troubles()]

    def store(self) -> None:
        """Put in the journal what is only in memory. Call it before each commit."""
        if self._decoder.revision != self._revision:
            self._revision = self._decoder.revision
            self._journal.database.set("decoder", self._decoder.get_state())
        if self._tally.rejected:
            self._journal.add_rejected(self._tally.rejected)
        self._journal.collector_state = CollectorState(self._steps.get_state())

    def committed(self) -> list[tuple[str, bytes]]:
        """Count the messages in the status, and return the replies that gateways are waiting for."""
        self._tally.report()
        self._status.outvoted = self._steps.builder.outvoted
        replies, self._replies = self._replies, []
        return replies

    def _plan(self, plan: Plan, decoded: Decoded, retained: bool, now: Now) -> Iterator[Entry]:
        plans, arrived = self._journal.plans, self._steps.arrival(now) or 0.0
        plan = plan._replace(issued=arrived if self._wall_clock else max(arrived, plan.issued))
        if not plans.is_news(plan, retained):
            return
        if not plans.has_room_for(plan):
            decoded.reject("too_many_plans", f"the plan {plan.id!r} is refused: {TOO_MANY}")
            return
        log.info("the plan %r is %s", plan.id, "cancelled" if plan.cancels else "stored")
        yield plans.add(plan)

    def _accept(self, decoded: Decoded, topic: str, payload: bytes, now: Now, learned: int) -> Iterator[Entry]:
        steps, tally = self._steps, self._tally
        for reason, detail in decoded.rejections:
            tally.reject(now.wall, topic, payload, reason, detail)
        if decoded.weather:
            yield from self.weather(decoded.weather, now)
        self._replies += decoded.replies
        if not decoded.readings:
            return
        for reading in decoded.readings:
            outcome = steps.add(reading, now, learned)
            if outcome == "overflow":
                tally.reject(now.wall, topic, payload, outcome, f"open steps hold {MAX_OPEN_READINGS:,} readings")
                continue
            tally.reading(reading, outcome)
            if outcome != "repeated" or reading.held:  # A gateway that resends its last record has no news.
                arrived = None if outcome == "repeated" else steps.heard_at
                self._watch.timing.hear(steps.builder.number(reading.time), reading, arrived, now.wall)
            if abs(reading.time - now.wall) <= 2 * self._farm.step_seconds:
                self._present_has_stamp = reading.time != now.wall
        if steps.evicted:
            detail = f"too many readings are ahead of the clock; the farthest {steps.evicted:,} were dropped"
            tally.reject(now.wall, topic, payload, "future", detail)
            steps.evicted = 0
        yield from map(self._delivery, steps.finished())

    def _delivery(self, delivery: Delivery) -> Entry:
        """Of an empty one the journal need not know: whatever comes next implies it."""
        for step in delivery.steps:
            self._watch.see(step)
        return Entry(self._journal.history.add(delivery) if delivery.steps else self._journal.events.last, delivery)
