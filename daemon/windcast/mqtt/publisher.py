"""Sends the broker what it is owed: the problems, the schedules, and the stored forecasts in order."""

from collections import deque
from collections.abc import Sequence

from windcast.config import Config
from windcast.core.records import Problem
from windcast.core.topics import Topics
from windcast.engine.forecasts import farm_series
from windcast.market.schedule import Schedule
from windcast.mqtt.link import Link
from windcast.mqtt.outbox import Outgoing
from windcast.mqtt.payloads import ForecastEncoder, encode_problems
from windcast.mqtt.schedule_payloads import encode_schedule
from windcast.store.journal import Journal
from windcast.store.owed import OwedSchedules
from windcast.store.sent import BROKER


class ProblemPublisher:
    """It needs no journal, so it also serves while the disk fails."""

    def __init__(self, config: Config, link: Link) -> None:
        self._link, self._topic = link, Topics(config.mqtt.prefix, config.farm.name).problems
        self._sent: tuple[int, Sequence[Problem]] | None = None

    def send(self, problems: Sequence[Problem]) -> None:
        if (online := self._link.online) is not None and (online, problems) != self._sent:
            self._sent = online, problems
            self._link.send(online, [Outgoing(self._topic, encode_problems(problems), True)])


class Publisher:
    """The outbox is the journal itself, so a long outage takes no memory and a crash loses nothing.

    A broker that crashes can lose its retained messages and still keep the session. So each connection gets the latest
    forecasts and schedules again.
    """

    def __init__(self, config: Config, journal: Journal, link: Link) -> None:
        self._journal, self._link, self._farm = journal, link, config.farm.name
        self._encoder, self._topics = ForecastEncoder(config), Topics(config.mqtt.prefix, config.farm.name)
        self._online: int | None = None
        self._schedules = OwedSchedules(journal, BROKER)
        self._confirmed: int = journal.database.get("published", 0)
        """The broker has had every issue of forecasts up to this id."""
        self._loaded = self._confirmed
        self._unsent: deque[Outgoing] = deque()
        self._unanswered: dict[int, set[str]] = {}
        """For each issue that is loaded, oldest first, the topics that have no receipt yet."""
        gone = journal.issued.format.stored_series() - {series[:2] for series in farm_series(config)}
        unscheduled = journal.schedules.stored_names() - {*journal.schedules.configured}
        self._gone = {self._topics.forecast(*key) for key in gone} | {
            self._topics.schedule(*key) for key in unscheduled
        }
        self._cleared = self._gone & {*journal.database.get("cleared", [])}
        link.take_receipts()  # They are for what an earlier publisher sent.

    @property
    def owed(self) -> int:
        """Issues and schedules that the broker has not confirmed."""
        return max(0, self._journal.issued.last - self._confirmed) + len(self._schedules)

    def store_progress(self) -> None:
        self._schedules.store_progress()
        self._journal.database.set("published", self._confirmed)
        self._journal.database.set("cleared", sorted(self._cleared))

    def collect(self) -> list[Schedule]:
        """Take the broker's answers, and return the schedules that it has confirmed."""
        confirmed = []
        for token, is_confirmed in self._link.take_receipts():
            match token:
                case ("schedule", int(number)):
                    if (schedule := self._schedules.answer(number)) and is_confirmed:
                        confirmed.append(schedule)
                case ("forecast", int(number), str(topic)):
                    self._unanswered.get(number, set()).discard(topic)
                case ("clearing", str(topic)) if is_confirmed:
                    self._cleared.add(topic)
        while self._unanswered and not self._unanswered[oldest := next(iter(self._unanswered))]:
            del self._unanswered[oldest]
            self._confirmed = max(self._confirmed, oldest)
        return confirmed

    def send(self, *, with_forecasts: bool = True) -> int:
        """Send what the broker has room for, and return the number of messages. Call it after a commit."""
        if (online := self._link.online) is None:
            return 0
        messages = self._start_over(online) if online != self._online else []
        for number, schedule in self._schedules.due().items():
            topic = self._topics.schedule(schedule.name, schedule.site)
            messages.append(Outgoing(topic, encode_schedule(self._farm, schedule), True, ("schedule", number)))
        for _ in range(self._link.room * with_forecasts):
            if not (self._unsent or self._load()):
                break
            messages.append(self._unsent.popleft())
        if messages:
            self._link.send(online, messages)
        return len(messages)

    def _start_over(self, online: int) -> list[Outgoing]:
        self._online, self._unsent, self._unanswered = online, deque(), {}
        self._schedules.start_over()
        latest = self._journal.issued.latest()
        self._loaded = min(self._confirmed, latest[0] - 1) if latest else self._confirmed
        # An empty retained message takes a removed or renamed site's last one off the broker.
        clearing = [Outgoing(topic, b"", True, ("clearing", topic)) for topic in sorted(self._gone - self._cleared)]
        # So does one for a bid from a wrong clock, where there is no earlier bid to take its place.
        wrong = self._journal.sent.voided(BROKER) - self._journal.schedules.stored_names()
        return clearing + [Outgoing(self._topics.schedule(*key), b"", True) for key in sorted(wrong)]

    def _load(self) -> bool:
        issued = self._journal.issued
        while not self._unsent and self._loaded < issued.last:
            self._loaded, issue = issued.after(self._loaded) or (issued.last, None)
            if issue and (self._loaded > self._confirmed or not issue.late):
                self._unsent += (
                    Outgoing(topic, payload, not issue.late, ("forecast", self._loaded, topic))
                    for topic, payload in self._encoder.encode(issue)
                )
            self._unanswered[self._loaded] = {message.topic for message in self._unsent}
        return bool(self._unsent)
