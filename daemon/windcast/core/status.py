"""What the service tells the monitor about itself."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from windcast.core.records import Problem


class RejectedMessage(NamedTuple):
    time: float
    topic: str
    reason: str
    detail: str
    excerpt: str


SCHEDULE_FAULTS = ("missing", "unconfirmed", "late", "stand_in", "no_weather", "plan", "folder")


class ScheduleState(NamedTuple):
    """Of a daily schedule for one site."""

    confirmed: float | None
    """When the broker confirmed its latest revision."""
    faults: tuple[str, ...]
    """Of `SCHEDULE_FAULTS`."""


@dataclass
class ServiceStatus:
    """Written by the service's thread only. Readers on other threads copy a container before they iterate it."""

    connected: bool = False
    """Connected to the broker and subscribed."""
    problem: str | None = "starting"
    """Why the daemon is not ready, or None when it is."""
    heartbeat: float = 0.0
    """`time.monotonic()` when the service loop last went round."""
    storage_ok: bool = True
    state_bytes: float = math.nan
    disk_free_bytes: float = math.nan
    inbox: int = 0
    outbox: int = 0
    connects: int = 0
    received: int = 0
    published: int = 0
    readings: Counter[str] = field(default_factory=Counter)
    """By outcome: accepted, repeated, late."""
    rejected: Counter[str] = field(default_factory=Counter)
    """By reason, from a fixed set."""
    recoveries: Counter[str] = field(default_factory=Counter)
    """By kind: older_snapshot, relearned."""
    last_reading: dict[str, float] = field(default_factory=dict)
    """Wall time at which each configured site was last heard."""
    allowed_silence: dict[str, float] = field(default_factory=dict)
    """Seconds for which each site may be silent before that is a problem."""
    delays: dict[str, float] = field(default_factory=dict)
    """Seconds from each site's freshest recent reading to its arrival."""
    weather_reach: dict[str, float] = field(default_factory=dict)
    """Seconds from the origin to the last step that each source covers."""
    outvoted: int = 0
    """Impossible values that were left out of a step's mean."""
    schedules: dict[tuple[str, str], ScheduleState] = field(default_factory=dict)
    """By name and site."""
    problems: tuple[Problem, ...] = ()
    latest_rejected: deque[RejectedMessage] = field(default_factory=lambda: deque(maxlen=100))
