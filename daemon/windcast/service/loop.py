"""The daemon's one loop: ingest, apply, record, commit, acknowledge, publish.

Only the loop commits, and nothing leaves before it is on disk. Memory runs ahead of the disk until a commit, so after
a storage error the loop is closed and another is opened.
"""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from itertools import islice

from windcast.config import Config
from windcast.core.records import Tick
from windcast.core.status import ServiceStatus
from windcast.core.times import BEFORE_ALL, iso_time
from windcast.health.problems import Symptom
from windcast.mqtt.connection import Message
from windcast.mqtt.link import Link
from windcast.mqtt.publisher import ProblemPublisher, Publisher
from windcast.service.bid_watch import BidWatch
from windcast.service.clock_check import ClockCheck
from windcast.service.commit_batcher import CommitBatcher
from windcast.service.folder_publisher import FolderPublisher
from windcast.service.housekeeping import Housekeeping
from windcast.service.ingest import Ingest
from windcast.service.recorder import OnIssue, Recorder
from windcast.service.recovery import Recovery
from windcast.service.watch import Watch
from windcast.steps.clocks import Now
from windcast.store.events import Entry
from windcast.store.excluded import ExcludedHistory
from windcast.store.folder import measure, probe
from windcast.store.journal import Journal, remove_damage
from windcast.store.rewind import rewind
from windcast.weather import WeatherFeeds
from windcast.web import Monitor

log = logging.getLogger(__name__)

