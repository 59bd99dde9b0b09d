"""Everything that a farm stores in SQLite, under one transaction."""

import heapq
import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from operator import attrgetter
from typing import Any

from windcast.config import Config
from windcast.core.times import BEFORE_ALL
from windcast.core.units import conversion
from windcast.steps.state import CollectorState
from windcast.store import damage
from windcast.store.database import DamagedJournalError, Database
from windcast.store.events import Entry, EventCounter, Position
from windcast.store.history import StoredHistory
from windcast.store.issued import StoredIssues
from windcast.store.losses import StoredLosses
from windcast.store.outlook import StoredOutlook
from windcast.store.plans import StoredPlans
from windcast.store.readings import StoredReadings
from windcast.store.recent_scores import StoredScores
from windcast.store.schedules import StoredSchedules
from windcast.store.schema import MARK_STANDING_PLANS
from windcast.store.sent import SentSchedules
from windcast.store.weather import StoredWeather

log = logging.getLogger(__name__)

KEPT_REJECTIONS = 100


class Journal:
    def __init__(self, config: Config, *, writable: bool = True, holding: bool = False) -> None:
        """A writer first removes the damaged rows that a quick scan finds. See `Database` for `holding`."""
        self._config = config
        self.database = database = Database(config, writable=writable, holding=holding)
        try:
            found = [row for page in damage.scan(database, quick=True) for row in page] if writable else []
            self.repaired = len(found)
            if found:
                remove_damage(database, found)
            database.identify_farm(config, writable=writable)
            self.events = EventCounter(database)
            self.history = StoredHistory(database, self.events, config)
            self.readings = StoredReadings(database, self.history, config)
            self.weather = StoredWeather(database, self.events, config)
            self.issued = StoredIssues(database, config)
            self.losses = StoredLosses(database, config)
            self.plans = StoredPlans(database, self.events, config)
            self.schedules = StoredSchedules(database, config)
            self.sent = SentSchedules(database)
            self.outlook = StoredOutlook(database)
            self.scores = StoredScores(database)
            if writable and database.readings_unit != config.farm.unit:
                self._convert_unit()
            database.commit()
        except BaseException:
            database.close()
            raise

    def close(self) -> None:
        self.database.close()

    def commit(self) -> None:
        self.readings.flush()
        self.losses.flush()
        self.database.commit()

    @property
    def collector_state(self) -> CollectorState:
        return CollectorState(self.database.get("steps", {}))

    @collector_state.setter
    def collector_state(self, state: CollectorState) -> None:
        self.database.set("steps", state.fields)

    def entries_after(self, position: Position) -> Iterator[Entry]:
        """What the model has taken in since, in order, up to the latest event at the time of the call."""
        last = self.events.last
        streams = self.history.after(position), self.weather.after(position), self.plans.after(position)
        for entry in heapq.merge(*streams, key=attrgetter("position")):
            if entry.position > last:
                return
            yield entry

    def seal_through(self, last: int, *, unseal: bool = False) -> None:
        """Treat steps that were stored without their readings as sealed. Readings waiting in them become late.

        With `unseal`, later steps are open again: a training that is taken back may have sealed some.
        """
        state = self.collector_state
        if unseal and last + 1 < self.database.get("readings_from", BEFORE_ALL):
            state = state.unsealed()
        if last > state.sealed:
            query = "SELECT DISTINCT step, site FROM readings WHERE step > ? AND step <= ?"
            self.database.insert_many("late", self.database.read(query, state.sealed, last), "IGNORE")
            self.database.set("readings_from", last + 1)
        self.collector_state = state.moved_to(last, self.events.last.time)

    def unconfigured_sites(self) -> list[str]:
        """Sites that were once configured, and that no site now has as its name or under `formerly`."""
        return [name for name, site in self.database.site_ids.items() if site not in self.database.site_rows]

    def add_rejected(self, messages: Iterable[Sequence[Any]]) -> None:
        rows = [(json.dumps(message),) for message in messages][-KEPT_REJECTIONS:]
        self.database.insert_many("rejected", rows)
        self.database.write("DELETE FROM rejected WHERE id <= (SELECT max(id) FROM rejected) - ?", KEPT_REJECTIONS)

    def rejected(self) -> list[list[Any]]:
        """The fields of the latest rejected messages, oldest first."""
        return [json.loads(text) for (text,) in self.database.read("SELECT message FROM rejected ORDER BY id")]

    def _convert_unit(self) -> None:
        database, farm = self.database, self._config.farm
        self.readings.convert_unit()
        convert = conversion("power", database.readings_unit, farm.unit)
        self.collector_state = self.collector_state.with_power_converted(convert)
        database.set("farm", [farm.step_seconds, farm.unit])
        database.readings_unit = farm.unit


def remove_damage(database: Database, rows: list[damage.DamagedRow]) -> None:
    damage.remove(database, rows)
    database.write(MARK_STANDING_PLANS)
    log.error("the journal had %s, which it now does without", damage.describe(Counter(name for name, _ in rows)))


def repair(config: Config) -> int:
    """Scan all of a journal that is not open, and remove the damaged rows. Returns how many there were."""
    with closing(Database(config, writable=True)) as database:
        if rows := [row for page in damage.scan(database) for row in page]:
            remove_damage(database, rows)
            database.commit()
        elif faults := damage.structural_faults(database):
            raise DamagedJournalError(faults[0])
        return len(rows)
