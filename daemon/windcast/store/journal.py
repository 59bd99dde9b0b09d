"""Everything that a farm stores in SQLite, under one transaction."""

import heapq
import json
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from windcast.config import Config
from windcast.core.times import BEFORE_ALL
from windcast.core.units import conversion
from windcast.steps.state import CollectorState
from windcast.store.database import Database
from windcast.store.events import Entry, EventCounter, Position
from windcast.store.history import StoredHistory
from windcast.store.issued import StoredIssues
from windcast.store.plans import StoredPlans
from windcast.store.readings import StoredReadings
from windcast.store.recent_scores import StoredScores
from windcast.store.schedules import StoredSchedules
from windcast.store.weather import StoredWeather

KEPT_REJECTIONS = 100


class Journal:
    def __init__(self, config: Config, *, writable: bool = True) -> None:
        self._config = config
        self.database = database = Database(config, writable=writable)
        try:
            self.events = EventCounter(database)
            self.history = StoredHistory(database, self.events, config)
            self.readings = StoredReadings(database, self.history, config)
            self.weather = StoredWeather(database, self.events, config)
            self.issued = StoredIssues(database, config)
            self.plans = StoredPlans(database, self.events, config)
            self.schedules = StoredSchedules(database, config)
            self.scores = StoredScores(database)
            if writable and database.readings_unit != config.farm.unit:
                self._convert_unit()
        except BaseException:
            database.close()
            raise

    def close(self) -> None:
        self.database.close()

    def commit(self) -> None:
        self.readings.flush()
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
            statement = "INSERT OR IGNORE INTO late SELECT step, site FROM readings WHERE step > ? AND step <= ?"
            self.database.write(statement, state.sealed, last)
            self.database.set("readings_from", last + 1)
        self.collector_state = state.moved_to(last, self.events.last.time)

    def unconfigured_sites(self) -> list[str]:
        """Sites that were once configured, and that no site now has as its name or under `formerly`."""
        return [name for name, site in self.database.site_ids.items() if site not in self.database.site_rows]

    def add_rejected(self, messages: Iterable[Sequence[Any]]) -> None:
        rows = [(json.dumps(message),) for message in messages][-KEPT_REJECTIONS:]
        self.database.write_many("INSERT INTO rejected VALUES (NULL, ?)", rows)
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
        database.commit()
