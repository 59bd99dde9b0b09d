"""Fills a draft with what a provisional reading of the files found."""

import re
from collections.abc import Iterable

import numpy as np

from windcast.core.errors import InputError
from windcast.core.plurals import counted
from windcast.core.signals import INPUTS
from windcast.core.times import DAY, iso_time
from windcast.core.units import POWER_UNITS
from windcast.inputs.files import physics, vocabulary
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.signals import ColumnChoice
from windcast.inputs.files.conventions import declared_zone
from windcast.inputs.files.headings import NAMED, matches, names_fuel, words_of
from windcast.inputs.files.notes import listed
from windcast.inputs.files.readers import Loaded
from windcast.inputs.files.survey import estimates
from windcast.inputs.files.survey.draft import Draft, Entries, one_or_several
from windcast.inputs.files.survey.questions import unread
from windcast.inputs.files.survey.site_names import natural_order
from windcast.inputs.files.survey.traces import Traces
from windcast.inputs.files.times.order import ORDER_NAMES
from windcast.inputs.files.units import SHARES

_DAY_OF_2000 = 10957


def stated_power_unit(powers: Iterable[ColumnChoice]) -> str | None:
    names = (choice.unit.removesuffix("h") for choice in powers if choice.unit)
    return next((name for name in names if name in POWER_UNITS), None)


def describe(draft: Draft, loaded: Loaded, traces: Traces, capacity: float | None, timezone: str | None) -> None:
    _describe_time(draft, loaded, traces, timezone)
    power_is_given = "power" in draft.columns.values and not draft.columns.remarks.get("power")
    chosen = describe_columns(draft.columns, loaded)
    if not power_is_given:
        _doubt_power(draft, loaded)
    _describe_sites(draft, loaded, chosen.get("power", []), capacity)
    rows, days = loaded.overview.rows, loaded.overview.days
    span = f"from {iso_time(min(days) * DAY)[:10]} to {iso_time(max(days) * DAY)[:10]}"
    draft.findings.append(f"Found {counted(rows, 'record')} of {counted(len(draft.sites), 'site')}, {span}.")


def list_unread(draft: Draft, loaded: Loaded) -> None:
    if rest := {c.column.heading: None for plan in loaded.plans for c in unread(plan.frame, plan.series)}:
        draft.findings.append(f"Not read: {listed(rest, 12)}.")


def _describe_time(draft: Draft, loaded: Loaded, traces: Traces, timezone: str | None) -> None:
    farm, frames = draft.farm, [plan.frame for plan in loaded.plans]
    interval = loaded.overview.interval
    step = estimates.step_for(interval or 600)
    spelled = "1h" if step == 3600 else f"{step // 60}min"
    if interval == step:
        farm.put("step", spelled)
        farm.guess("sampling", "interval", 'one record a step; "instant" if the live feed sends several')
    else:
        farm.guess("step", spelled, f"records are {interval:g} s apart" if interval else "no site has two records")

    zones = [zone for frame in frames if (zone := (declared_zone(frame, frame.time) or ("", None))[1])]
    if timezone:
        farm.put("timezone", timezone)
    elif not loaded.local:
        farm.put("timezone", "UTC", "for stamps without an offset; every stamp in these files has one")
    elif zones and (name := estimates.zone_name(zones[0])):
        farm.put("timezone", name, "as the file says")
    elif name := traces.changing_zone():
        farm.guess("timezone", name, "the clocks change as they do there; put the farm's own zone")
    else:
        farm.guess("timezone", "UTC", 'the stamps have no offset; for local time put a name like "Europe/Berlin"')

    if edge := next(filter(None, (frame.stated_edge for frame in frames)), None):
        farm.put("stamp", edge, "as the file says")
    else:
        logger = ", as Campbell loggers do by default" if any(frame.preamble.logger for frame in frames) else ""
        farm.guess("stamp", "start", f'"end" if a stamp names the end of its interval{logger}')

    orders = set(filter(None, loaded.dates.orders))
    if len(orders) == 1 and "date_order" not in draft.files.values:
        (order,) = orders
        if loaded.dates.proven:
            draft.files.put("date_order", order, ORDER_NAMES[order])
        else:
            draft.files.guess("date_order", order, f"{ORDER_NAMES[order]} fits best; another order fits too")


