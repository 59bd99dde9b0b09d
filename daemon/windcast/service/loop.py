"""The daemon's one loop: ingest, apply, record, commit, acknowledge, publish.

Only the loop commits, and nothing leaves before it is on disk. Memory runs ahead of the disk until a commit, so after
a storage error the loop is closed and another is opened.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice

from windcast.config import Config
from windcast.core.status import ServiceStatus
from windcast.core.times import BEFORE_ALL, iso_time
from windcast.health.problems import Symptom
from windcast.mqtt.connection import Message
from windcast.mqtt.link import Link
from windcast.mqtt.publisher import Publisher
from windcast.service.clock_check import ClockCheck
from windcast.service.commit_batcher import CommitBatcher
from windcast.service.ingest import Ingest
from windcast.service.recorder import OnIssue, Recorder
from windcast.service.recovery import Recovery
from windcast.service.watch import Watch
from windcast.steps.clocks import Now
from windcast.store.events import Entry
from windcast.store.folder import measure
from windcast.store.journal import Journal
from windcast.store.retention import prune
from windcast.weather import WeatherFeeds
from windcast.web import Monitor

log = logging.getLogger(__name__)

PRUNE_EVENTS = 100
ROUND_SECONDS = 0.2
_SURVEY_SECONDS = 1.0
_DELIVERIES_PER_TICK = 20


class Loop:
    def __init__(
        self,
        config: Config,
        link: Link,
        feeds: WeatherFeeds,
        status: ServiceStatus,
        monitor: Monitor,
        clock: Callable[[], Now],
        on_issue: OnIssue,
    ) -> None:
        self._config, self._link, self._feeds, self._status = config, link, feeds, status
        self._monitor, self._clock, self._on_issue = monitor, clock, on_issue
        self._batch: list[Message] = []
        """Messages that have been taken, and wait for the commit."""
        self._batcher, self._survey_at = CommitBatcher(), 0.0
        self._connects = self._sessions_lost = 0
        self._pruning: Iterator[None] | None = None
        self._prune_at = 0
        self._diagnosed: int | None = None
        """The step after which the model's diagnostics were last shown."""
        with ExitStack() as stack:
            self.journal = stack.enter_context(closing(Journal(config)))
            if names := self.journal.unconfigured_sites():
                advice = "if one was renamed, give its old name under `formerly`"
                log.warning("the journal has sites that are not configured: %s; %s", ", ".join(names), advice)
            link.remember(self.journal.database.get("subscriptions", []))
            self._clock_check = ClockCheck(config, self.journal)
            self._load()
            stack.pop_all()

    def close(self) -> None:
        """What was not committed is undone, and its messages wait for the next loop."""
        self._link.inbox.put_back(self._batch)
        self._batch = []
        self.recovery.close()
        self.journal.close()

    def round(self) -> bool:
        """Go round once. True if there is more to do at once."""
        link, status = self._link, self._status
        status.heartbeat = started = self._clock().monotonic
        self._follow_connection()
        while link.inbox and (moment := self._clock().monotonic) < started + ROUND_SECONDS:
            self._batch.append(message := link.inbox.take())
            self.take(message.topic, message.payload, Now(message.received, moment), message.retained)
        now = self._clock()
        if link.inbox:  # For deadlines, time stands at the oldest message that is still unread.
            now = now._replace(wall=link.inbox.oldest.received)
        busy = status.connected and self.tick(now)
        if surveyed := started >= self._survey_at:
            self._survey_at = started + _SURVEY_SECONDS
            self._survey(now)
        is_due = (self._batch or surveyed) and not self._batcher.waits(len(self._batch), now.monotonic)
        if is_due or self._recorder.has_news or not status.storage_ok:
            self.commit()
        status.published += self._publisher.send(status.problems)
        self._show(surveyed)
        return self.tidy() or busy

    def take(self, topic: str, payload: bytes, now: Now, retained: bool = False) -> None:
        """Take a message that arrived at `now`."""
        if not self._ingest.is_probe(topic, payload):
            self._apply(islice(self._ingest.before_message(now), _DELIVERIES_PER_TICK), now)
            self._apply(self._ingest.message(topic, payload, retained, now, self.recovery.model.learned), now)

    def tick(self, now: Now) -> bool:
        """Let the wall clock pass deadlines, which it may only while subscribed. True if more are waiting."""
        if self._config.farm.clock != "wall":
            return False
        if self._apply(islice(self._ingest.expired(now), _DELIVERIES_PER_TICK), now) == _DELIVERIES_PER_TICK:
            return True
        self._ingest.use_idle_moment(now)
        if self._clock_check.rewinds(now, self._ingest.time, self._ingest.take_evidence()):
            self._status.recoveries["rewound"] += 1
            self.recovery.close()
            self._load()
        return False

    def commit(self) -> None:
        """Commit, and only then acknowledge the messages and tell those who look on."""
        self._ingest.store()
        self._watch.store()
        self._publisher.store_progress()
        self.journal.commit()
        batch, self._batch = self._batch, []
        self._batcher.committed()
        self._link.acknowledge(batch)
        self._status.received += len(batch)
        for reply in self._ingest.committed():
            self._link.reply(*reply)
        self._recorder.committed()
        if not self._status.storage_ok:
            log.info("the state folder can be written again")
            self._status.storage_ok = True

    def recover(self, seconds: float = ROUND_SECONDS) -> None:
        """Go on with restoring or relearning the model for about that long."""
        deadline = self._clock().monotonic + seconds
        if not any(self._clock().monotonic >= deadline for _ in self._replay):
            started, events = time.perf_counter(), self.recovery.take_over()
            self._recorder.resume(self.recovery.relearned)
            self._recorder.record(events, self._clock().wall, started)
            last = self.recovery.model.learned * self._config.farm.step_seconds
            log.info("the model has %s", "no history yet" if last <= BEFORE_ALL else f"learned up to {iso_time(last)}")
        self.commit()
        if self.recovery.snapshot_due:
            self.save()

    def review(self, now: Now, listening: bool) -> None:
        """Renew the list of problems."""
        symptoms = [Symptom(*trouble) for trouble in self._link.troubles()]
        symptoms += [Symptom("weather", None, message, since) for _, since, message in self._feeds.troubles()]
        symptoms += self._ingest.symptoms()
        if problem := self._clock_check.problem:
            symptoms.append(Symptom("clock", None, f"The {problem}. Set this box's clock."))
        symptoms += self._watch.of_model(self.recovery.model.status())
        self._watch.review(now.wall, self._ingest.allowed_silence, listening and self._ingest.is_current(now), symptoms)

    def tidy(self) -> bool:
        """Write a snapshot if one is due, or delete some old data. True if there is more to do."""
        if not self.recovery.ready:
            return False
        if self.recovery.snapshot_due:
            self.save()
        elif self._pruning:
            if next(self._pruning, "done"):
                self._pruning = None
            self.commit()
        if not self._pruning and self.journal.events.last.number >= self._prune_at:
            self._prune_at = self.journal.events.last.number + PRUNE_EVENTS
            self._pruning = prune(self.journal.database, self._config)
        return self._pruning is not None

    def save(self) -> None:
        """Commit, and write a snapshot of what has been committed."""
        self._recorder.store_scores()
        self.commit()
        if self.recovery.ready:
            self.recovery.write_snapshot()
            self.commit()

    def finish(self, patience: float) -> None:
        """Publish what is owed, leave the broker and save."""
        link, deadline = self._link, self._clock().monotonic + patience
        self.commit()
        while self._publisher.owed and link.connection and self._clock().monotonic < deadline:
            link.poll(0.01)
            self._status.published += self._publisher.send()
        link.close(patience)
        # No broker sends a message of QoS 0 again, and some send the others only behind newer ones.
        while link.inbox and self.may_take:
            message = link.inbox.take()
            self.take(message.topic, message.payload, self._clock()._replace(wall=message.received), message.retained)
        self.save()

    @property
    def may_take(self) -> bool:
        """A replay under the event clock has no deadline to keep, and must get the model's own forecasts."""
        return self.recovery.ready or self._config.farm.clock == "wall"

    def _load(self) -> None:
        """Build all memory from the journal."""
        config, journal, status = self._config, self.journal, self._status
        self.recovery = Recovery(config, journal, status.recoveries)
        self._replay = self.recovery.replay()
        self._watch = Watch(config, journal, status)
        self._ingest = Ingest(config, journal, status, self._watch, self._clock())
        self._recorder = Recorder(config, journal, self._watch, self._monitor, self._on_issue)
        self._publisher = Publisher(config, journal, self._link)
        journal.commit()

    def _apply(self, entries: Iterable[Entry], now: Now) -> int:
        """The one way into the model, and the one way out of it. Returns the number of entries."""
        self.recovery.prepare()
        count = 0
        for entry in entries:
            started, count = time.perf_counter(), count + 1
            self._recorder.record(self.recovery.apply(entry, self._recorder.schedules.bids), now.wall, started)
        return count

    def _follow_connection(self) -> None:
        link, status, now = self._link, self._status, self._clock()
        connection = link.connection
        status.connected = connection is not None and connection.subscribed
        if link.connects != self._connects:
            status.connects = self._connects = link.connects
            self._ingest.resume(now)
            self._batcher = CommitBatcher()
        if link.sessions_lost != self._sessions_lost:
            self._sessions_lost = link.sessions_lost
            self._apply(self._ingest.lost_session(now, self.recovery.model.learned), now)

    def _survey(self, now: Now) -> None:
        """What needs doing only about once a second."""
        link, status = self._link, self._status
        for run in self._feeds.take():
            self._apply(self._ingest.weather(run, now), now)
        if status.connected:
            self.journal.database.set("subscriptions", link.subscriptions)
            if not link.inbox:
                self._apply(self._ingest.held_messages(now, self.recovery.model.learned), now)
        self.review(now, status.connected)
        status.state_bytes, status.disk_free_bytes = measure(self._config.state.dir)

    def _show(self, surveyed: bool) -> None:
        """Renew the status and, once what is urgent has gone out, the slow parts of the monitor."""
        link, status, model = self._link, self._status, self.recovery.model
        if surveyed or not link.inbox:
            self._recorder.score_days()
        if surveyed:
            self._recorder.schedules.renew_monitor()
            if self.recovery.ready and model.learned != self._diagnosed:
                self._monitor.set_diagnostics(model.diagnostics())
                self._diagnosed = model.learned
        self._monitor.rest()
        status.inbox, status.outbox = len(link.inbox), self._publisher.owed
        status.problem = link.problem or self._clock_check.problem or self.recovery.progress
