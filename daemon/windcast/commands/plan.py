"""`windcast plan`."""

import math
import sys
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from windcast.commands.options import ConfigArgument, time_option
from windcast.core.errors import InputError, WindcastError
from windcast.core.spreadsheet import as_csv
from windcast.core.times import iso_time

if TYPE_CHECKING:
    from windcast.config import Config
    from windcast.core.records import Plan


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    config_path: ConfigArgument,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the whole farm.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="When it begins.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="By default, until further notice.")] = None,
    available: Annotated[float | None, typer.Option(metavar="SHARE", help="From 0, an outage, to 1.")] = None,
    power_limit: Annotated[float | None, typer.Option(metavar="POWER", help="In the farm's unit.")] = None,
    plan_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="Replaces the plan of this id; given alone, cancels it.")
    ] = None,
    show: Annotated[bool, typer.Option("--list", help="Show the plans in force, as CSV.")] = False,
) -> None:
    """Publish a known outage or limit to the daemon, or list those in force."""
    from windcast.config import load_config
    from windcast.inputs.plans import BadPlanError, checked_plan
    from windcast.market.plan_book import MAX_PLANS, TOO_MANY
    from windcast.reports.schedule_file import plan_rows
    from windcast.store.folder import require_state

    config = load_config(config_path)
    if show:
        if any(option is not None for option in (site, start, end, available, power_limit, plan_id)):
            raise InputError("--list takes no other options")
        require_state(config.state)
        sys.stdout.buffer.write(as_csv(plan_rows(_in_force(config) or ())))
        return
    if available is None and power_limit is None and (plan_id is None or start or end):
        raise InputError("give --from with --available or --power-limit; or --id alone, to cancel a plan; or --list")
    zone = config.farm.timezone
    first = None if start is None else time_option("--from", start, zone, 0)
    last = None if end is None else time_option("--to", end, zone, 0)
    plan_id = f"{site or 'farm'}-{iso_time(first or 0)}" if plan_id is None else plan_id
    try:
        entry = checked_plan(config, 0.0, plan_id, site, (first, last), (available, power_limit))
    except BadPlanError as error:
        raise InputError(f"the plan is refused: {error}") from None
    standing = _in_force(config)
    earlier = next((one for one in standing or () if one.id == entry.id), None)
    if entry.cancels and earlier:
        entry = entry._replace(site=earlier.site)  # So that it takes the plan's place as the retained message.
    elif entry.cancels and standing is not None:
        print(f"note: the daemon has stored no plan in force with the id {entry.id!r}", file=sys.stderr)
    elif not earlier and len(standing or ()) >= MAX_PLANS:
        raise InputError(f"the plan is refused: {TOO_MANY}")
    _publish(config, entry)
    until = "further notice" if math.isinf(entry.end) else iso_time(entry.end)
    what = "the cancellation of the plan" if entry.cancels else "the plan"
    when = "" if entry.cancels else f" for {entry.site or 'the whole farm'}, from {iso_time(entry.start)} until {until}"
    print(f"{config.farm.name}: published {what} {entry.id!r}{when}")


def _in_force(config: "Config") -> "list[Plan] | None":
    """None if this box has no state."""
    from windcast.store.database import stored_format
    from windcast.store.folder import explained
    from windcast.store.journal import Journal

    if not stored_format(config.state.dir):
        return None
    with explained(config.state), closing(Journal(config, writable=False)) as journal:
        return journal.plans.in_force(time.time() if config.farm.clock == "wall" else journal.events.last.time)


def _publish(config: "Config", entry: "Plan") -> None:
    from windcast.core.topics import Topics
    from windcast.mqtt.schedule_payloads import encode_plan
    from windcast.mqtt.visit import Visit

    topic = Topics(config.mqtt.prefix, config.farm.name).plan(entry.site)
    with Visit(config.mqtt) as visit:
        # Retained, so that it also reaches a daemon that has no session with the broker yet.
        answer = visit.publish(topic, encode_plan(entry, config.farm.unit), retain=True)
    if answer is None or answer.is_failure:
        raise WindcastError(f"the broker did not take the plan on {topic}: {answer or 'it gave no answer'}")
