"""Fills a draft with what a provisional reading of the files found."""

import re

import numpy as np

from windcast.core.errors import InputError
from windcast.core.plurals import counted
from windcast.core.signals import INPUTS
from windcast.core.times import DAY, iso_time
from windcast.core.units import POWER_UNITS
from windcast.inputs.files import physics, vocabulary
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.headings import NAMED, matches, names_fuel, words_of
from windcast.inputs.files.notes import listed
from windcast.inputs.files.placing import declared_zone
from windcast.inputs.files.readers import Files
from windcast.inputs.files.survey import estimates
from windcast.inputs.files.survey.draft import Draft, Entries, one_or_several
from windcast.inputs.files.survey.site_names import natural_order
from windcast.inputs.files.times.order import ORDER_NAMES
from windcast.inputs.files.units import SHARES

_DAY_OF_2000 = 10957


def power_units(frames: list[Frame]) -> tuple[str | None, bool]:
    """The first unit of power that the tables state, and whether any gives power as a share of capacity."""
    units = [(choice.unit or "").removesuffix("h") for f in frames for signal, choice in f.choices if signal == "power"]
    return next((unit for unit in units if unit in POWER_UNITS), None), not SHARES.isdisjoint(units)


def describe(draft: Draft, files: Files, capacity: float | None, timezone: str | None) -> None:
    _describe_time(draft, files, timezone)
    power_is_given = "power" in draft.columns.values and not draft.columns.remarks.get("power")
    describe_columns(draft.columns, files)
    if not power_is_given:
        _doubt_power(draft, files)
    _describe_sites(draft, files, capacity)
    span = f"from {iso_time(min(files.overview.days) * DAY)[:10]} to {iso_time(max(files.overview.days) * DAY)[:10]}"
    draft.findings.append(f"Found {counted(files.rows, 'record')} of {counted(len(draft.sites), 'site')}, {span}.")


def _describe_time(draft: Draft, files: Files, timezone: str | None) -> None:
    farm, frames, interval = draft.farm, files.frames, files.overview.interval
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
    elif not files.local:
        farm.put("timezone", "UTC", "for stamps without an offset; every stamp in these files has one")
    elif zones and (name := estimates.zone_name(zones[0])):
        farm.put("timezone", name, "as the file says")
    elif name := estimates.changing_zone(files.pieces, files.overview.head["site"][0], frames[0].choices[0][0]):
        farm.guess("timezone", name, "the clocks change as they do there; put the farm's own zone")
    else:
        farm.guess("timezone", "UTC", 'the stamps have no offset; for local time put a name like "Europe/Berlin"')

    if edge := next(filter(None, (frame.stated_edge for frame in frames)), None):
        farm.put("stamp", edge, "as the file says")
    else:
        logger = ", as Campbell loggers do by default" if any(frame.preamble.logger for frame in frames) else ""
        farm.guess("stamp", "start", f'"end" if a stamp names the end of its interval{logger}')

    orders = {frame.date_order for frame in frames if frame.date_order}
    if len(orders) == 1:
        (order,) = orders
        if files.dates_proven:
            draft.files.put("date_order", order, ORDER_NAMES[order])
        else:
            draft.files.guess("date_order", order, f"{ORDER_NAMES[order]} fits best; another order fits too")


def _roles(frame: Frame) -> dict[str, tuple[int, ...]]:
    """The columns that are no signals, by their keys."""
    time, issued = frame.time.columns, frame.issued.columns if frame.issued else ()
    roles = {"issued": issued if len(issued) == 1 else (), "lead": (), "time": time}
    if issued == time[:-1] != ():
        roles |= {"time": (), "lead": time[-1:]}
    elif issued[:-1] == time:
        roles["lead"] = issued[-1:]
    elif frame.has_leads:
        roles["time"] = ()  # The key would say that the stamps are not the issues.
    labels = {role: () if (at := getattr(frame, role)) is None else (at,) for role in ("tag", "value")}
    return roles | {"site": frame.site, "source": frame.source} | labels


