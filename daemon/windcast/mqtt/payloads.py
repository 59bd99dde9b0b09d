"""The payloads that the daemon publishes: models that describe them, and an encoder that is quick."""

import json
import math
from collections.abc import Iterable
from operator import itemgetter
from typing import Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, RootModel
from pydantic_core import to_json

from windcast.config import Config
from windcast.core.records import Problem
from windcast.core.times import iso_time
from windcast.core.topics import Topics
from windcast.engine.forecasts import STATES, STATUSES, WEATHER_STATES, Forecasts, Issue, Series
from windcast.engine.rows import SeriesRows
from windcast.scoring.intervals import central_intervals

ONLINE = b'{"state": "online"}'
OFFLINE = b'{"state": "offline"}'

_CHANCES = ("ramp_up", "ramp_down", "stop_chance")  # A series has the first so many.


class Payload(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)


class StatusPayload(Payload):
    """Whether the daemon is subscribed. Retained; `offline` is also its last will."""

    state: Literal["online", "offline"]


class HorizonPayload(Payload):
    """The forecast for one step."""

    horizon: int = Field(ge=1)
    """Steps after the origin."""
    time: AwareDatetime
    """The start of the step."""
    point: float
    """The mean."""
    quantiles: dict[str, float]
    """By level, such as "0.05". They never cross."""
    intervals: dict[str, tuple[float, float]]
    """Central intervals by their percentage, for each symmetric pair of quantiles."""
    ramp_up: float | None = Field(default=None, ge=0, le=1)
    """The chance that power is above the origin's by more than the farm's `ramp`. Absent for wind speed."""
    ramp_down: float | None = Field(default=None, ge=0, le=1)
    """The same for a fall."""
    stop_chance: float | None = Field(default=None, ge=0, le=1)
    """For power: the chance that the site stands although there is wind. For a sum, the expected share."""


class ForecastPayload(Payload):
    """One site's forecast of one signal, from one origin. Retained, unless it is late."""

    version: Literal[1] = Field(alias="schema")
    farm: str
    site: str
    """`total` is the farm's power: its grid meter's, or else its sites' sum. A group's name is its sum."""
    signal: Literal["power", "possible_power", "wind_speed"]
    unit: Literal["W", "kW", "MW", "m/s"]
    origin: AwareDatetime
    """The start of the last step that the forecast has seen."""
    issued: AwareDatetime
    """When the forecast was made, by the daemon's clock."""
    step_seconds: int
    status: Literal["ok", "warming_up", "imputed", "stale"]
    """imputed: the site's value at the origin was estimated. stale: it has had none for over 12 steps."""
    shift: Literal["day", "night"]
    revision: int = Field(default=0, ge=0)
    """0, then one more each time that this origin is issued again with more data."""
    late: bool = False
    """A newer origin was already due. Such a message is not retained, and never scored."""
    data_age_seconds: int | None = None
    """From the end of the site's newest measured step to the end of the origin; null if it has none."""
    weather: Literal["ok", "partial", "none"] = "none"
    """partial: the weather forecast ends before the last horizon."""
    estimated_share: float | None = Field(default=None, ge=0, le=1)
    """For `total` and groups: the share of the counted capacity whose value at the origin was estimated."""
    sites_out: list[str] | None = None
    """For `total` and groups: the sites that are left out, as they have long been silent."""
    sites_stopped: list[str] | None = None
    """For `total` and groups: the counted sites whose state is `stopped` or `storm`."""
    state: Literal["running", "stopped", "storm", "derated", "icing", "limited"] | None = None
    """What a site does at the origin. Like the other keys on stops, absent until the model is ready."""
    state_since: AwareDatetime | None = None
    horizons: list[HorizonPayload]


class ProblemPayload(Payload):
    kind: str
    site: str | None
    """null if it concerns the whole farm."""
    since: AwareDatetime
    message: str
    """What is wrong, and what to do."""


class ProblemsPayload(RootModel[list[ProblemPayload]]):
    """All that is wrong right now. Retained."""


def encode_problems(problems: Iterable[Problem]) -> bytes:
    return json.dumps([problem._asdict() | {"since": iso_time(problem.since)} for problem in problems]).encode()


