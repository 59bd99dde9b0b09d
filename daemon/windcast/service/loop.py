"""The service's round: read, process, commit, acknowledge, publish. Nothing leaves before it is on disk."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing

from windcast.config import Config
from windcast.core.status import ServiceStatus
from windcast.core.times import BEFORE_ALL, iso_time
from windcast.engine.forecasts import Forecasts
from windcast.health.problems import Symptom
from windcast.mqtt.connection import Message
from windcast.mqtt.link import Link
from windcast.mqtt.publisher import Publisher
from windcast.service.announcer import Announcer
from windcast.service.kernel_warmup import KernelWarmup
from windcast.service.linger import Linger
from windcast.service.memory import release_idle_memory
from windcast.service.pipeline import Pipeline
from windcast.steps.clocks import Now
from windcast.store.events import START
from windcast.store.folder import measure
from windcast.weather import WeatherFeeds
from windcast.web import Monitor

log = logging.getLogger(__name__)

# How long a start waits for the model before persistence stands in: long enough to load a snapshot, not to compile.
RESTORE_SECONDS = 20.0
RELEARN_SECONDS = 2.0
_POLL_SECONDS = 0.05
_ROUND_SECONDS = 0.2
_SURVEY_SECONDS = 1.0
_RELEASE_SECONDS = 300.0


class Loop:
    def __init__(
        self,
        config: Config,
        pipeline: Pipeline,
        link: Link,
        feeds: WeatherFeeds,
        status: ServiceStatus,
        monitor: Monitor,
        on_forecasts: Callable[[Forecasts], None] | None,
    ) -> None:
        self._config, self._pipeline, self._link, self._feeds, self._status = config, pipeline, link, feeds, status
        self._announcer = Announcer(pipeline, monitor, on_forecasts)
        self._publisher = Publisher(config, pipeline.journal, link)
        self._batch: list[Message] = []
        self._linger, self._survey_at, self._release_at = Linger(), 0.0, 0.0
        self._connects = self._sessions_lost = 0
        self._reviewed = False
        link.remember(pipeline.journal.database.get("subscriptions", []))

    def run(self, stop: threading.Event) -> None:
        with_weather = bool(self._config.weather or next(self._pipeline.journal.weather.after(START), None))
        release_idle_memory()
        with closing(KernelWarmup(self._config.farm.clock == "wall", with_weather)) as warmup:
            self._wait_for_model(warmup, stop)
            busy = True
            try:
                while not stop.is_set():
                    if self._pipeline.forecasting.ready and time.monotonic() >= self._release_at:
                        self._release_at = time.monotonic() + _RELEASE_SECONDS
                        release_idle_memory()
                    self._link.poll(0 if busy or self._link.inbox else _POLL_SECONDS)
                    busy = self._round()
                    if not self._pipeline.forecasting.ready and not warmup.is_alive():
                        self._commit()
                        busy = True
                        self._recover()
                self._commit()
            finally:
                self._link.inbox.put_back(self._batch)

    def finish(self, patience: float) -> None:
        link, deadline = self._link, time.monotonic() + patience
        while self._publisher.owed and link.connection and time.monotonic() < deadline:
            link.poll(0.01)
            self._status.published += self._publisher.send()
        link.close(patience)
        # No broker sends a message of QoS 0 again, and some send the others only behind newer ones.
        while link.inbox and self._may_take:
            self._take(link.inbox.take(), time.monotonic())
        self._publisher.store_progress()
        self._pipeline.commit()
        self._pipeline.forecasting.save()

    @property
    def _may_take(self) -> bool:
        """A replay under the event clock has no deadline to keep, and must get the model's own forecasts."""
        return self._pipeline.forecasting.ready or self._config.farm.clock == "wall"

    def _wait_for_model(self, warmup: KernelWarmup, stop: threading.Event) -> None:
        forecasting, give_up = self._pipeline.forecasting, time.monotonic() + RESTORE_SECONDS
        while not (forecasting.ready or stop.is_set() or (self._may_take and time.monotonic() > give_up)):
            if warmup.is_alive():
                warmup.join(_POLL_SECONDS)
                self._status.problem = forecasting.progress
                continue
            self._recover()
            if forecasting.model.relearning:
                give_up = min(give_up, time.monotonic() + RELEARN_SECONDS)
                self._status.problem = forecasting.progress

    def _recover(self) -> None:
        forecasting = self._pipeline.forecasting
        forecasting.recover(_ROUND_SECONDS, time.time())
        self._pipeline.commit()
        if self._status.heartbeat:
            self._status.heartbeat = time.monotonic()
        if forecasting.ready:
            last = forecasting.timeline.closed * self._config.farm.step_seconds
            log.info("the model has %s", "no history yet" if last <= BEFORE_ALL else f"learned up to {iso_time(last)}")

    def _round(self) -> bool:
        """True if there is more to do at once."""
        link, pipeline, status = self._link, self._pipeline, self._status
        status.heartbeat = started = time.monotonic()
        if link.connects != self._connects:
            status.connects = self._connects = link.connects
            pipeline.resume(Now(time.time(), started))
            self._linger = Linger()
        if link.sessions_lost != self._sessions_lost:
            self._sessions_lost = link.sessions_lost
            pipeline.lose_session(Now(time.time(), started))
        while link.inbox and (moment := time.monotonic()) < started + _ROUND_SECONDS:
            self._batch.append(link.inbox.take())
            self._take(self._batch[-1], moment)
        connection, busy = link.connection, False
        status.connected = connection is not None and connection.subscribed
        # For deadlines, time stands at the oldest message that is still unread.
        now = Now(link.inbox.oldest.received if link.inbox else time.time(), time.monotonic())
        if status.connected:
            busy = pipeline.tick(now)
        if surveyed := started >= self._survey_at:
            self._survey_at = started + _SURVEY_SECONDS
            self._survey(now)
        is_due = (self._batch or surveyed) and not self._linger.waits(len(self._batch), now.monotonic)
        if is_due or pipeline.forecasting.fresh or pipeline.forecasting.schedules or not status.storage_ok:
            self._commit()
        if sent := self._publisher.send(status.problems if self._reviewed else None):
            status.published += sent
        self._announcer.announce(surveyed)
        status.inbox, status.outbox = len(link.inbox), self._publisher.owed
        waiting = None if pipeline.forecasting.ready else pipeline.forecasting.progress
        status.problem = link.problem or pipeline.problem or waiting
        return pipeline.tidy() or busy

    def _take(self, message: Message, moment: float) -> None:
        self._pipeline.take(message.topic, message.payload, Now(message.received, moment), message.retained)

    def _commit(self) -> None:
        self._publisher.store_progress()
        self._pipeline.commit()
        batch, self._batch = self._batch, []
        self._linger.committed()
        self._link.acknowledge(batch)
        self._status.received += len(batch)
        while self._pipeline.replies:
            self._link.reply(*self._pipeline.replies.pop(0))
        if not self._status.storage_ok:
            log.info("the state folder can be written again")
            self._status.storage_ok = True

    def _survey(self, now: Now) -> None:
        """What needs doing only about once a second."""
        link, pipeline, status = self._link, self._pipeline, self._status
        for run in self._feeds.take():
            pipeline.take_weather(run, now)
        if status.connected:
            pipeline.journal.database.set("subscriptions", link.subscriptions)
            if not link.inbox:
                pipeline.release_held_messages(now)
        symptoms = [Symptom(*trouble) for trouble in link.troubles()]
        symptoms += [Symptom("weather", None, message, since) for _, since, message in self._feeds.troubles()]
        pipeline.review(now, status.connected, symptoms)
        self._reviewed = True
        status.state_bytes, status.disk_free_bytes = measure(self._config.state.dir)