ROUND_SECONDS = 0.2
_SURVEY_SECONDS = 1.0
_RELOAD_SECONDS = 2.0
_RETRY_MODEL_SECONDS = 30.0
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
        disk_fault: str | None = None,
    ) -> None:
        """With a `disk_fault` it takes no messages until the disk works again, and publishes only bids and problems."""
        self._config, self._link, self._feeds, self._status = config, link, feeds, status
        self._monitor, self._clock, self._on_issue, self._disk_fault = monitor, clock, on_issue, disk_fault
        self._is_live = config.farm.clock == "wall"
        self._batch: list[Message] = []
        """Messages that have been taken, and wait for the commit."""
        self._batcher, self._problems = CommitBatcher(), ProblemPublisher(config, link)
        self._folders: list[FolderPublisher] = []
        self._survey_at = self._recover_at = 0.0
        self._connects = self._sessions_lost = 0
        self._diagnosed: int | None = None
        """The step after which the model's diagnostics were last shown."""
        with ExitStack() as stack:
            self.journal = stack.enter_context(closing(Journal(config, holding=disk_fault is not None)))
            if self.journal.repaired:
                status.recoveries["damaged_row"] += self.journal.repaired
            if names := self.journal.unconfigured_sites():
                advice = "if one was renamed, give its old name under `formerly`"
                log.warning("the journal has sites that are not configured: %s; %s", ", ".join(names), advice)
            link.remember(self.journal.database.get("subscriptions", []))
            self._clock_check, self._housekeeping = ClockCheck(config, self.journal), Housekeeping(config, self.journal)
            self._load()
            stack.pop_all()

    def close(self) -> None:
        """What was not committed is undone, and its messages wait for the next loop."""
        self._link.inbox.put_back(self._batch)
        self._batch = []
        for folder in self._folders:
            folder.close()
        self.recovery.close()
        self.journal.close()

    def round(self) -> bool:
        """Go round once. True if there is more to do at once."""
        link, status = self._link, self._status
        status.heartbeat = started = self._clock().monotonic
        self._follow_connection()

        # Ingest, apply and record.
        while link.inbox and self.may_take and (moment := self._clock().monotonic) < started + ROUND_SECONDS:
            self._batch.append(message := link.inbox.take())
            self.take(message.topic, message.payload, Now(message.received, moment), message.retained)
        self.check_clock()
        now = self._clock()
        if link.inbox and self.may_take:  # For deadlines, time stands at the oldest message that is still unread.
            now = now._replace(wall=link.inbox.oldest.received)
        busy = status.connected and self.may_take and self.tick(now)
        self._take_confirmations()
        if surveyed := started >= self._survey_at:
            self._survey_at = started + _SURVEY_SECONDS
            self._survey(now)

        # Commit and acknowledge.
        is_due = (self._batch or surveyed) and not self._batcher.waits(len(self._batch), now.monotonic)
        if is_due or self._recorder.has_news:
            self.commit()

        # Publish.
        status.published += self._publisher.send(with_forecasts=not self._disk_fault)
        for folder in self._folders:
            folder.send()
        self._problems.send(status.problems)
        self._show(surveyed)
        return self.tidy() or busy or bool(link.inbox and self.may_take)

    def take(self, topic: str, payload: bytes, now: Now, retained: bool = False) -> None:
        """Take a message that arrived at `now`."""
        if not self._ingest.is_probe(topic, payload):
            self._apply(islice(self._ingest.before_message(now), _DELIVERIES_PER_TICK), now)
            self._apply(self._ingest.message(topic, payload, retained, now, self.recovery.model.learned), now)

    def tick(self, now: Now) -> bool:
        """Let the wall clock pass deadlines, which it may only while subscribed. True if more are waiting."""
        if not self._is_live:
            return False
        if self._apply(islice(self._ingest.expired(now), _DELIVERIES_PER_TICK), now) == _DELIVERIES_PER_TICK:
            return True
        self._ingest.use_idle_moment(now)
        return False

    def check_clock(self) -> None:
        """If the wall clock was ahead and has come back, go back with it."""
        now = self._clock()
        if self._is_live and not self._disk_fault:
            reached = max(self._ingest.time, self._recorder.schedules.clock_reached(now.wall))
            if self._clock_check.was_ahead(now, reached, self._ingest.take_evidence()):
                self._rewind()

    def bid(self, listening: bool) -> None:
        """Make or revise the daily schedules that are owed. Until the last call, the broker's queue comes first."""
        now = self._clock()
        is_current = listening and self._ingest.is_current(now) and not self._link.inbox
        is_due = is_current or self._recorder.schedules.is_last_call(now.wall)
        if self._is_live and is_due and not self._clock_check.problem:
            self._apply([Entry(self.journal.events.last, Tick(now.wall))], now)

    def commit(self) -> None:
        """Commit, and only then acknowledge the messages and tell those who look on."""
        self._ingest.store()
        self._watch.store()
        self._publisher.store_progress()
        for folder in self._folders:
            folder.store_progress()
        self.journal.commit()
        batch, self._batch = self._batch, []
        self._batcher.committed()
        self._link.acknowledge(batch)
        self._status.received += len(batch)
        for reply in self._ingest.committed():
            self._link.reply(*reply)
        self._recorder.committed()

    def recover(self, seconds: float = ROUND_SECONDS) -> None:
        """Go on with restoring or relearning the model for about that long."""
        deadline, started = self._clock().monotonic + seconds, time.perf_counter()
        events = self.recovery.catch_up(lambda: self._clock().monotonic < deadline)
        if events is not None:
            self._recorder.resume(self.recovery.relearned)
            self._recorder.record(events, self._clock().wall, started)
            self._survey_at = 0.0
            last = self.recovery.model.learned * self._config.farm.step_seconds
            log.info("the model has %s", "no history yet" if last <= BEFORE_ALL else f"learned up to {iso_time(last)}")
        elif self.recovery.failure and self._clock().monotonic < deadline:
            self._recover_at = deadline + _RETRY_MODEL_SECONDS
        self.commit()
        if self.recovery.snapshot_due:
            self.save()

    def review(self, now: Now, listening: bool) -> None:
        """Renew the list of problems."""
        symptoms = self._bid_watch.review(self._clock().wall if self._is_live else self._ingest.time, self._folders)
        symptoms += self._watch.of_storage(now.wall, self._disk_fault)
        symptoms += self._watch.of_failures(self.recovery.failure)
        symptoms += [Symptom(*trouble) for trouble in self._link.troubles()]
        symptoms += [Symptom("weather", None, message, since) for _, since, message in self._feeds.troubles()]
        symptoms += self._ingest.symptoms()
        if problem := self._clock_check.problem:
            symptoms.append(Symptom("clock", None, f"The {problem}. Set this box's clock."))
        symptoms += self._watch.of_model(self.recovery.model.status())
        self._watch.review(now.wall, self._ingest.allowed_silence, listening and self._ingest.is_current(now), symptoms)

    def tidy(self) -> bool:
        """Write a snapshot if one is due, or look after the journal. True if there is more to do at once."""
        if not self.recovery.ready or self._disk_fault:
            return False
        if self.recovery.snapshot_due:
            self.save()
            return True
        if self._housekeeping.prune():
            self.commit()
            return True
        if rows := self._housekeeping.find_damage(self._clock().monotonic):
            self.commit()
            remove_damage(self.journal.database, rows)
            self.journal.commit()
            self._status.recoveries["damaged_row"] += len(rows)
            self._reload()
        return False

    def save(self) -> None:
        """Commit, and write a snapshot of what has been committed."""
        if not self._disk_fault:
            self._recorder.store_scores()
            self.commit()
            self.recovery.write_snapshot()
            self.commit()

    def finish(self, patience: float) -> None:
        """Publish what is owed, leave the broker and save."""
        link, deadline = self._link, self._clock().monotonic + patience
        while link.online is not None and self._clock().monotonic < deadline:
            self._take_confirmations()
            self.commit()
            self._status.published += self._publisher.send(with_forecasts=not self._disk_fault)
            if not self._publisher.owed:
                break
            link.poll(0.01)
        self.flush_folders(patience)
        link.close(patience)
        # No broker sends a message of QoS 0 again, and some send the others only behind newer ones.
        while link.inbox and self.may_take:
            message = link.inbox.take()
            self.take(message.topic, message.payload, self._clock()._replace(wall=message.received), message.retained)
        self.save()
        self.recovery.keep_outlook(at_once=True)
        self.commit()

    def flush_folders(self, patience: float) -> None:
        """Write what the schedules' folders are owed, and wait about that long for each."""
        for folder in self._folders:
            folder.collect(patience / 2)
            self.commit()
            folder.send()
            folder.collect(patience / 2)

    @property
    def may_take(self) -> bool:
        """A replay under the event clock has no deadline to keep, and must get the model's own forecasts."""
        return (self.recovery.ready or self._is_live) and not self._disk_fault

    @property
    def may_recover(self) -> bool:
        return not self.recovery.ready and self._clock().monotonic >= self._recover_at

    def _load(self) -> None:
        """Build all memory from the journal."""
        config, journal, status = self._config, self.journal, self._status
        self.recovery = Recovery(config, journal, status.recoveries)
        self._watch = Watch(config, journal, status)
        self._ingest = Ingest(config, journal, status, self._watch, self._clock())
        self._recorder = Recorder(config, journal, self._watch, self._monitor, self._on_issue)
        self._bid_watch = BidWatch(config, journal, self._recorder.schedules, status)
        self._publisher = Publisher(config, journal, self._link)
        self._folders = [FolderPublisher(config, one, journal, self._clock) for one in config.schedules if one.folder]
        journal.commit()

    def _reload(self) -> None:
        """The journal has changed under the memory. A short replay is over before the stand-in is needed."""
        for folder in self._folders:
            folder.close()
        self.recovery.close()
        self._load()
        self.recovery.reissues = True
        self.recover(_RELOAD_SECONDS)

    def _rewind(self) -> None:
        self.commit()
        now = self._clock().wall
        self.recovery.delete_snapshots_after(now)
        excluded = rewind(self.journal, self._config, now)
        steps = sum(one.steps for one in ExcludedHistory(self.journal).all() if one.id == excluded)
        advice = f"; if it was right before, `windcast forget --restore {excluded}` brings them back" * bool(steps)
        log.warning("the clock has gone back, and %d steps beyond it are set aside%s", steps, advice)
        self._status.recoveries["rewound"] += 1
        self._reload()

    def _apply(self, entries: Iterable[Entry], now: Now) -> int:
        """The one way into the model, and the one way out of it. Returns the number of entries."""
        count = 0
        for entry in entries:
            started, count = time.perf_counter(), count + 1
            events = self.recovery.apply(entry, self._recorder.schedules.made)
            if not self.recovery.ready:
                self._recorder.pause()
            self._recorder.record(events, now.wall, started)
        return count

    def _follow_connection(self) -> None:
        link, status, now = self._link, self._status, self._clock()
        status.connected = link.online is not None
        if link.connects != self._connects:
            status.connects = self._connects = link.connects
            self._ingest.resume(now)
            self._batcher = CommitBatcher()
        if link.sessions_lost != self._sessions_lost and self.may_take:
            self._sessions_lost = link.sessions_lost
            self._apply(self._ingest.lost_session(now, self.recovery.model.learned), now)

    def _take_confirmations(self) -> None:
        schedules, now = self._recorder.schedules, self._clock().wall
        for schedule in self._publisher.collect():
            schedules.confirm(schedule, now)
        schedules.close_gates(now)
        for folder in self._folders:
            folder.collect()

    def _survey(self, now: Now) -> None:
        """What needs doing only about once a second."""
        link, status = self._link, self._status
        if self._disk_fault:
            self._try_disk()
        listening = status.connected and self.may_take
        for run in self._feeds.take() if self.may_take else ():
            self._apply(self._ingest.weather(run, now), now)
        if listening:
            self.journal.database.set("subscriptions", link.subscriptions)
            if not link.inbox:
                self._apply(self._ingest.held_messages(now, self.recovery.model.learned), now)
        self.bid(listening)
        self.review(now, listening)
        status.state_bytes, status.disk_free_bytes = measure(self._config.state.dir)

    def _try_disk(self) -> None:
        """Once there is room again, the bids that have gone out meanwhile are committed with the rest."""
        with suppress(OSError):
            probe(self._config.state.dir)
            self.journal.database.holding = False
        if not self.journal.database.holding:
            self.commit()
            log.info("the state folder can be written again")
            self._disk_fault, self._status.storage_ok = None, True
            self._ingest.resume(self._clock())

    def _show(self, surveyed: bool) -> None:
        """Renew the status and, now that what is urgent has gone out, the slow parts of the monitor."""
        link, status, model = self._link, self._status, self.recovery.model
        if surveyed or not link.inbox:
            self._recorder.score_days()
        if surveyed:
            self._recorder.schedules.renew_monitor()
            if self.recovery.ready and model.learned != self._diagnosed:
                self._diagnosed, diagnostics = model.learned, model.diagnostics()
                self._monitor.set_diagnostics(diagnostics)
                self._watch.see_resets(diagnostics)
            self.recovery.keep_outlook()
        self._monitor.rest()
        status.inbox, status.outbox = len(link.inbox), self._publisher.owed
        status.problem = self._disk_fault or link.problem or self._clock_check.problem or self.recovery.progress
