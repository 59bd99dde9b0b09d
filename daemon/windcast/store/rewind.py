"""Takes the journal back to the present, from a time when the wall clock was ahead."""

from typing import NamedTuple

from windcast.config import Config
from windcast.core.times import BEFORE_ALL
from windcast.market.calendar import MarketCalendar
from windcast.store.events import Position
from windcast.store.excluded import ExcludedHistory
from windcast.store.journal import Journal

_AFTER_ALL = 2**40


class StepsAround(NamedTuple):
    """The stored history, as seen from the step that the clock is in."""

    before: int | None
    """The last step up to that one."""
    after: int | None
    """The first beyond it."""
    beyond: int
    """How many there are beyond it."""


def steps_around(journal: Journal, current: int) -> StepsAround:
    before = journal.database.value("SELECT max(step) FROM kept_history WHERE step <= ?", current)
    query = "SELECT min(step), count(DISTINCT step) FROM kept_history WHERE step > ?"
    return StepsAround(before, *journal.database.read(query, current)[0])


def rewind(journal: Journal, config: Config, now: float) -> int:
    """Returns the id under which the steps beyond the present are excluded."""
    database, seconds = journal.database, config.farm.step_seconds
    current = int(now // seconds)
    before = steps_around(journal, current).before
    excluded = ExcludedHistory(journal).add("the clock went back", current + 1, _AFTER_ALL)
    database.write("UPDATE asides SET through_forecast = ? WHERE id = ?", journal.issued.last, excluded)
    journal.issued.forget_outcomes((current + 1) * seconds)
    journal.losses.rewind(journal.issued.newest_outcome() or current * seconds)
    _take_back_schedules(journal, config, now)
    # What came meanwhile for the true present was stored as arriving in that future. It keeps its order.
    latest = database.value("SELECT coalesce(max(time), -9e999) FROM kept_history WHERE time <= ?", now)
    statement = "UPDATE history SET time = min(max((step + 1) * ?1, ?2), ?3) WHERE step <= ?4 AND time > ?3"
    database.write(statement, seconds, latest, now, current)
    database.write("UPDATE weather_runs SET arrived = ?1 WHERE arrived > ?1", now)
    database.write("UPDATE plans SET issued = ?1 WHERE issued > ?1", now)
    journal.weather.bring_forward(now)
    journal.plans.bring_forward(now)
    journal.events.move_to(Position(now, journal.events.last.number))
    sealed = BEFORE_ALL if before is None else before
    database.write("DELETE FROM late WHERE step > ?", sealed)
    journal.collector_state = journal.collector_state.rewound(sealed, now)
    database.set("readings_from", min(sealed + 1, database.get("readings_from", BEFORE_ALL)))
    if (outlook := journal.outlook.load()) and outlook.origin > now:
        journal.outlook.forget()
    return excluded


def _take_back_schedules(journal: Journal, config: Config, now: float) -> None:
    """A daily schedule whose gate has truly passed stays as it is."""
    calendars = {entry.name: MarketCalendar(config.farm, entry) for entry in config.schedules}
    journal.database.write("DELETE FROM schedules WHERE origin > ? AND NOT frozen", now - config.farm.step)
    for bid in journal.schedules.daily_until_after(now):
        if (
            (bid.late or bid.issued > now)
            and bid.name in calendars
            and now < calendars[bid.name].gate_for(bid.start).cutoff
        ):
            journal.schedules.delete(bid)
            journal.sent.void(bid.key)
