"""Messages in, stored forecasts out. No socket, thread or clock: the service supplies those."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice

from windcast.config import Config
from windcast.core.records import Delivery, Plan, WeatherPoint
from windcast.core.status import RejectedMessage, ServiceStatus
from windcast.core.times import BEFORE_ALL, iso_time
from windcast.core.topics import Topics
from windcast.health.plans import plan_fault
from windcast.health.problems import Symptom
from windcast.health.weather import WeatherSupply, weather_faults
from windcast.inputs.messages import Decoded, Decoder
from windcast.market.plan_book import TOO_MANY
from windcast.service.forecasting import Forecasting
from windcast.service.tally import Tally
from windcast.service.watch import Watch
from windcast.steps.clocks import Now, WallClock
from windcast.steps.live import MAX_OPEN_READINGS, LiveSteps
from windcast.store.asides import SMALLEST_JUMP, asides, rewind
from windcast.store.journal import Journal
from windcast.store.retention import prune

log = logging.getLogger(__name__)

PRUNE_EVENTS = 100
_DELIVERIES_PER_TICK = 20


class Pipeline:
    """Memory runs ahead of the disk until `commit`. After a storage error, close it and open another."""

    def __init__(self, config: Config, status: ServiceStatus, now: Now) -> None:
        self._config, self._status = config, status
        self._seconds = config.farm.step_seconds
        self.replies: list[tuple[str, bytes]] = []
        self.problem: str | None = None
        """Why the readings cannot be used, if the box's clock is to blame."""
        self._tally = Tally(status)
        self._probe_topic = Topics(config.mqtt.prefix, config.farm.name).probe
        self._pruning: Iterator[None] | None = None
        self._prune_at = 0
        self._watch_changed = False
        self._present_has_stamp: bool | None = None
        """Whether a reading of the present has come with a stamp of its own, or None without any."""
        with ExitStack() as stack:
            self.journal = stack.enter_context(closing(Journal(config)))
            if names := self.journal.unconfigured_sites():
                advice = "if one was renamed, give its old name under `formerly`"
                log.warning("the journal has sites that are not configured: %s; %s", ", ".join(names), advice)
            self._decoder = Decoder(config)
            try:
                self._decoder.set_state(self.journal.database.get("decoder", self._decoder.get_state()))
            except ValueError as error:
                log.warning("what was stored about the gateways is of no use, and is learned anew: %s", error)
            self._revision = self._decoder.revision
            self._load(now)
            status.latest_rejected.clear()
            status.latest_rejected.extend(RejectedMessage(*fields) for fields in self.journal.rejected())
            stack.pop_all()

    def close(self) -> None:
        self.forecasting.model.close()
        self.journal.close()

    def resume(self, now: Now) -> None:
        """Call it for each new connection, before its messages."""
        if isinstance(self._live.clock, WallClock):
            self._live.clock.resume(now)

    def take(self, topic: str, payload: bytes, now: Now, retained: bool = False) -> None:
        """Take a message that arrived at `now`."""
        if payload or topic != self._probe_topic:
            if isinstance(clock := self._live.clock, WallClock):
                clock.notice_message(now)
                if now.wall > self._live.dispatcher.next_checkpoint:
                    self._expire(now)
            decoded = self._decoder.decode(topic, payload, now.wall, retained)
            if decoded.plan and not self._take_plan(decoded.plan, now, retained):
                decoded.reject("too_many_plans", f"the plan {decoded.plan.id!r} is refused: {TOO_MANY}")
            self._accept(decoded, topic, payload, now)

    def take_weather(self, points: Iterable[WeatherPoint], now: Now) -> None:
        self.forecasting.add_weather(points, self._live.arrival(now))

    def release_held_messages(self, now: Now) -> None:
        """Call it about once a second while no message waits: a gateway's messages may wait for a missing one."""
        self._accept(self._decoder.tick(now.wall), "", b"", now)

    def lose_session(self, now: Now) -> None:
        """The broker has lost messages, so what the gateways last said may no longer stand."""
        self._accept(self._decoder.lose_session(now.wall), "", b"", now)

    def tick(self, now: Now) -> bool:
        """Let the wall clock pass deadlines. Call it often, but only while subscribed. True if more are waiting."""
        if not isinstance(clock := self._live.clock, WallClock):
            return False
        if self._expire(now):
            return True
        self._live.prepare(now)
        self._check_wall_clock(clock, now)
        return False

    def review(self, now: Now, listening: bool, others: Iterable[Symptom] = ()) -> None:
        """Renew the list of problems and the counts in the status."""
        symptoms = [*others, *(Symptom(*trouble) for trouble in self._decoder.troubles())]
        if self.problem:
            symptoms.append(Symptom("clock", None, f"The {self.problem}. Set this box's clock."))
        model, status = self.forecasting.model, self._status
        if self.forecasting.ready and model.timeline.origin > BEFORE_ALL:
            origin, book = model.timeline.origin * self._seconds, model.engine.weather
            reach = book.reach(origin)
            set_aside = model.engine.sources_set_aside(reach)
            dropped = sum(book.dropped.values())
            supply = WeatherSupply(reach, set_aside, book.sites_without(origin), dropped, book.dropped_at)
            symptoms += weather_faults(self._config.farm, origin, supply, model.desk.weather_needed())
            symptoms += map(plan_fault, model.desk.planner.contradicted())
            status.weather_reach = {source: end - origin for source, end in reach.items()}
        status.outvoted = self._live.builder.outvoted
        listening = listening and self._live.is_current(now)
        self._watch_changed |= self._watch.review(now.wall, self._live.builder.holds, listening, symptoms)

    def commit(self) -> None:
        database = self.journal.database
        if self._decoder.revision != self._revision:
            self._revision = self._decoder.revision
            database.set("decoder", self._decoder.get_state())
        if self._tally.rejected:
            self.journal.add_rejected(self._tally.rejected)
        if self._watch_changed:
            database.set("watch", self._watch.get_state())
            self._watch_changed = False
        database.set("steps", self._live.get_state())
        self.journal.commit()
        self._tally.report()

    def tidy(self) -> bool:
        """Write a snapshot if one is due, or delete some old data. True if there is more to do."""
        if not self.forecasting.ready:
            return False
        if self.forecasting.model.snapshot_due:
            self.commit()
            self.forecasting.save()
        elif self._pruning:
            if next(self._pruning, "done"):
                self._pruning = None
            self.commit()
        if not self._pruning and self.journal.events.last.number >= self._prune_at:
            self._prune_at = self.journal.events.last.number + PRUNE_EVENTS
            self._pruning = prune(self.journal.database, self._config)
        return self._pruning is not None

    def _load(self, now: Now) -> None:
        database = self.journal.database
        self.forecasting = Forecasting(self._config, self.journal, self._status)
        self._live = LiveSteps(self._config, self.journal.readings, database.get("steps", {}), now)
        self._watch = Watch(self._config, self._status, database.get("watch"))
        self.journal.commit()

    def _take_plan(self, plan: Plan, now: Now, retained: bool) -> bool:
        """False if there is no room for it."""
        plans, arrived = self.journal.plans, self._live.arrival(now) or 0.0
        plan = plan._replace(issued=arrived if self._config.farm.clock == "wall" else max(arrived, plan.issued))
        if plans.is_news(plan, retained):
            if not plans.has_room_for(plan):
                return False
            self.forecasting.add_plan(plan)
            log.info("the plan %r is %s", plan.id, "cancelled" if plan.cancels else "stored")
        return True

    def _accept(self, decoded: Decoded, topic: str, payload: bytes, now: Now) -> None:
        live, tally = self._live, self._tally
        for reason, detail in decoded.rejections:
            tally.reject(now.wall, topic, payload, reason, detail)
        if decoded.weather:
            self.take_weather(decoded.weather, now)
        self.replies += decoded.replies
        if not decoded.readings:
            return
        learned = self.forecasting.timeline.closed
        for reading in decoded.readings:
            outcome = live.add(reading, now, learned)
            if outcome == "overflow":
                tally.reject(now.wall, topic, payload, outcome, f"open steps hold {MAX_OPEN_READINGS:,} readings")
                continue
            tally.reading(reading, outcome)
            if outcome != "repeated" or reading.held:  # A gateway that resends its last record has no news.
                arrived = None if outcome == "repeated" else live.heard_at
                self._watch.timing.hear(live.builder.number(reading.time), reading, arrived, now.wall)
            if abs(reading.time - now.wall) <= 2 * self._seconds:
                self._present_has_stamp = reading.time != now.wall
        if live.evicted:
            detail = f"too many readings are ahead of the clock; the farthest {live.evicted:,} were dropped"
            tally.reject(now.wall, topic, payload, "future", detail)
            live.evicted = 0
        for delivery in live.finished():
            self._deliver(delivery, now)

    def _expire(self, now: Now) -> bool:
        count = 0
        for delivery in islice(self._live.expired(now), _DELIVERIES_PER_TICK):
            self._deliver(delivery, now)
            count += 1
        return count == _DELIVERIES_PER_TICK

    def _deliver(self, delivery: Delivery, now: Now) -> None:
        fresh = self.forecasting.fresh
        before = len(fresh)
        self.forecasting.deliver(delivery, now.wall)
        for step in delivery.steps:
            self._watch.values.see(step)
            self._watch_changed = True
        for issue, _ in fresh[before:]:
            if self.forecasting.ready:
                self._watch.values.see_flags(issue.forecasts)

    def _check_wall_clock(self, clock: WallClock, now: Now) -> None:
        reached, corroborated = self._live.dispatcher.time, self._present_has_stamp
        self._present_has_stamp = None
        if reached - now.wall < SMALLEST_JUMP:
            self.problem = None
        elif corroborated is None:
            return
        elif (aside := rewind(self.journal, self._config, clock.current, corroborated=corroborated)) is None:
            self.problem = f"clock is behind the newest step, {iso_time(reached)}, so readings are late"
        else:
            steps = sum(one.steps for one in asides(self.journal) if one.id == aside)
            advice = f"; if it was right before, `windcast forget --restore {aside}` brings them back" * bool(steps)
            log.warning("the clock has gone back, and %d steps beyond it are set aside%s", steps, advice)
            self._status.recoveries["rewound"] += 1
            self.forecasting.model.close()
            self._load(now)