def describe_columns(columns: Entries, files: Files) -> None:
    """Adds the keys that are not there yet, and puts all in their usual order."""
    frames = files.frames
    for role in _roles(frames[0]):
        headings = {tuple(frame.table.named(_roles(frame)[role])) for frame in frames} - {()}
        if len(headings) == 1 and role not in columns.values:
            columns.put(role, one_or_several(headings.pop()))
            if role == "time" and len(frames[0].time.columns) == 1 and min(files.overview.days) < _DAY_OF_2000:
                columns.doubt("time", "before 2000; a logger's clock may count from an epoch of its own")
    for signal in INPUTS:
        if not (choices := [choice for frame in frames for own, choice in frame.choices if own == signal]):
            continue
        first = choices[0]
        if signal not in columns.values:
            match = matches(first.candidate.meaning, first.candidate.column.unit, frames[0].is_weather).get(signal)
            doubts = [f"or {first.named_rivals()}" if first.rivals else "", first.doubt]
            if not any(doubts) and (match is None or match.score < NAMED):
                doubts.append("the heading does not spell it out")
            heading = one_or_several(choice.candidate.setting for choice in choices)
            remark = "; ".join(filter(None, [first.unit and f"in {first.unit}", *doubts]))
            (columns.guess if any(doubts) else columns.put)(signal, heading, remark)
        if first.unit and first.unit_guessed:
            _give_unit(columns, signal, first.unit, "the unit is from the size of the values")
    usual = (key for key in (*_roles(frames[0]), *INPUTS) if key in columns.values)
    columns.values = dict.fromkeys(usual) | columns.values


def _doubt_power(draft: Draft, files: Files) -> None:
    """Physics has the last word, whatever the heading says."""
    sites = list(files.overview.by_site("power").values())
    if any(physics.is_solar(records["time"], records["power"]) for records in sites):
        draft.columns.doubt("power", f"it {physics.SOLAR}")
    elif sites and "wind_speed" in files.overview.sites_with:
        scores = [physics.correlation(records["power"], records["wind_speed"]) for records in sites]
        if all(score < physics.UNRELATED for score in scores):
            draft.columns.doubt("power", "it does not follow the wind")


def _give_unit(columns: Entries, signal: str, unit: str, reason: str) -> None:
    entry = columns.values[signal]
    columns.guess(signal, {**(entry if isinstance(entry, dict) else {"column": entry}), "unit": unit}, reason)


def _describe_sites(draft: Draft, files: Files, capacity: float | None) -> None:
    sites, head = list(draft.sites.values()), files.overview.head
    power = {at: own["power"] for at, own in files.overview.by_site("power").items()}
    peaks = {at: estimates.peak(values) for at, values in power.items()}
    highest, table = max(peaks.values(), default=0), files.frames[0].table
    masts = files.overview.sites_with.get("wind_speed", set()) - peaks.keys()
    names = [site.values["name"] for site in sites]
    if not (peaks or masts):
        raise InputError(
            f"{table.label} has no values of power or wind speed in {listed(table.headings, 20)}; "
            "name a column with files.columns.power or files.columns.wind_speed"
        )
    if peaks and len(masts) > max(len(peaks), 2):
        raise InputError(
            f"{listed((names[at] for at in masts), 4)} have wind and no power, and outnumber the sites that produce; "
            "give weather with --weather, or add masts to the draft yourself"
        )
    if peaks:
        _describe_power_unit(draft, files.frames, highest, capacity)
    elif draft.columns.values.get("power"):
        draft.columns.remarks["power"] = "empty in these files"
    positions = {frame.only_site: frame.preamble.position for frame in files.frames}
    for at, site in enumerate(sites):
        del site.values["capacity"]
        if at in peaks and capacity:
            site.put("capacity", capacity)
        elif at in peaks and (0.5 < highest <= 1 or power_units(files.frames)[1]):
            site.guess("capacity", 1, "power looks like a share of capacity")
        elif at in peaks:
            rated = estimates.capacity(power[at], highest)
            site.guess("capacity", rated, f"power peaks at {peaks[at]:.6g}; put the rated power")
        own = head["site"] == at
        if len(peaks) > 2 and not re.search(r"\d", names[at]) and physics.is_copy(head[own], head[~own], "power", 0):
            site.guess("meter", True, "its power is the sum of the others', so it is not added to them")
        if position := positions.get(at):
            site.values.update(latitude=position[0], longitude=position[1])
    kept = sorted(masts | peaks.keys(), key=lambda at: natural_order(names[at]))
    draft.sites = {names[at]: sites[at] for at in kept}
    draft.aliases.values = {label: name for label, name in draft.aliases.values.items() if name in draft.sites}
    if empty := [name for name in names if name not in draft.sites]:
        draft.findings.append(f"Left out, for having no values of power or wind speed: {listed(empty, 20)}.")


def _describe_power_unit(draft: Draft, frames: list[Frame], highest: float, capacity: float | None) -> None:
    """`highest` is in the farm's provisional unit, or as written if the files give none."""
    frame, (stated, shares) = frames[0], power_units(frames)
    if shares:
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
