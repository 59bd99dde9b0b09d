"""What makes a plan valid, whether it comes from a message, a file or the command line."""

import math

from windcast.config import Config
from windcast.config.base import MAX_NAME_LENGTH
from windcast.core.records import TOTAL, Plan
from windcast.core.times import iso_time


class BadPlanError(ValueError):
    pass


def checked_plan(
    config: Config,
    issued: float,
    plan_id: str,
    site: str | None,
    times: tuple[float | None, float | None],
    values: tuple[float | None, float | None],
) -> Plan:
    """`times` are `from` and `to`, and `values` are `available` and `power_limit`."""
    (start, end), (available, power_limit) = times, values
    if not plan_id or len(plan_id) > 2 * MAX_NAME_LENGTH or not plan_id.isprintable():
        raise BadPlanError(f"a plan needs an id of 1 to {2 * MAX_NAME_LENGTH} printable characters")
    with_power = {
        name: one.name for one in config.sites if "power" in one.targets for name in (*one.formerly, one.name)
    }
    with_power |= {group.name: group.name for group in config.groups}
    if site == TOTAL:
        site = None
    if site is not None and site not in with_power:
        lacks = "does not forecast power" if site in config.site_names else "is not in [[sites]]"
        raise BadPlanError(f"the site {site[:MAX_NAME_LENGTH]!r} {lacks}")
    if not with_power:
        raise BadPlanError("no site of this farm forecasts power")
    site = None if site is None else with_power[site]
    if start is not None and end is not None and end <= start:
        raise BadPlanError(f"its end, {iso_time(end)}, is not after its start, {iso_time(start)}")
    if available is None and power_limit is None:
        return Plan(issued, plan_id, site, 0.0, math.inf, None, None)
    if start is None:
        raise BadPlanError("it has no start: give `from`")
    if available is not None and not 0 <= available <= 1:
        raise BadPlanError(f"available is {available:g}; it must be a share from 0 to 1")
    if power_limit is not None and not 0 <= power_limit < math.inf:
        raise BadPlanError(f"power_limit is {power_limit:g}; it must be 0 or more, in {config.farm.unit}")
    return Plan(issued, plan_id, site, start, math.inf if end is None else end, available, power_limit)
