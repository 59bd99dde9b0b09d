"""The payloads of schedules, and of the plans that `windcast plan` and `replay` send."""

import math
from typing import Literal

from pydantic import AwareDatetime, Field
from pydantic_core import to_json

from windcast.core.records import TOTAL, Plan
from windcast.core.times import iso_time
from windcast.market.schedule import Schedule
from windcast.mqtt.payloads import Payload


class PeriodPayload(Payload):
    """One market period."""

    start: AwareDatetime
    end: AwareDatetime
    point: float
    """Mean power, in `unit`."""
    energy: float
    """In `unit` times hours."""
    quantiles: dict[str, float]
    """Of the mean power, by level, such as "0.05". They never cross."""
    stop_chance: float | None = Field(default=None, ge=0, le=1)
    """That the site stands although there is wind, or a sum's expected share. Absent until the model is ready."""
    bid: float | None = None
    """With `costs`: the mean power to bid, in `unit`. It is the quantile at long / (short + long)."""


class EnergyPayload(Payload):
    """The whole span's energy, in `unit` times hours."""

    point: float
    quantiles: dict[str, float]
    """Narrower than the sums of the periods' quantiles, as the errors partly cancel."""


class SchedulePayload(Payload):
    """One site's power and energy over market periods. Retained."""

    version: Literal[1] = Field(alias="schema")
    farm: str
    name: str
    site: str
    signal: Literal["power", "possible_power"] = "power"
    unit: Literal["W", "kW", "MW"]
    origin: AwareDatetime
    """The start of the step that it was forecast from."""
    issued: AwareDatetime
    """When it was made, by the farm's clock."""
    late: bool
    """A daily schedule that the broker had not confirmed by its gate. It is not scored."""
    revision: int = Field(default=0, ge=0)
    """Counts from 0, for a daily schedule's day or a rolling schedule's origin."""
    status: Literal["ok", "warming_up", "imputed", "stale"]
    """That of the site's forecast from the same origin."""
    data_age_seconds: int | None
    """From the end of the site's newest measured step to the end of the origin; null if it has none."""
    weather: Literal["ok", "partial", "none"]
    """Whether a weather forecast guided all of the periods, some, or none."""
    plans: list[str]
    """The ids of the plans that cap it."""
    estimated_share: float | None = Field(default=None, ge=0, le=1)
    """For `total` or a group: the share of the counted capacity whose value at the origin was estimated."""
    sites_out: list[str] | None = None
    """For `total` or a group: the sites that are left out, as they have long been silent."""
    periods: list[PeriodPayload]
    energy: EnergyPayload


def encode_schedule(farm: str, schedule: Schedule) -> bytes:
    levels, times = [str(level) for level in schedule.levels], [iso_time(edge) for edge in schedule.edges.tolist()]
    numbers = schedule.point.tolist(), schedule.energies.tolist(), schedule.quantiles.tolist()
    labels = ("late", "revision", "status", "data_age_seconds", "weather", "plans")
    of_sum = ("estimated_share", "sites_out") if schedule.site == TOTAL or schedule.is_group else ()
    body = {"schema": 1, "farm": farm, "name": schedule.name, "site": schedule.site, "unit": schedule.unit}
    body |= {"signal": schedule.signal, "origin": iso_time(schedule.origin), "issued": iso_time(schedule.issued)}
    body |= {key: getattr(schedule, key) for key in (*labels, *of_sum)}
    body["periods"] = periods = [
        {"start": start, "end": end, "point": point, "energy": energy, "quantiles": dict(zip(levels, row, strict=True))}
        for start, end, point, energy, row in zip(times[:-1], times[1:], *numbers, strict=True)
    ]
    for key, values in (("stop_chance", schedule.stop_chance), ("bid", schedule.bid)):
        if values is not None:
            for period, value in zip(periods, values.tolist(), strict=True):
                period[key] = value
    quantiles = dict(zip(levels, schedule.energy_quantiles.tolist(), strict=True))
    return to_json(body | {"energy": {"point": schedule.energy, "quantiles": quantiles}})


def encode_plan(plan: Plan, unit: str | None = None) -> bytes:
    """With the `unit` of its limit, it means the same whatever the farm's unit is when it is read."""
    times = {"issued": plan.issued or math.inf} | ({} if plan.cancels else {"from": plan.start, "to": plan.end})
    stamps = {key: time if time % 1 else iso_time(time) for key, time in times.items() if math.isfinite(time)}
    values = {key: value for key in ("available", "power_limit") if (value := getattr(plan, key)) is not None}
    named = {"unit": unit} if unit and plan.power_limit is not None else {}
    return to_json({"id": plan.id, **stamps, **values, **named})
