"""The two ways to tell the time. Neither reads a real clock: the loop does, and passes the times in."""

import math
import time
from typing import Any, NamedTuple

from windcast.config import Config
from windcast.core.times import BEFORE_ALL, DAY
from windcast.steps.collector import NEAR

LONGEST_DRAIN = 60.0
"""Seconds for which messages can hold the deadlines back without gaining on the clock."""

_STALL = 5.0


class Now(NamedTuple):
    wall: float
    monotonic: float


def system_clock() -> Now:
    return Now(time.time(), time.monotonic())


class EventClock:
    """The newest believable stamp, less the lead that it has over most sites.

    It leaps a gap only once an unbroken run of readings agrees on the far side.
    """

    def __init__(self, config: Config) -> None:
        self._seconds, self._sites = config.farm.step_seconds, len(config.sites)
        self.time = self._newest = -math.inf
        self._number = BEFORE_ALL
        self._witnesses: dict[int, set[str]] = {}
        self._lags: dict[str, tuple[int, int]] = {}
        """Each site's newest step, and how many steps the farm's newest was ahead when that came."""
        self._lead = 0

    def horizon(self, sealed: int) -> int:
        """The last step that is not early."""
        return max(self._number, sealed) + NEAR

    def believes(self, number: int, site: str, time: float, sealed: int, wall: float) -> bool:
        """Take a new reading of step `number`, which was complete at `time`. False if it is early."""
        if sealed == BEFORE_ALL and number < self._number - NEAR:
            # The very first stamp was taken on trust, and has nothing else to speak for it.
            self.time = self._newest = -math.inf
            self._lags.clear()
        if number > self.horizon(sealed) and not self._leaps(number, site, time, sealed, wall):
            return False
        self._witnesses.clear()
        if time > self._newest:
            if number != self._number:
                self._lead = self._usual_lag(number)
            self._newest, self._number = time, number
            self.time = max(self.time, time - self._lead * self._seconds)
        if number > self._lags.get(site, (BEFORE_ALL,))[0]:
            self._lags[site] = number, self._number - number
        return True

    def get_state(self) -> dict[str, Any]:
        witnesses = [[number, sorted(sites)] for number, sites in self._witnesses.items()]
        times = {"time": self.time, "newest": self._newest, "number": self._number}
        return times | {"witnesses": witnesses, "lags": self._lags, "lead": self._lead}

    def set_state(self, state: dict[str, Any]) -> None:
        self.time, self._newest, self._number = state["time"], state["newest"], state["number"]
        self._witnesses = {number: set(sites) for number, sites in state["witnesses"]}
        self._lags = {site: (number, lag) for site, (number, lag) in state["lags"].items()}
        self._lead = state["lead"]

    def _usual_lag(self, number: int) -> int:
        """The median over the sites that still report, so that one fast clock does not make the others late."""
        lags = sorted(lag for newest, lag in self._lags.values() if newest + lag >= number - NEAR and lag <= NEAR)
        return lags[len(lags) // 2] if lags else 0

    def _leaps(self, number: int, site: str, time: float, sealed: int, wall: float) -> bool:
        plausible = time <= max(wall, self._newest) + DAY
        if plausible and self._number == sealed == BEFORE_ALL:
            return True
        reach = DAY // self._seconds
        self._witnesses = {other: sites for other, sites in self._witnesses.items() if abs(other - number) <= reach}
        sites = self._witnesses.setdefault(number, set())
        sites.add(site)
        if plausible and len(sites) == self._sites > 1:
            return True
        majority = 2 * len(set().union(*self._witnesses.values())) > self._sites
        return len(self._witnesses) >= (2 if plausible else 3) * (1 if majority else 3)


class WallClock:
    """Deadlines by the wall clock. They wait while the broker's queue drains, after a connection or a stall."""

    def __init__(self, config: Config, now: Now) -> None:
        self._seconds = config.farm.step_seconds
        self._settle = min(max(config.farm.grace, 2.0), 5.0)
        self.resume(now)

    def resume(self, now: Now) -> None:
        """Begin to listen again. Whatever was sent meanwhile comes first."""
        self._resumed, self._draining_until = now.wall, now.monotonic + LONGEST_DRAIN
        self._quiet_at, self._ticked = now.monotonic + self._settle, now.monotonic
        self._least_delay = math.inf
        self.current = int(now.wall // self._seconds)

    def horizon(self, sealed: int) -> int:
        return max(self.current, sealed) + NEAR

    def notice_message(self, now: Now) -> None:
        """Until a live reading shows that the broker's queue is empty, any message may have a backlog behind it."""
        if now.monotonic < self._draining_until:
            self._quiet_at = now.monotonic + self._settle

    def hear(self, time: float, now: Now) -> None:
        """Take a new reading that was complete at `time`."""
        if now.monotonic >= self._draining_until:
            return
        if self._resumed <= time <= now.wall + self._settle:
            self._draining_until = -math.inf
        # A backlog gains on the clock. A feed that merely lags does not, and must not hold the deadlines for ever.
        elif 0 < now.wall - time < self._least_delay - self._settle:
            self._least_delay, self._draining_until = now.wall - time, now.monotonic + LONGEST_DRAIN

    def tick(self, now: Now) -> bool:
        """Move the clock, and say whether deadlines may fire."""
        if now.monotonic - self._ticked > _STALL:
            self.resume(now)
        self._ticked, self.current = now.monotonic, int(now.wall // self._seconds)
        if now.monotonic < self._quiet_at:
            return False
        self._draining_until = -math.inf
        return True
