"""When each forecast of a weather file was issued, and what time it is for."""

import math
import re
from collections.abc import Callable
from itertools import permutations

import numpy as np

from windcast.config.files import FilesConfig, WeatherColumns
from windcast.core.times import DAY
from windcast.inputs.files import vocabulary
from windcast.inputs.files.headings import matches, words_of
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, quoted
from windcast.inputs.files.tables.table import Sample, Table
from windcast.inputs.files.times.columns import find_time, holds_dates, rough_times, single
from windcast.inputs.files.times.parts import TimeColumns, mostly

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), DAY),
}
_LONGEST_LEAD = 60 * DAY


def find_times(
    table: Table, sample: Sample, settings: FilesConfig, free: list[int], notes: Notes
) -> tuple[TimeColumns, TimeColumns | None]:
    """The time and the issue. Two of issue, lead and time give the third."""
    keys, headings = settings.weather_columns, table.headings
    named = [at for heading in keys.time or () if (at := table.find(heading)) is not None]
    dated = [at for at in free if holds_dates(table, sample, at)]
    issued = table.find(keys.issued) if keys.issued else None
    if issued is None:
        issued = next((at for at in dated if vocabulary.ISSUED & words_of(headings[at]) and at not in named), None)
    lead: int | None
    if len(named) == 2 and named[0] == issued:
        lead, named = named[1], []
    else:
        lead = table.find(keys.lead) if keys.lead else _lead_column(table, sample, free, dated == [issued])
    rest = [at for at in free if at != lead]
    if issued is None and (issued := _issue_by_values(sample, dated, named)) is not None:
        notes.say(table.label, f"column {quoted(headings[issued])} is taken to be the issue (weather_columns.issued)")
    if lead is None or (issued is not None and set(dated) - {issued}):
        time = find_time(table, sample, settings, "weather_columns", [at for at in rest if at != issued], notes)
        return time, None if issued is None else single(sample, issued)
    unnamed = settings.model_copy(update={"weather_columns": WeatherColumns()})
    base = find_time(table, sample, settings if named else unnamed, "weather_columns", rest, notes)
    seconds, columns = lead_reader(headings[lead], table.columns[lead].unit), (*base.columns, lead)
    if base.elapsed:
        return base, None
    if issued is not None or not (named or _is_time_of_lead(table, sample, base.columns[0], lead, seconds)):
        return base._replace(columns=columns, elapsed=seconds), base
    return base, base._replace(columns=columns, elapsed=lambda cell: -seconds(cell))


def looks_ahead(table: Table, sample: Sample) -> bool:
    """Whether a table has times after their issue, or leads that recur, as no measurements have."""
    every = list(range(len(sample)))
    times = {at: rough_times(sample, at) for at in every if holds_dates(table, sample, at)}
    issues = [times[at] for at in times if vocabulary.ISSUED & words_of(table.headings[at])]
    plain = vocabulary.LEAD | vocabulary.FORECAST | _SECONDS.keys()  # A day-ahead price is no lead.
    lead = _lead_column(table, sample, [at for at in every if words_of(table.headings[at]) <= plain], False)
    if lead is not None and len(set(sample[lead])) > 1:
        return bool(issues) or 2 * len(set(sample[lead])) <= len(sample[lead])
    return any((later > issue).mean() > 0.5 for issue in issues for later in times.values())


def _lead_column(table: Table, sample: Sample, free: list[int], needed: bool) -> int | None:
    """Beside an issue and no other date, a plain count of hours is a lead too."""
    words = vocabulary.LEAD | (_SECONDS.keys() - set("smd") if needed else set())
    for among in (vocabulary.LEAD, words):
        for at in (at for at in free if not matches(table.headings[at], "", True)):
            seconds = lead_reader(table.headings[at], "")
            if among & words_of(table.headings[at]) and mostly(sample[at], lambda cell: seconds(cell) >= 0):  # noqa: B023
                return at
    return None


def lead_reader(heading: str, unit: str) -> Callable[[str], float]:
    """Reads 3, "+3h", "f003", "PT3H" or "0 days 03:00:00" as seconds. NaN for anything else."""
    per_number = next((_SECONDS[word] for word in sorted(words_of(f"{heading} {unit}")) if word in _SECONDS), 3600)

    def read(cell: str) -> float:
        text = re.sub(r"(\d+):(\d\d)(?::(\d\d))?$", lambda m: f"{m[1]}h{m[2]}m{m[3] or 0}s", cell.strip().lower())
        text = re.sub(r"^[pf]|[\s+]|(?<![a-z])t|(?<=[pd])t|(?<=[a-z]),", "", text).replace(",", ".")
        if not re.fullmatch(r"(\d+(\.\d+)?([a-z]+|$))+", text):
            return math.nan
        terms = re.findall(r"([\d.]+)([a-z]*)", text)
        total = sum(float(number) * (_SECONDS.get(name, math.nan) if name else per_number) for number, name in terms)
        return total if total <= _LONGEST_LEAD else math.nan

    return read


def _issue_by_values(sample: Sample, dated: list[int], named: list[int]) -> int | None:
    """An issue is shared by many times, or a time by many issues, and none comes before its issue."""
    times = {at: rough_times(sample, at) for at in dated if len(dated) > 1}
    for issue, time in permutations(times, 2):
        leads = times[time] - times[issue]
        pairs = len(set(zip(sample[issue], sample[time], strict=True)))
        shared = 2 * min(len(set(sample[issue])), len(set(sample[time]))) <= pairs
        is_its_date = (times[issue] == times[time] // DAY * DAY).all()
        ahead = not ((leads < 0) | (leads > _LONGEST_LEAD)).any()
        if issue not in named and shared and ahead and not is_its_date:
            return issue
    return None


def _is_time_of_lead(table: Table, sample: Sample, at: int, lead: int, seconds: Callable[[str], float]) -> bool:
    """Whether stamps beside a lead are its end and not its start. Forecasts have fewer issues than times."""
    if vocabulary.VALID & words_of(table.headings[at]):
        return True
    stamps, leads = rough_times(sample, at), np.array(list(map(seconds, sample[lead])))
    as_issues, as_times = len(np.unique(stamps)), len(np.unique(stamps - leads))
    if 2 * min(as_issues, as_times) > max(as_issues, as_times):
        heading, beside = quoted(table.headings[at]), quoted(table.headings[lead])
        roles = {"issued": "when the forecast was made", "time": "the time that it is for"}
        raise AmbiguousError(
            f"{table.label}: beside the lead {beside}, column {heading} may be the issue or the time that is forecast",
            f"under [files.weather_columns], set issued = {heading} or time = {heading}",
            (Option(f"weather_columns.{role}", table.headings[at], meaning) for role, meaning in roles.items()),
        )
    return as_times < as_issues