class ForecastEncoder:
    """Fills a template, as building a model for each site would take longer than the forecast."""

    def __init__(self, config: Config) -> None:
        farm = self._farm = config.farm
        self._rows = SeriesRows(config)
        topics, series = Topics(config.mqtt.prefix, farm.name), self._rows.series
        self._topics = [topics.forecast(one.site, one.signal) for one in series]
        self._heads = [self._head(one) for one in series]
        intervals = central_intervals(farm.quantiles)
        quantiles = ",".join(f'"{level}":%s' for level in farm.quantiles)
        bounds = ",".join(f'"{interval.name}":[%s,%s]' for interval in intervals)
        self._numbers = f'"point":%s,"quantiles":{{{quantiles}}},"intervals":{{{bounds}}}'
        levels = len(farm.quantiles)
        plain = [*range(1 + levels), *(1 + end for interval in intervals for end in (interval.lower, interval.upper))]
        width = 1 + levels + len(_CHANCES)
        self._pick = [
            itemgetter(*(row * width + column for row in range(len(farm.horizons)) for column in columns))
            for columns in ([*plain, *range(1 + levels, 1 + levels + count)] for count in range(len(_CHANCES) + 1))
        ]

    def encode(self, issue: Issue) -> list[tuple[str, bytes]]:
        """A topic and payload for each issued series. One with a number that is not finite is left out."""
        forecasts = issue.forecasts
        numbers = np.concatenate(
            [forecasts.point[..., None], forecasts.quantiles, forecasts.ramps, forecasts.stop_chance[..., None]], axis=2
        )
        finite = np.isfinite(numbers)
        rows = np.flatnonzero(forecasts.issued & finite[..., : -len(_CHANCES)].all(axis=(1, 2))).tolist()
        chances = finite[..., -len(_CHANCES) :].all(axis=1).cumprod(axis=1).sum(axis=1).tolist()
        templates = {count: self._template(issue, count) for count in set(chances)}
        statuses = forecasts.status.tolist()
        lists = numbers.reshape(len(numbers), -1).tolist()
        ages = [b"null" if math.isnan(age) else b"%d" % age for age in (forecasts.age * self._farm.step).tolist()]
        messages = []
        for row in rows:
            spelled = self._pick[chances[row]](to_json(lists[row])[1:-1].split(b","))
            extra = self._of_sum(forecasts, row) if self._rows.is_sum[row] else _of_site(forecasts, row)
            tail = templates[chances[row]] % (STATUSES[statuses[row]].encode(), ages[row], extra, *spelled)
            messages.append((self._topics[row], self._heads[row] + tail))
        return messages

    def _head(self, series: Series) -> bytes:
        head = {"schema": 1, "farm": self._farm.name, "site": series.site, "signal": series.signal, "unit": series.unit}
        return json.dumps(head, separators=(",", ":"))[:-1].encode()

    def _of_sum(self, forecasts: Forecasts, row: int) -> bytes:
        rows = self._rows
        keys = {"estimated_share": rows.estimated_share(forecasts, row), "sites_out": rows.sites_out(forecasts, row)}
        if not math.isnan(forecasts.state_since[0]):
            keys["sites_stopped"] = rows.sites_stopped(forecasts, row)
        return json.dumps(keys, separators=(",", ":"))[1:-1].encode() + b","

    def _template(self, issue: Issue, chances: int) -> bytes:
        forecasts, issued, late, revision = issue
        step, origin = self._farm.step_seconds, forecasts.origin
        numbers = self._numbers + "".join(f',"{key}":%s' for key in _CHANCES[:chances])
        horizons = ",".join(
            f'{{"horizon":{horizon},"time":"{iso_time(origin + horizon * step)}",{numbers}}}'
            for horizon in self._farm.horizons
        )
        return (
            f',"origin":"{iso_time(origin)}","issued":"{iso_time(issued)}","step_seconds":{step},"status":"%s",'
            f'"shift":"{"day" if forecasts.day else "night"}","revision":{revision},"late":{json.dumps(late)},'
            f'"data_age_seconds":%s,"weather":"{WEATHER_STATES[forecasts.weather]}",%s"horizons":[{horizons}]}}'
        ).encode()


def _of_site(forecasts: Forecasts, row: int) -> bytes:
    if math.isnan(since := forecasts.state_since.item(row)):
        return b""
    return f'"state":"{STATES[forecasts.state[row]]}","state_since":"{iso_time(since)}",'.encode()
