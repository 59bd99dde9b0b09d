"""Which columns hold a table's times."""

import re
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from windcast.config.files import FilesConfig
from windcast.core.errors import InputError
from windcast.core.times import DAY
from windcast.inputs.files import vocabulary
from windcast.inputs.files.headings import is_recognised, names_time, words_of
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, listed, quoted
from windcast.inputs.files.tables.table import Sample, Table
from windcast.inputs.files.times.parts import TimeColumns, joined, mostly, names_zone, numbering, period_of, whole
from windcast.inputs.files.times.stamps import ORDERS, is_clock, is_compact, looks_like_time, read_stamp, wrong_year
from windcast.inputs.files.words import key

_TIGHT_SPAN = re.compile(r"(?<![\d:])(\d\d?:\d\d)-(\d\d?:\d\d)")


def holds_dates(table: Table, sample: Sample, at: int) -> bool:
    heading = table.columns[at].heading
    if names_time(heading) or vocabulary.ISSUED & words_of(heading):
        compact = single(sample, at).compact
        return mostly(sample[at], lambda cell: any(read_stamp(cell, order, compact) for order in ORDERS))
    return mostly(sample[at], lambda cell: (looks_like_time(cell) and not is_clock(cell)) or is_compact(cell))


def rough_times(sample: Sample, at: int) -> NDArray[np.float64]:
    """A column's stamps in any zone, and in the order of day and month that keeps them closest together."""
    compact, cells = single(sample, at).compact, sample[at]
    found = [np.array([(read_stamp(cell, order, compact) or [np.nan])[0] for cell in cells]) for order in ORDERS]
    return min(found, key=lambda times: (np.isnan(times).sum(), np.nansum(abs(np.diff(times)))))


def single(sample: Sample, at: int) -> TimeColumns:
    digits = [cell for cell in sample[at] if cell.isdigit()]
    return TimeColumns((at,), compact=10 * sum(map(is_compact, digits)) >= 9 * len(digits))


def find_time(
    table: Table, sample: Sample, settings: FilesConfig, section: str, free: list[int], notes: Notes
) -> TimeColumns:
    """`section` of the settings may name it, and `free` are the columns that have no other role."""
    named = getattr(settings, section).time
    columns = [at for heading in named or () if (at := table.find(heading)) is not None]
    if not named or len(columns) < len(named):
        columns = _recognise(table, sample, settings, free, section)
        columns += islice((at for at in free if names_zone(table, sample, at)), _lacks_offset(sample, columns))
        if named and key(table.headings[columns[0]]) != "time":
            found = listed(table.headings[at] for at in columns)
            notes.say(table.label, f"has no column {listed(named)}, so the time is read from {found}")
    time = single(sample, columns[0]) if len(columns) == 1 else joined(table, sample, columns, settings)
    if time.numbered:
        counter = listed(table.headings[at] for at in columns)
        notes.say(table.label, f"the hours or periods in {counter} are numbered, and the first begins at midnight")
    # In "04:00-05:00" the second part is an offset, unless it moves on with the first.
    if len({span[2] for at in columns for cell in sample[at] if (span := _TIGHT_SPAN.search(cell))}) > 2:
        join = time.join or str
        time = time._replace(join=lambda *cells: _TIGHT_SPAN.sub(r"\1 - \2", join(*cells)))
    return time


def _lacks_offset(sample: Sample, columns: list[int]) -> bool:
    return not mostly(sample[columns[0]], lambda cell: (stamp := read_stamp(cell, "dmy")) and stamp.absolute)


def _recognise(table: Table, sample: Sample, settings: FilesConfig, free: list[int], section: str) -> list[int]:
    headings, parts = table.headings, _parts(table.headings, sample, free)
    if dated := [at for at in free if holds_dates(table, sample, at)]:
        clock = _clock(table, sample, [at for at in free if at not in dated], parts, dated)
        best = _best_dated(table, sample, dated, bool(clock), section)
        return [best, *clock] if only_dates(sample[best]) else [best]
    for calendar in (("year", "month", "day"), ("year", "day_of_year"), ("day",)):
        if all(part in parts for part in calendar):
            days = [parts[part] for part in calendar]
            if clock := _clock(table, sample, [at for at in free if at not in days], parts, []):
                return [*days, *clock]
    if by_name := [at for at in free if names_time(headings[at])]:
        if settings.time_format:
            return by_name[:2]
        example = next(filter(None, sample[by_name[0]]), "")
        where = f"{table.label}: {quoted(example)} in column {quoted(headings[by_name[0]])}"
        if year := wrong_year(example, None):
            raise InputError(f"{where} cannot be used, as {year}")
        raise InputError(
            f'{where} is not a date and time; under [files], give its pattern, such as time_format = "%d/%m/%Y %H:%M"'
        )
    raise InputError(f"{table.label} has no time column among {listed(headings)}; name it with files.columns.time")


