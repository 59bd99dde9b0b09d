"""Gives a schedule's folder the files that it is owed. A folder can hang, so only other threads ever touch it."""

import math
import threading
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from windcast.config import Config
from windcast.config.farm import FarmConfig
from windcast.config.schedules import ScheduleConfig
from windcast.health.problems import Symptom
from windcast.health.schedules import folder_fault, outdated_files
from windcast.market.calendar import MarketCalendar
from windcast.market.schedule import Schedule
from windcast.reports import schedule_folder
from windcast.steps.clocks import Now
from windcast.store.journal import Journal
from windcast.store.owed import OwedSchedules
from windcast.store.sent import Confirmation

_RETRY_SECONDS = 2.0
_PROBE_SECONDS = 30.0  # so that a fault is known long before the gate
_PATIENCE = 10.0  # seconds for one file


class _Attempt(threading.Thread):
    """Writes some schedules, by id. With none, it only tries the folder."""

    def __init__(
        self, folder: Path, farm: FarmConfig, schedules: Mapping[int, Schedule], is_wanted: Callable[[Schedule], bool]
    ) -> None:
        super().__init__(name=f"folder of {farm.name}", daemon=True)
        self._folder, self._farm, self._is_wanted, self.schedules = folder, farm, is_wanted, schedules
        self.written: list[int] = []
        self.fault: str | None = None

    def run(self) -> None:
        if self._without_fault(partial(schedule_folder.prepare, self._folder)):
            for number in self.schedules:
                self._without_fault(partial(self._write, number))

    def _write(self, number: int) -> None:
        schedule = self.schedules[number]
        if schedule_folder.write(self._folder, self._farm, schedule, partial(self._is_wanted, schedule)):
            self.written.append(number)

    def _without_fault(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except Exception as error:
            self.fault = getattr(error, "strerror", None) or str(error)
            return False
        return True


class FolderPublisher:
    """The folder keeps the gate by itself, whatever the broker has confirmed.

    Once the gate has passed, a file that was written stays as it is, and one that was not is labelled late. A file is
    not written again after a restart, as a gateway that has taken it away would submit it twice.
    """

    def __init__(self, config: Config, entry: ScheduleConfig, journal: Journal, clock: Callable[[], Now]) -> None:
        assert entry.folder is not None
        self.name, self._folder, self._farm = entry.name, entry.folder.absolute(), config.farm
        self._calendar, self._sent, self._clock = MarketCalendar(config.farm, entry), journal.sent, clock
        self._destination = f"folder {entry.name} {self._folder}"
        latest = [number for number, one in journal.schedules.latest_by_id().items() if self._wants(one)]
        first = min(latest, default=journal.schedules.last + 1)
        self._owed = OwedSchedules(journal, self._destination, self._wants, first=first)
        self._unwritten: dict[int, Schedule] = {}
        self._outdated: dict[tuple[str, str, int], Schedule] = {}
        """Those whose file was left at another revision."""
        self._attempt: _Attempt | None = None
        self._progress, self._moved_at, self._try_at = 0, 0.0, -math.inf
        self._fault: str | None = None
        self._is_closed = False

    def close(self) -> None:
        """A write that hangs is abandoned, so that it cannot replace a later one."""
        self._is_closed = True

    def store_progress(self) -> None:
        self._owed.store_progress()

    def send(self) -> None:
        """Start on what is owed, unless a write is under way. Call it after a commit."""
        now = self._clock()
        if self._attempt:
            return
        due = self._owed.due()
        if due or now.monotonic >= self._try_at:
            self._unwritten |= due
            self._attempt = _Attempt(self._folder, self._farm, self._to_write(now.wall), self._is_wanted)
            self._progress, self._moved_at = 0, now.monotonic
            self._attempt.start()

    def collect(self, patience: float = 0.0) -> None:
        """Take note of what has been written, after waiting at most that long."""
        if (attempt := self._attempt) is None:
            return
        attempt.join(patience)
        is_over, now = not attempt.is_alive(), self._clock()
        for number in attempt.written[self._progress :]:
            self._sent.add(self._destination, Confirmation(attempt.schedules[number], now.wall))
            self._answer(number)
            self._progress, self._moved_at = self._progress + 1, now.monotonic
        if is_over:
            self._attempt, self._fault = None, attempt.fault
            self._try_at = now.monotonic + (_RETRY_SECONDS if attempt.fault or self._unwritten else _PROBE_SECONDS)
        elif now.monotonic - self._moved_at > _PATIENCE:
            self._fault = "it does not answer"

    def symptoms(self) -> list[Symptom]:
        now = self._clock().wall
        self._outdated = {key: one for key, one in self._outdated.items() if now < one.end}
        symptoms = [folder_fault(self.name, self._folder, self._fault)] if self._fault else []
        if names := [schedule_folder.file_name(self._farm, one) for one in self._outdated.values()]:
            symptoms.append(outdated_files(self._folder, names))
        return symptoms

    def _wants(self, schedule: Schedule) -> bool:
        return schedule.frozen and schedule.name == self.name

    def _to_write(self, now: float) -> dict[int, Schedule]:
        """The others are answered for: they are replaced, over, or have their file."""
        newest, chosen = {one.key: number for number, one in self._unwritten.items()}, {}
        for number, schedule in list(self._unwritten.items()):
            is_late = self._is_past_gate(schedule, now)
            if newest[schedule.key] != number or (is_late and schedule.end <= now):
                self._answer(number)
            elif is_late and (sent := self._sent.get(self._destination, schedule.key)) and sent.time is not None:
                if sent.schedule.revision != schedule.revision:
                    self._outdated[schedule.key] = schedule
                self._answer(number)
            else:
                chosen[number] = schedule._replace(late=schedule.late or is_late)
        return chosen

    def _is_wanted(self, schedule: Schedule) -> bool:
        """Asked in the writing thread. If the gate has passed meanwhile, the next attempt decides anew."""
        return not self._is_closed and (schedule.late or not self._is_past_gate(schedule, self._clock().wall))

    def _is_past_gate(self, schedule: Schedule, now: float) -> bool:
        return self._farm.clock == "wall" and now > self._calendar.gate_for(schedule.start).time

    def _answer(self, number: int) -> None:
        del self._unwritten[number]
        self._owed.answer(number)
