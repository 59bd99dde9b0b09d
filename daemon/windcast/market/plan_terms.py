"""Which plans a daily schedule rests on, in a form that can be stored with it and compared later."""

import zlib
from collections.abc import Iterable

from windcast.config import Config
from windcast.core.records import Plan
from windcast.core.units import conversion
from windcast.market.schedule import Schedule


def plan_terms(config: Config, plans: Iterable[Plan], site: str, start: int, end: int) -> dict[str, int]:
    """By id, a digest of what each plan that concerns this site says about this span. No unit changes it."""
    turbines = {one.name for one in config.sites if not one.meter}
    behind = {name: {name} for name in turbines} | {group.name: set(group.sites) for group in config.groups}
    in_watts, terms = conversion("power", config.farm.unit, "W"), {}
    for plan in plans:
        is_elsewhere = plan.site in behind and behind[plan.site].isdisjoint(behind.get(site, turbines))
        if plan.start < end and plan.end > start and not is_elsewhere:
            limit = -1 if plan.power_limit is None else in_watts(plan.power_limit)
            numbers = (
                max(plan.start, start),
                min(plan.end, end),
                -1 if plan.available is None else plan.available,
                limit,
            )
            terms[plan.id] = zlib.crc32(f"{plan.site} {' '.join(f'{one:.12g}' for one in numbers)}".encode())
    return terms


def unreflected_plans(config: Config, plans: Iterable[Plan], schedule: Schedule) -> list[str]:
    """The ids of those that have come, changed or been cancelled since the schedule was made."""
    if schedule.signal != "power":
        return []
    now = plan_terms(config, plans, schedule.site, schedule.start, schedule.end)
    if (then := schedule.plan_terms) is None:
        return sorted(now.keys() ^ set(schedule.plans))
    return sorted(name for name in now.keys() | then.keys() if now.get(name) != then.get(name))
