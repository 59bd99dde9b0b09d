"""Plans: every entry as it came, each an event."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from windcast.config import Config
from windcast.core.records import Plan
from windcast.core.units import conversion
from windcast.market.plan_book import MAX_PLANS
from windcast.store.database import Database
from windcast.store.events import Entry, EventCounter, Position
from windcast.store.schema import MARK_STANDING_PLANS

_FIELDS = "issued, id, site, start, until, available, power_limit, unit"


class StoredPlans:
    def __init__(self, database: Database, events: EventCounter, config: Config) -> None:
        self._database, self._events, self._unit = database, events, config.farm.unit
        self._sites: dict[str | None, str | None] = {None: None, **{group.name: group.name for group in config.groups}}
        self._sites |= {
            name: site.name for site in config.sites if "power" in site.targets for name in (*site.formerly, site.name)
        }

    @property
    def last(self) -> int:
        """Moves whenever an entry is added."""
        return self._database.value("SELECT max(event) FROM plans") or 0

    def add(self, plan: Plan, time: float | None = None, training: int | None = None) -> Entry:
        """After adding any with a `time` of their own, call `bring_forward`."""
        position = self._events.next(time)
        self._database.write("UPDATE plans SET stands = 0 WHERE id = ? AND stands", plan.id)
        self._database.insert("plans", position.number, position.time, training, *plan, self._unit, not plan.cancels)
        return Entry(position, plan)

    def is_news(self, plan: Plan, retained: bool) -> bool:
        """A retained message comes again with each subscription, and must not undo what has replaced it since.

        It is also the same message if it has the same number, which was then in another unit.
        """
        query = f"SELECT {_FIELDS} FROM plans WHERE id = ? ORDER BY time DESC, event DESC LIMIT ?"
        rows = self._database.read(query, plan.id, -1 if retained else 1)
        earlier = [self._plan(row) for row in rows]
        if retained:
            earlier += [self._plan((*row[:-1], self._unit)) for row in rows]
        return all(one[1:] != plan[1:] for one in earlier)

    def has_room_for(self, plan: Plan) -> bool:
        query = "SELECT count(*) FROM plans WHERE until > ? AND id != ? AND stands"
        return plan.cancels or self._database.value(query, plan.issued, plan.id) < MAX_PLANS

    def adopt(self, plans: Iterable[Plan], position: Position) -> list[str]:
        """Agree with the plans of a snapshot at this position, after entries were lost. Returns the ids that change."""
        later = {entry.content.id for entry in self.after(position) if isinstance(entry.content, Plan)}
        ours = {plan.id: plan for plan in self.in_force(position.time)}
        theirs = {plan.id: plan for plan in plans if plan.end > position.time}
        changed = sorted(name for name in (ours.keys() | theirs.keys()) - later if ours.get(name) != theirs.get(name))
        for name in changed:
            self.add(theirs.get(name) or ours[name]._replace(start=0.0, end=math.inf, available=None, power_limit=None))
        return changed

    def overlapping(self, start: float, end: float) -> list[Plan]:
        """Each id's last entry, unless it cancels, that covers any of this time."""
        query = f"SELECT {_FIELDS} FROM plans WHERE until > ? AND start < ? AND stands ORDER BY +start, +id"
        return [plan for row in self._database.read(query, start, end) if not (plan := self._plan(row)).cancels]

    def between(self, start: float, end: float) -> Iterator[Plan]:
        """Every entry that a backtest of this time needs, in order."""
        query = (
            f"SELECT {_FIELDS} FROM plans WHERE issued < ? AND id IN (SELECT id FROM plans WHERE until > ? "
            "AND coalesce(available, power_limit) IS NOT NULL) ORDER BY time, event"
        )
        return map(self._plan, self._database.read(query, end, start))

    def in_force(self, time: float) -> list[Plan]:
        """Those that have not ended, whether or not they have begun."""
        return self.overlapping(time, math.inf)

    def after(self, position: Position) -> Iterator[Entry]:
        query = f"SELECT time, event, {_FIELDS} FROM plans WHERE (time, event) > (?, ?) ORDER BY time, event LIMIT 200"
        while page := self._database.read(query, *position):
            for time, number, *row in page:
                position = Position(time, number)
                yield Entry(position, self._plan(row))

    def bring_forward(self, time: float) -> None:
        """Have entries that are stored under a later time replayed at this one, which is the latest event's."""
        self._database.write("UPDATE plans SET time = ?1 WHERE time > ?1", time)
        self._database.write(MARK_STANDING_PLANS)

    def _plan(self, row: Any) -> Plan:
        """One for a site that is no longer configured still replaces its id's earlier entry."""
        plan, unit = Plan(*row[:-1]), row[-1]
        if plan.site not in self._sites:
            return plan._replace(site=None, available=None, power_limit=None)
        limit = None if plan.power_limit is None else conversion("power", unit, self._unit)(plan.power_limit)
        return plan._replace(site=self._sites[plan.site], power_limit=limit)
