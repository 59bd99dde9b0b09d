"""The `[farm]` and `[[sites]]` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from windcast.config.base import Duration, Name, Section, TimeZone
from windcast.core.records import TOTAL

MAX_LEAD_SECONDS = 72 * 3600
MAX_HORIZON_AT_ANY_STEP = 288
MAX_HORIZONS = 48
MAX_QUANTILES = 99

Target = Literal["power", "wind_speed"]


class FarmConfig(Section):
    name: Name
    step: Duration
    """The farm's interval, from 1min to 1h, aligned to UTC midnight."""
    horizons: tuple[Annotated[int, Field(ge=1, le=MAX_LEAD_SECONDS // 60)], ...] = Field(
        default=(1, 2, 3, 6), min_length=1, max_length=MAX_HORIZONS
    )
    """In steps: up to 72 hours, or up to 288 steps if that is further."""
    unit: Literal["W", "kW", "MW"] = "kW"
    timezone: TimeZone = "UTC"
    """For stamps without an offset."""
    stamp: Literal["start", "end"] = "start"
    """Which edge of its interval an incoming stamp names."""
    sampling: Literal["instant", "interval"] = "instant"
    """instant: readings are averaged over the step. interval: one record per site and step."""
    clock: Literal["wall", "event"] = "wall"
    """event: only the data moves time, as in a replay."""
    grace: Duration = 30.0
    """How long after its end a step's forecast waits for missing records."""
    patience: Duration = Field(default=7200.0, le=7 * 86400)
    """How long after its end a step waits for missing sites before it is learned and scored."""
    out_after: Annotated[Duration, Field(gt=0)] | Literal["never"] = 21600.0
    """A site that is silent this long, while others report, leaves the total until it reports again."""
    quantiles: tuple[Annotated[float, Field(ge=0.001, le=0.999)], ...] = Field(
        default=(0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95), min_length=1, max_length=MAX_QUANTILES
    )
    ramp: float = Field(default=0.1, gt=0, lt=1)
    """A change of power past this share of capacity is a ramp."""
    export_limit: float | None = Field(default=None, gt=0)
    """The most that the grid connection carries, in the farm's unit."""

    @property
    def step_seconds(self) -> int:
        return int(self.step)

    @field_validator("step")
    @classmethod
    def _divides_a_day(cls, step: float) -> float:
        if not 60 <= step <= 3600 or step % 1 or 86400 % step:
            raise ValueError('must be from "1min" to "1h" and divide a day evenly')
        return step

    @field_validator("horizons", "quantiles")
    @classmethod
    def _ascending(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        farthest = max(MAX_LEAD_SECONDS // self.step_seconds, MAX_HORIZON_AT_ANY_STEP)
        if self.horizons[-1] > farthest:
            raise ValueError(f"horizons can be at most {farthest} steps of this length, not {self.horizons[-1]}")
        return self


class SiteConfig(Section):
    name: Name
    capacity: float | None = Field(default=None, gt=0)
    """In the farm's unit. With it the site forecasts power, without it wind speed."""
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    forecast: tuple[Target | Literal["possible_power"], ...] | None = Field(default=None, min_length=1)
    """possible_power is published anyway once the site has reported a limit. Asking for it implies power."""
    cut_out: float = Field(default=25.0, ge=10, le=60)
    """The wind speed in m/s at which the site stops. It is a starting belief, which the data corrects."""
    meter: bool = False
    """The farm's grid meter. It is never added to the turbines, and the total is its forecast."""
    formerly: tuple[Name, ...] = ()
    """Earlier names, whose stored history is this site's."""

    @property
    def targets(self) -> tuple[Target, ...]:
        if self.forecast is None:
            return ("power",) if self.capacity else ("wind_speed",)
        targets: list[Target] = ["power" if signal == "possible_power" else signal for signal in self.forecast]
        return tuple(dict.fromkeys(targets))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name == TOTAL:
            raise ValueError(f'the name "{TOTAL}" is taken by the farm\'s summed power')
        if "power" in self.targets and self.capacity is None:
            raise ValueError(f"site {self.name!r} needs a capacity to forecast power")
        if self.meter and "power" not in self.targets:
            raise ValueError(f"site {self.name!r} is the meter, so it needs a capacity and must forecast power")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError(f"site {self.name!r} needs both latitude and longitude, or neither")
        return self
