"""A small simulated farm around one gate: its config, and what its gateway, forecaster and trader send."""

import json
import math
from contextlib import closing
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from tests.faults.network import Input
from windcast.config import Config
from windcast.core.records import Delivery, Reading
from windcast.steps.builder import steps_from
from windcast.store.journal import Journal

ROOT = "windcast/moor"
SITES = ("A", "B")
CAPACITY = 2000
"""Like all power here, in kW whatever the config's unit."""
HOUR = 3600

# Ordinary days, the days before and of each change of the clocks, and gates in the hour that is skipped or repeated.
_GATES = [
    ("UTC", date(2026, 3, 1), "11:00"),
    ("Asia/Kolkata", date(2026, 6, 9), "10:30"),
    ("Europe/Berlin", date(2026, 3, 28), "12:00"),
    ("Europe/Berlin", date(2026, 3, 29), "02:30"),
    ("Europe/Berlin", date(2026, 10, 24), "12:00"),
    ("Europe/Berlin", date(2026, 10, 25), "02:30"),
    ("America/Chicago", date(2026, 10, 31), "23:00"),
]


class Farm:
    def __init__(self, folder, chance):
        self._folder, (self._zone, day, self._gate) = folder, chance.choice(_GATES)
        self.step = chance.choice([300, 600, 600, 3600])
        self._rolling = [{"name": "intraday", "period": "1h", "ahead": "2h"}] * (chance.random() < 0.3)
        self.unit, self.quantiles, self.bid_sites = "kW", [0.1, 0.5, 0.9], ["total"]
        zone = ZoneInfo(self._zone)
        readings = (datetime.combine(day, time.fromisoformat(self._gate), zone).replace(fold=fold) for fold in (0, 1))
        self.gate = min(reading.timestamp() for reading in readings)
        self.day = [datetime.combine(day + timedelta(days), time(), zone).timestamp() for days in (1, 2)]
        """The start and the end of the day that is bid for."""

    @property
    def config(self):
        farm = {"name": "moor", "step": self.step, "sampling": "interval", "grace": 5, "timezone": self._zone}
        farm |= {"unit": self.unit, "horizons": [1, 2], "quantiles": self.quantiles}
        daily = {"name": "day_ahead", "period": "1h", "gate": self._gate, "sites": self.bid_sites}
        sites = [{"name": name, "capacity": self.in_unit(CAPACITY)} for name in SITES]
        tables = {"farm": farm, "sites": sites, "schedules": [daily, *self._rolling], "state": {"dir": self._folder}}
        return Config.model_validate(tables)

    def in_unit(self, power):
        return power / {"kW": 1, "MW": 1000}[self.unit]

    def power(self, site, start):
        return round(1100 + 500 * math.sin(start / 9000) + 90 * math.sin(start / 70 + ord(site)))

    def store_history(self, until, steps=6):
        config, starts = self.config, range(until - steps * self.step, until, self.step)
        readings = [Reading(start, site, {"power": self.power(site, start)}) for start in starts for site in SITES]
        with closing(Journal(config)) as journal:
            for step in steps_from(config, readings):
                journal.history.add(Delivery(step.start + self.step, [step]))
            journal.seal_through(journal.history.last())
            journal.commit()

    def telemetry(self, site, start):
        power = self.power(site, start)
        return _input(f"telemetry/{site}", {"time": start, "power": self.in_unit(power)}, "reading", site, start, power)

    def weather(self, issued, until):
        times = range(int(issued) // HOUR * HOUR - 3 * HOUR, int(until) + 3 * HOUR, 3 * HOUR)
        points = [{"time": time, "wind_speed": round(8 + 2 * math.sin(time / 9000), 1)} for time in times]
        return _input("weather", {"issued": issued, "points": points}, "weather", issued, until)

    def plan(self, name, limit):
        """A limit on the whole farm in some hours of the day that is bid for. None cancels it."""
        terms = {} if limit is None else {"from": self.day[0], "to": self.day[0] + 4 * HOUR}
        terms |= {} if limit is None else {"power_limit": self.in_unit(limit)}
        return _input("plan", {"id": name, **terms}, "plan", name, limit)


def _input(topic, body, *fact):
    return Input(f"{ROOT}/{topic}", json.dumps(body).encode(), fact)
