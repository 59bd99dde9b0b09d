"""The simulated farm's bad days: announced maintenance, a stop that nobody reports, and a storm."""

import itertools
from collections.abc import Iterator

from windcast.core.records import Plan
from windcast.core.times import DAY
from windcast.simulation import DEFAULT_START
from windcast.simulation.incidents import Incident

_HOUR = 3600
_LIVE = DEFAULT_START + 7 * DAY  # the end of the head start
SERVICE = Incident("stop", _LIVE + 7 * _HOUR, 8 * _HOUR, site=2, every=2 * DAY)
INCIDENTS = (
    SERVICE,
    Incident("stop", _LIVE + _HOUR, 5 * _HOUR, site=4, every=3 * DAY),
    Incident("storm", _LIVE + 16 * _HOUR, 14 * _HOUR, every=5 * DAY),
)
_NOTICE = DAY + 12 * _HOUR  # before the gate of the day-ahead schedule that it falls in


def planned_outages() -> Iterator[Plan]:
    for number in itertools.count():
        start = SERVICE.start + number * SERVICE.every
        yield Plan(start - _NOTICE, f"service-{number + 1}", "T3", start, start + SERVICE.seconds, 0.0, None)