def _roles(frame: Frame) -> dict[str, tuple[int, ...]]:
    """The columns that are no signals, by their keys."""
    time, issued = frame.time.columns, frame.issued.columns if frame.issued else ()
    roles = {"time": time, "issued": issued if len(issued) == 1 else ()}
    if issued == time[:-1] != ():
        roles |= {"time": (), "lead": time[-1:]}
    elif issued[:-1] == time:
        roles["lead"] = issued[-1:]
    elif frame.has_leads:
        roles["time"] = ()  # The key would say that the stamps are not the issues.
    labels = {role: () if (at := getattr(frame, role)) is None else (at,) for role in ("tag", "value")}
    return roles | {"site": frame.site, "source": frame.source} | labels


def describe_columns(columns: Entries, loaded: Loaded) -> dict[str, list[ColumnChoice]]:
    """Adds the keys that are not there yet, and gives the columns of each signal."""
    frames, chosen = [plan.frame for plan in loaded.plans], dict[str, list[ColumnChoice]]()
    for signal, choice in (item for plan in loaded.plans for one in plan.series for item in one.choices.items()):
        chosen.setdefault(signal, []).append(choice)
    earlier_values, earlier_remarks = dict(columns.values), dict(columns.remarks)
    columns.values.clear()
    for role in ("issued", "lead", "time", "site", "source", "tag", "value"):
        headings = {tuple(frame.table.named(_roles(frame).get(role, ()))) for frame in frames} - {()}
        if len(headings) == 1:
            columns.put(role, one_or_several(headings.pop()))
    if "time" in columns.values and len(frames[0].time.columns) == 1 and min(loaded.overview.days) < _DAY_OF_2000:
        columns.doubt("time", "before 2000; a logger's clock may count from an epoch of its own")
    for signal in INPUTS:
        if choices := chosen.get(signal):
            first = choices[0]
            match = matches(first.candidate.meaning, first.candidate.column.unit, bool(frames[0].issued)).get(signal)
            doubts = [f"or {first.named_rivals()}" if first.rivals else "", first.doubt]
            if not any(doubts) and (match is None or match.score < NAMED):
                doubts.append("the heading does not spell it out")
            heading = one_or_several(choice.candidate.setting for choice in choices)
            remark = "; ".join(filter(None, [first.unit and f"in {first.unit}", *doubts]))
            (columns.guess if any(doubts) else columns.put)(signal, heading, remark)
    columns.values.update(earlier_values)
    columns.remarks.update(dict.fromkeys(earlier_values, "") | earlier_remarks)
    for signal, (first, *_) in chosen.items():
        if first.unit and first.unit_guessed:
            _give_unit(columns, signal, first.unit, "the unit is from the size of the values")
    return chosen


def _doubt_power(draft: Draft, loaded: Loaded) -> None:
    """Physics has the last word, whatever the heading says."""
    sites = list(loaded.overview.by_site("power").values())
    if any(physics.is_solar(records["time"], records["power"]) for records in sites):
        draft.columns.doubt("power", f"it {physics.SOLAR}")
    elif sites and "wind_speed" in loaded.overview.sites_with:
        scores = [physics.correlation(records["power"], records["wind_speed"]) for records in sites]
        if all(score < physics.UNRELATED for score in scores):
            draft.columns.doubt("power", "it does not follow the wind")


def _give_unit(columns: Entries, signal: str, unit: str, reason: str) -> None:
    entry = columns.values[signal]
    columns.guess(signal, {**(entry if isinstance(entry, dict) else {"column": entry}), "unit": unit}, reason)


