"""The payload of a plan."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from windcast.config import Config
from windcast.core.records import TOTAL, Plan
from windcast.core.units import POWER_UNITS, conversion
from windcast.inputs.messages.decoded import RefusedError, quoted
from windcast.inputs.messages.stamps import Arrival
from windcast.inputs.messages.values import as_object, parse_json, to_number
from windcast.inputs.plans import BadPlanError, checked_plan

_Stamp = SkipValidation[str | float | None]


class PlanPayload(BaseModel):
    """A known outage or limit. With neither `available` nor `power_limit` it cancels the plan of its id."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    """A newer entry replaces the older one of the same id, whatever its site."""
    start: _Stamp = Field(default=None, alias="from")
    """ISO 8601, or an epoch number."""
    to: _Stamp = None
    """Exclusive. Absent for "until further notice"."""
    available: Annotated[float, Field(ge=0, le=1)] | bool | None = None
    """The share of the site that can run."""
    power_limit: Annotated[float, Field(ge=0)] | None = None
    """In `unit`."""
    unit: Literal["W", "kW", "MW"] | None = None
    """By default, the farm's."""
    issued: _Stamp = None
    """Under the event clock, from when it is known. Under the wall clock it is known from its arrival."""


_KEYS = [field.alias or name for name, field in PlanPayload.model_fields.items()]
_MISTAKEN = {*_KEYS, "start", "end", "until", "stop", "limit", "powerlimit", "availability"}


def read_plan(config: Config, site: str | None, payload: bytes, arrival: Arrival) -> Plan:
    """It is taken whole or not at all. Its `issued` is 0 unless the message has one."""
    fields = as_object(parse_json(payload), "a plan")
    plan_id = str(fields["id"]) if type(fields.get("id")) in (str, int) else ""
    try:
        issued, start, end = (
            None if fields.get(key) is None else arrival.time_of(fields[key]) for key in ("issued", "from", "to")
        )
        values = _value(fields, "available"), _limit(fields, config.farm.unit)
        if fields.get("site", site) not in (site, site or TOTAL):
            raise BadPlanError(f"it names the site {quoted(fields['site'])}, but it is the topic that gives the site")
        unknown = fields.keys() - {*_KEYS, "site"}
        # Other keys are ignored, but a misspelled one must not cancel a plan or make it last for ever.
        if unknown := unknown if values == (None, None) else {key for key in unknown if key.lower() in _MISTAKEN}:
            raise BadPlanError(f"{quoted(min(unknown))} is not one of {', '.join(_KEYS)}")
        return checked_plan(config, issued or 0.0, plan_id, site, (start, end), values)
    except (BadPlanError, RefusedError) as error:
        raise RefusedError("bad_plan", f"the plan {quoted(plan_id)} is refused: {error}") from None


def _limit(fields: dict[str, object], farm_unit: str) -> float | None:
    limit, unit = _value(fields, "power_limit"), fields.get("unit") or farm_unit
    if limit is not None and unit not in POWER_UNITS:
        raise BadPlanError(f"unit is {quoted(unit)}; it must be one of {', '.join(POWER_UNITS)}")
    return None if limit is None else conversion("power", str(unit), farm_unit)(limit)


def _value(fields: dict[str, object], key: str) -> float | None:
    if fields.get(key) is None:
        return None
    if math.isnan(value := to_number(fields[key], flag=key == "available")):
        raise BadPlanError(f"{key} is {quoted(fields[key])}, which is not a number")
    return value
