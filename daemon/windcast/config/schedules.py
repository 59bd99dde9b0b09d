"""The `[[schedules]]` entries."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from windcast.config.base import ConfigPath, Duration, Name, Section, TimeOfDay, seconds_of_day
from windcast.config.farm import FarmConfig, SiteConfig
from windcast.core.records import TOTAL
from windcast.core.topics import topic_level

MAX_SCHEDULES = 8
GATE_MARGIN = 10.0
"""Seconds that a daily schedule is given to reach the broker before its gate."""

_HOUR = 3600
_RAREST = 1e-6
_TO_NEXT_DAYS_END = 50 * _HOUR  # from midnight, with room for a change of the clocks


class CostsConfig(Section):
    """What an imbalance costs, in any currency."""

    short: float = Field(gt=0, le=1e9)
    """For each MWh by which the delivery is below the bid."""
    long: float = Field(gt=0, le=1e9)
    """For each MWh by which it is above."""

    @property
    def level(self) -> float:
        """Of the quantile whose expected cost is the lowest."""
        return round(min(max(self.long / (self.short + self.long), _RAREST), 1 - _RAREST), 9)


class ScheduleConfig(Section):
    """Mean power and energy over market periods. It has either `ahead` or `gate`."""

    name: Name
    period: Duration = 900.0
    """The market's period, from 5min to 1h, aligned to the hours of farm.timezone."""
    ahead: Annotated[Duration, Field(gt=0, le=72 * _HOUR)] | None = None
    """A rolling schedule: issued at every step, for this long ahead, up to 72h."""
    gate: TimeOfDay | None = None
    """A daily schedule: issued by this time, such as "11:00" in farm.timezone, for the next local day, and frozen."""
    sites: tuple[Name, ...] = Field(default=(TOTAL,), min_length=1)
    bands: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(default=(), max_length=10)
    """Score the share of periods whose error is within each of these shares of capacity."""
    signal: Literal["power", "possible_power"] = "power"
    """possible_power is what the wind allows, without stops, limits and plans."""
    costs: CostsConfig | None = None
    """Give each period the bid with the lowest expected cost, and score the costs."""
    folder: ConfigPath | None = None
    """The daemon also writes each daily schedule there, as CSV in local time."""

    @property
    def cost_pair(self) -> list[float] | None:
        """Short and long, as a schedule keeps them."""
        return [self.costs.short, self.costs.long] if self.costs else None

    @property
    def gate_seconds(self) -> int:
        """After midnight, by the local clock."""
        return seconds_of_day(self.gate or "0:0")

    def reach_steps(self, farm: FarmConfig) -> int:
        """The most steps from an origin to the one in which its schedule ends."""
        if self.ahead is not None:
            return math.ceil((math.ceil(self.ahead / self.period) + 1) * self.period / farm.step)
        return math.ceil((_TO_NEXT_DAYS_END - self.gate_seconds + farm.grace + GATE_MARGIN) / farm.step) + 1

    @field_validator("period")
    @classmethod
    def _divides_an_hour(cls, period: float) -> float:
        if not 300 <= period <= _HOUR or period % 60 or _HOUR % period:
            raise ValueError('must be whole minutes from "5min" to "1h" that divide an hour evenly')
        return period

    @field_validator("sites", "bands")
    @classmethod
    def _once_each(cls, values: tuple[object, ...]) -> tuple[object, ...]:
        return tuple(dict.fromkeys(values))

    @model_validator(mode="after")
    def _rolling_or_daily(self) -> Self:
        if (self.ahead is None) == (self.gate is None):
            raise ValueError(f"schedule {self.name!r} needs either ahead, to roll, or gate, to be daily")
        if self.folder is not None and self.gate is None:
            raise ValueError(f"schedule {self.name!r} is rolling, and only a daily one is written to a folder")
        return self


def check_schedules(schedules: Sequence[ScheduleConfig], sites: Sequence[SiteConfig], sums: Sequence[str]) -> None:
    with_power = {site.name for site in sites if "power" in site.targets}
    seen: set[str] = set()
    for schedule in schedules:
        if (level := topic_level(schedule.name)) in seen:
            raise ValueError(f"schedule {schedule.name!r} is listed twice")
        seen.add(level)
        if not with_power:
            raise ValueError(f"schedule {schedule.name!r} needs a site with a capacity that forecasts power")
        if unknown := [site for site in schedule.sites if site not in sums and site not in with_power]:
            raise ValueError(
                f"schedule {schedule.name!r} names {unknown[0]!r}, which is no group, and no site that forecasts power"
            )