def _describe_sites(draft: Draft, loaded: Loaded, powers: list[ColumnChoice], capacity: float | None) -> None:
    sites = list(draft.sites.values())
    power = {sites[at].values["name"]: own["power"] for at, own in loaded.overview.by_site("power").items()}
    peaks = {name: estimates.peak(values) for name, values in power.items()}
    if peaks:
        _describe_power_unit(draft, loaded.plans[0].frame, powers, max(peaks.values()), capacity)
    shares = bool(peaks) and (any(choice.unit in SHARES for choice in powers) or 0.5 < max(peaks.values()) <= 1)
    windy = loaded.overview.sites_with.get("wind_speed", ())
    positions = {plan.site: plan.frame.preamble.position for plan in loaded.plans}
    kept, head = [], loaded.overview.head
    for at, site in enumerate(sites):
        name = site.values["name"]
        del site.values["capacity"]
        if name in peaks and capacity:
            site.put("capacity", capacity)
        elif name in peaks and shares:
            site.guess("capacity", 1, "power looks like a share of capacity")
        elif name in peaks:
            rated = estimates.capacity(power[name], max(peaks.values()))
            site.guess("capacity", rated, f"power peaks at {peaks[name]:.6g}; put the rated power")
        own = head["site"] == at
        if len(peaks) > 2 and not re.search(r"\d", name) and physics.is_copy(head[own], head[~own], "power", 0):
            site.guess("meter", True, "its power is the sum of the others', so it is not added to them")
        if position := positions.get(at):
            site.values.update(latitude=position[0], longitude=position[1])
        if name in peaks or at in windy:
            kept.append(site)
    if not kept:
        table = loaded.plans[0].frame.table
        raise InputError(
            f"{table.label} has no values of power or wind speed in {listed(table.headings, 20)}; "
            "name a column with files.columns.power or files.columns.wind_speed"
        )
    if peaks and len(masts := [s.values["name"] for s in kept if "capacity" not in s.values]) > max(len(peaks), 2):
        raise InputError(
            f"{listed(masts, 4)} have wind and no power, and outnumber the sites that produce; "
            "give weather with --weather, or add masts to the draft yourself"
        )
    if empty := [site.values["name"] for site in sites if not any(site is other for other in kept)]:
        draft.findings.append(f"Left out, for having no values of power or wind speed: {listed(empty, 20)}.")
    kept.sort(key=lambda site: natural_order(site.values["name"]))
    draft.sites = {site.values["name"]: site for site in kept}
    draft.aliases.values = {label: name for label, name in draft.aliases.values.items() if name in draft.sites}
    if not peaks and "power" in draft.columns.values:
        draft.columns.put("power", draft.columns.values["power"], "empty in these files")


def _describe_power_unit(
    draft: Draft, frame: Frame, powers: list[ColumnChoice], highest: float, capacity: float | None
) -> None:
    """`highest` is in the farm's provisional unit, or as written if the files give none."""
    stated = stated_power_unit(powers)
    if any(choice.unit in SHARES for choice in powers):
        draft.farm.guess("unit", estimates.power_unit(capacity or 1), "the unit of the capacities")
        return
    # The capacity was typed in the unit that brings the peak nearest to it.
    thousands = round(float(np.log10(capacity / highest)) / 3 - 0.15) if capacity and highest > 0 else 0
    if stated:
        own, unit = stated, _shifted(stated, -thousands)
    else:
        # Grid operators and markets, who list fuels or regions and number periods, count in MW.
        fuels = sum(names_fuel(heading) for heading in frame.table.headings) > 1
        regions = vocabulary.AREA & words_of(" ".join(frame.table.named(frame.site)))
        of_market = not capacity and highest < (200_000 if fuels or regions else 1000 * frame.time.numbered)
        unit = "MW" if of_market else estimates.power_unit(capacity or highest)
        own = _shifted(unit, thousands)
    if stated == unit:
        draft.farm.put("unit", unit)
    else:
        draft.farm.guess("unit", unit, "from the size of the " + ("capacity" if capacity else "values"))
    if not stated and capacity and 0.5 < highest <= 1 and capacity > 5:
        _give_unit(draft.columns, "power", "fraction", "the values look like a share of capacity")
    elif not stated and own != unit:
        _give_unit(draft.columns, "power", own, "the unit is from the size of the values beside the capacity")


def _shifted(unit: str, thousands: int) -> str:
    at = POWER_UNITS.index(unit) + thousands
    return POWER_UNITS[at] if 0 <= at < len(POWER_UNITS) else unit
