"""The whole config."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from windcast.config.base import Section
from windcast.config.farm import FarmConfig, SiteConfig
from windcast.config.files import FilesConfig
from windcast.config.http import HttpConfig
from windcast.config.inputs import InputConfig, check_inputs
from windcast.config.model import ModelConfig
from windcast.config.mqtt import MqttConfig
from windcast.config.plant import MAX_GROUPS, MAX_RULES, GroupConfig, RuleConfig, check_groups, check_rules
from windcast.config.schedules import MAX_SCHEDULES, ScheduleConfig, check_schedules
from windcast.config.state import StateConfig
from windcast.config.weather import WeatherConfig, check_weather_entries
from windcast.core.records import TOTAL
from windcast.core.topics import Topics, topic_level

MAX_SITES = 2000


class Config(Section):
    """One farm: one clock and one model."""

    farm: FarmConfig
    sites: tuple[SiteConfig, ...] = Field(min_length=1, max_length=MAX_SITES)
    # Defaults pass through validation so that their paths are resolved too.
    mqtt: MqttConfig = Field(default_factory=dict, validate_default=True)
    state: StateConfig = Field(default_factory=dict, validate_default=True)
    http: HttpConfig = HttpConfig()
    model: ModelConfig = ModelConfig()
    files: FilesConfig = FilesConfig()
    inputs: tuple[InputConfig, ...] = ()
    weather: tuple[WeatherConfig, ...] = ()
    schedules: tuple[ScheduleConfig, ...] = Field(default=(), max_length=MAX_SCHEDULES)
    groups: tuple[GroupConfig, ...] = Field(default=(), max_length=MAX_GROUPS)
    rules: tuple[RuleConfig, ...] = Field(default=(), max_length=MAX_RULES)

    @property
    def site_names(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.sites)

    @property
    def sum_names(self) -> tuple[str, ...]:
        """The total and then each group."""
        return TOTAL, *(group.name for group in self.groups)

    @property
    def reach_steps(self) -> int:
        """How far ahead the schedules need a forecast for every step."""
        return max((schedule.reach_steps(self.farm) for schedule in self.schedules), default=0)

    @field_validator("sites")
    @classmethod
    def _distinct(cls, sites: tuple[SiteConfig, ...]) -> tuple[SiteConfig, ...]:
        seen: set[str] = set()
        for site in sites:
            for name in (site.name, *site.formerly):
                if (level := topic_level(name)) in seen:
                    raise ValueError(f"site {name!r} is listed twice, as a name or under formerly")
                seen.add(level)
        if len(meters := [site.name for site in sites if site.meter]) > 1:
            raise ValueError(f"{meters[0]!r} and {meters[1]!r} are both the meter; a farm has one at most")
        return sites

    @model_validator(mode="after")
    def _inputs_fit(self) -> Self:
        check_inputs(self.inputs, self.site_names, Topics(self.mqtt.prefix, self.farm.name).root)
        return self

    @model_validator(mode="after")
    def _weather_fits(self) -> Self:
        check_weather_entries(self.weather, self.sites)
        return self

    @model_validator(mode="after")
    def _schedules_fit(self) -> Self:
        check_schedules(self.schedules, self.sites, self.sum_names)
        return self

    @model_validator(mode="after")
    def _plant_fits(self) -> Self:
        check_groups(self.groups, self.sites)
        check_rules(self.rules, self.sites)
        return self

    @model_validator(mode="after")
    def _file_sites_exist(self) -> Self:
        if unknown := sorted(set(self.files.sites.values()) - set(self.site_names)):
            raise ValueError(f"files.sites maps a name to {unknown[0]!r}, which is not in [[sites]]")
        return self