def _best_dated(table: Table, sample: Sample, dated: list[int], has_clock: bool, section: str) -> int:
    def agrees(at: int) -> bool:
        return not any((abs(rough_times(sample, at) - rough_times(sample, other)) > 366 * DAY).any() for other in dated)

    def rank(at: int) -> tuple[bool, ...]:
        heading, words = table.headings[at], words_of(table.headings[at])
        # A number may count from a logger's own epoch.
        spelled = mostly(sample[at], lambda cell: looks_like_time(cell) or is_compact(cell))
        timed, absolute = not only_dates(sample[at]), "utc" in words or not _lacks_offset(sample, [at])
        named = key(heading) == "time", absolute and timed, not words & vocabulary.END, absolute, names_time(heading)
        return has_clock or timed, spelled or agrees(at), *named

    best = max(dated, key=rank)
    if tied := [at for at in dated if rank(at) == rank(best) and sample[at] != sample[best]]:
        raise AmbiguousError(
            f"{table.label}: the time may be {quoted(table.headings[best])} or {listed(table.named(tied))}",
            f"choose with files.{section}.time",
            (Option(f"{section}.time", table.headings[at], listed(sample[at], 3)) for at in (best, *tied)),
        )
    return best


def _clock(table: Table, sample: Sample, free: list[int], parts: dict[str, int], dated: list[int]) -> list[int]:
    """The columns that give the time of day to a date."""
    if dated and not any(only_dates(sample[at]) for at in dated):
        return []
    headings = table.headings
    clock = [at for at in free if mostly(sample[at], lambda cell: is_clock(_TIGHT_SPAN.sub(r"\1", cell)))][:1]
    clock = clock or [parts[part] for part in ("hour", "minute", "second") if part in parts and "hour" in parts]
    periods = [at for at in free if vocabulary.PERIOD & words_of(headings[at]) and at not in clock]
    if clock and clock != [parts.get("hour")]:
        return clock
    counts = {at: numbers for at in periods if (numbers := numbering(table, sample, at)) and len(numbers) > 1}
    if clock:
        # Beside an hour, a period counts either its parts, or the whole day's.
        return next(([*clock, at] if len(numbers) <= 12 else [at] for at, numbers in counts.items()), clock)
    bare = (at for at in free if (vocabulary.TIME | vocabulary.ISSUED) & words_of(headings[at]))
    unknown = (at for at in free if not is_recognised(headings[at]) and at not in parts.values())
    return (
        list(counts)[:1]
        or list(islice((at for at in bare if _is_bare_clock(sample[at])), 1))
        or list(islice((at for at in unknown if period_of(numbering(table, sample, at) or range(0))), 1))
    )


def _is_bare_clock(cells: list[str]) -> bool:
    """As 8, 0830, 083000 or 8.30."""
    filled = list(filter(None, cells))
    return bool(filled) and all(
        re.fullmatch(r"\d{1,4}|[01]\d{5}|2[0-4]\d{4}|\d\d?(\.[0-5]\d){1,2}", cell) for cell in filled
    )


def only_dates(cells: list[str]) -> bool:
    stamps = (stamp for cell in dict.fromkeys(cells) for order in ORDERS if (stamp := read_stamp(cell, order)))
    first = next(stamps, None)
    return first is not None and all(stamp.seconds % DAY == 0 for stamp in chain([first], stamps))


def _parts(headings: list[str], sample: Sample, free: list[int]) -> dict[str, int]:
    """Columns of whole numbers named year, month and so on. Of two named MM, the first is the month."""
    parts: dict[str, int] = {}
    for at in free:
        words = [word for word in words_of(re.sub(r"[(\[#].*", "", headings[at])) if word not in vocabulary.OF_A_PART]
        word = words[0] if len(words) == 1 else key(re.sub(r"[(\[#].*", "", headings[at]))
        fitting = (part for part, words in vocabulary.TIME_PARTS.items() if word in words and part not in parts)
        if (part := next(fitting, None)) and mostly(sample[at], lambda cell: whole(cell).isdigit()):
            parts[part] = at
    return parts
