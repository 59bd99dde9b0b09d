"""Which stored schedules one destination is still owed. The journal is the outbox, so a crash loses none."""

from collections.abc import Callable

from windcast.market.schedule import Schedule
from windcast.store.journal import Journal
from windcast.store.sent import BROKER

_MOST_UNANSWERED = 200


class OwedSchedules:
    """Send what `due` returns, and `answer` for each. Call `start_over` whenever the destination may have lost some."""

    def __init__(
        self, journal: Journal, destination: str, wants: Callable[[Schedule], bool] = lambda _: True, *, first: int = 1
    ) -> None:
        """A destination that is new is owed those from the id `first` on."""
        self._stored, self._database, self._wants = journal.schedules, journal.database, wants
        self._key = "published_schedules" if destination == BROKER else f"published_schedules {destination}"
        self._done: int = self._database.get(self._key, first - 1)
        """Every schedule up to this id has had its answer."""
        self._loaded = self._done
        self._again: dict[int, Schedule] = {}
        self._unanswered: dict[int, Schedule] = {}

    def __len__(self) -> int:
        return max(0, self._stored.last - self._loaded) + len(self._again) + len(self._unanswered)

    def start_over(self) -> None:
        """Owe again all that had no answer, and the latest of each name and site even if it had one."""
        self._loaded, self._unanswered = self._done, {}
        latest = self._stored.latest_by_id().items()
        self._again = {number: one for number, one in latest if number <= self._done and self._wants(one)}

    def due(self) -> dict[int, Schedule]:
        """Those to send now, in order, by id."""
        due, self._again = self._again, {}
        while self._loaded < self._stored.last and len(due) + len(self._unanswered) < _MOST_UNANSWERED:
            self._loaded, schedule = self._stored.after(self._loaded) or (self._stored.last, None)
            if schedule and schedule.key[:2] in self._stored.configured and self._wants(schedule):
                due[self._loaded] = schedule
        self._unanswered |= due
        self._advance()
        return due

    def answer(self, number: int) -> Schedule | None:
        """The destination has taken this one, or never will. Returns it, unless it was sent before a `start_over`."""
        schedule = self._unanswered.pop(number, None)
        self._advance()
        return schedule

    def store_progress(self) -> None:
        self._database.set(self._key, self._done)

    def _advance(self) -> None:
        self._done = min((number - 1 for number in self._unanswered if number > self._done), default=self._loaded)
