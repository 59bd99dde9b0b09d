"""Holds the daily schedules against their gates, their confirmations, their folders and the plans."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from windcast.config import Config
from windcast.core.deadlines import Deadlines
from windcast.core.status import ScheduleState, ServiceStatus
from windcast.health.problems import Symptom
from windcast.health.schedules import schedule_fault
from windcast.market.calendar import Gate, MarketCalendar
from windcast.market.plan_terms import unreflected_plans
from windcast.market.schedule import Schedule
from windcast.service.folder_publisher import FolderPublisher
from windcast.service.schedule_recorder import ScheduleRecorder
from windcast.store.journal import Journal

_PATIENCE = 60.0  # seconds for a schedule to be made, and then to be confirmed, unless its gate comes first


class BidWatch:
    def __init__(self, config: Config, journal: Journal, schedules: ScheduleRecorder, status: ServiceStatus) -> None:
        self._config, self._journal, self._schedules, self._status = config, journal, schedules, status
        self._deadlines = Deadlines(config.farm.step_seconds, config.farm.grace)
        self._daily = [(one, MarketCalendar(config.farm, one)) for one in config.schedules if one.gate is not None]
        self._is_live = config.farm.clock == "wall"
        self._compared: tuple[int, int] | None = None
        self._unreflected: list[tuple[Schedule, list[str]]] = []

    def review(self, now: float, folders: Sequence[FolderPublisher]) -> list[Symptom]:
        """Renew the schedules' states in the status. `now` is by the farm's clock."""
        of_folders = {folder.name: folder.symptoms() for folder in folders}
        states, symptoms = {}, [symptom for found in of_folders.values() for symptom in found]
        for entry, calendar in self._daily if math.isfinite(now) else ():
            sites: dict[tuple[Gate, str], list[str]] = defaultdict(list)
            plans: dict[Gate, set[str]] = defaultdict(set)
            for site in entry.sites:
                found = list(self._faults(entry.name, site, calendar, now))
                for bid, names in self._with_other_plans(now):
                    gate = calendar.gate_for(bid.start)
                    if bid.key[:2] == (entry.name, site) and gate.cutoff < now < bid.end:
                        found.append((gate, "plan"))
                        plans[gate].update(names)
                for key in found:
                    sites[key].append(site)
                faults = tuple(dict.fromkeys(fault for _, fault in found))
                faults += ("folder",) if of_folders.get(entry.name) else ()
                states[entry.name, site] = ScheduleState(self._schedules.confirmed(entry.name, site), faults)
            symptoms += [schedule_fault(entry.name, names, *key, sorted(plans[key[0]])) for key, names in sites.items()]
        self._status.schedules = states
        return symptoms

    def _faults(self, name: str, site: str, calendar: MarketCalendar, now: float) -> Iterator[tuple[Gate, str]]:
        gate, bid = calendar.gates_around(self._deadlines.due(now))[0], self._schedules.bids.get((name, site))
        if not (bid and bid.frozen and bid.start >= gate.start):
            # A new schedule is owed nothing for a day that has begun, or for a gate from before a replay.
            is_owed = bid is not None or (self._is_live and now < gate.start)
            if is_owed and now > min(gate.time, self._deadlines.deadline(gate.origin) + _PATIENCE):
                yield gate, "missing"
            return
        gate = calendar.gate_for(bid.start)
        is_awaited = self._schedules.confirmed(name, site) is None and now > min(gate.time, bid.issued + _PATIENCE)
        faults = {
            "unconfirmed": self._is_live and (is_awaited or self._schedules.was_withdrawn(name, site)),
            "late": bid.late,
            "stand_in": bid.stand_in,
            "no_weather": bid.weather == "none",
        }
        yield from ((gate, fault) for fault, is_there in faults.items() if is_there)

    def _with_other_plans(self, now: float) -> list[tuple[Schedule, list[str]]]:
        """The bids whose plans have changed since, with the ids of those."""
        journal = self._journal
        if (newest := (journal.plans.last, self._schedules.daily_changes)) != self._compared:
            self._compared, self._unreflected = newest, []
            for bid in journal.schedules.daily_until_after(now):
                if names := unreflected_plans(self._config, journal.plans.overlapping(bid.start, bid.end), bid):
                    self._unreflected.append((bid, names))
        return self._unreflected
