"""The `[[groups]]` and `[[rules]]` entries."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from windcast.config.base import Name, Section, TimeOfDay, seconds_of_day
from windcast.config.farm import SiteConfig
from windcast.core.records import TOTAL
from windcast.core.topics import topic_level

MAX_GROUPS, MAX_RULES = 100, 100


class GroupConfig(Section):
    """A sum of sites, with intervals of its own. Groups may overlap."""

    name: Name
    sites: tuple[Name, ...] = Field(min_length=1)
    export_limit: float | None = Field(default=None, gt=0)
    """The most that the group's connection carries, in the farm's unit."""


class RuleConfig(Section):
    """A standing outage or limit. It holds while all of its conditions do."""

    model_config = ConfigDict(serialize_by_alias=True)

    name: Name
    sites: tuple[Name, ...] | None = Field(default=None, min_length=1)
    """By default, every turbine."""
    start: TimeOfDay | None = Field(default=None, alias="from")
    """In farm.timezone, such as "22:00"."""
    end: TimeOfDay | None = Field(default=None, alias="to")
    night: bool = False
    """From sunset to sunrise."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = Field(default=None, min_length=1)
    wind_below: float | None = Field(default=None, gt=0)
    """In m/s."""
    temperature_above: float | None = Field(default=None, ge=-60, le=60)
    """In °C."""
    available: float | None = Field(default=None, ge=0, le=1)
    """The share of each site that can run."""
    power_limit: float | None = Field(default=None, ge=0)
    """For each site, in the farm's unit."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.available is None and self.power_limit is None:
            raise ValueError(f"rule {self.name!r} needs available or power_limit")
        if (self.start is None) != (self.end is None):
            raise ValueError(f"rule {self.name!r} needs both from and to, or neither")
        if self.start and self.end and seconds_of_day(self.start) == seconds_of_day(self.end):
            raise ValueError(f"rule {self.name!r} has the same from and to; leave both out for the whole day")
        return self


def check_groups(groups: Sequence[GroupConfig], sites: Sequence[SiteConfig]) -> None:
    taken = {topic_level(name): "a site" for site in sites for name in (site.name, *site.formerly)}
    taken[TOTAL] = "the farm's summed power"
    for group in groups:
        if (level := topic_level(group.name)) in taken:
            raise ValueError(f"group {group.name!r} has the name of {taken[level]}")
        taken[level] = "another group"
        _check_members(f"group {group.name!r}", group.sites, sites)
        if meter := next((site.name for site in sites if site.meter and site.name in group.sites), None):
            raise ValueError(f"group {group.name!r} names {meter!r}, which is the meter and is never added to turbines")


def check_rules(rules: Sequence[RuleConfig], sites: Sequence[SiteConfig]) -> None:
    for number, rule in enumerate(rules):
        if rule.name in (other.name for other in rules[:number]):
            raise ValueError(f"rule {rule.name!r} is listed twice")
        if not any("power" in site.targets for site in sites):
            raise ValueError(f"rule {rule.name!r} needs a site with a capacity that forecasts power")
        _check_members(f"rule {rule.name!r}", rule.sites or (), sites)
        if rule.night and all(site.latitude is None for site in sites):
            raise ValueError(f"rule {rule.name!r} holds at night, so a site needs a latitude and a longitude")


def _check_members(entry: str, names: Sequence[str], sites: Sequence[SiteConfig]) -> None:
    known = {site.name: site for site in sites}
    for number, name in enumerate(names):
        if name not in known:
            raise ValueError(f"{entry} names {name!r}, which is not in [[sites]]")
        if "power" not in known[name].targets:
            raise ValueError(f"{entry} names {name!r}, which forecasts no power")
        if name in names[:number]:
            raise ValueError(f"{entry} names {name!r} twice")
