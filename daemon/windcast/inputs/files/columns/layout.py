"""How a table is laid out: long, wide, one site's, or one value a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from windcast.config import Config
from windcast.config.files import WeatherColumns
from windcast.config.root import MAX_SITES
from windcast.core.errors import InputError
from windcast.core.units import POWER_UNITS
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.forecasts import leads_in, quantiles_in
from windcast.inputs.files.columns.signals import Candidate, Chooser
from windcast.inputs.files.columns.sites import Sites
from windcast.inputs.files.headings import matches, site_rank, words_of
from windcast.inputs.files.notes import Notes, listed, quoted
from windcast.inputs.files.numbers import is_missing, read_number
from windcast.inputs.files.preamble import Preamble, read_preamble
from windcast.inputs.files.tables.table import REPEAT, Column, Sample, Table
from windcast.inputs.files.times.columns import find_time, only_dates, single
from windcast.inputs.files.times.issues import find_times
from windcast.inputs.files.times.parts import TimeColumns
from windcast.inputs.files.units import is_unit
from windcast.inputs.files.words import key

MAX_TAGS = 20 * MAX_SITES
_ROWS_FOR_ROLES, _ROWS_OF_EVIDENCE = 200, 2000


@dataclass
class Frame:
    """The columns of a table that are not signals, and the candidates that are left."""

    table: Table
    preamble: Preamble
    first_row: list[str]
    time: TimeColumns
    issued: TimeColumns | None
    arrived: TimeColumns | None
    source: tuple[int, ...]
    unit: int | None
    """The column that gives the unit of each row's power."""
    site: tuple[int, ...]
    names_sites: bool
    """Whether those columns begin with sites of the config."""
    tag: int | None
    value: int | None
    quality: int | None
    """Beside a tag and its value, the column that says Good or Bad."""
    candidates: list[Candidate]
    numeric: set[int]
    """The places of the candidates that hold numbers."""
    grid: tuple[int, ...] = ()
    """The columns of latitude and longitude, in weather for several points."""

    @property
    def clocks(self) -> dict[str, TimeColumns]:
        found = {"time": self.time, "issued": self.issued, "arrived": self.arrived}
        return {name: columns for name, columns in found.items() if columns}

    @property
    def has_leads(self) -> bool:
        """Whether its headings give them."""
        return any(candidate.lead is not None for candidate in self.candidates)

    @property
    def stated_edge(self) -> str | None:
        """Which edge of their intervals the stamps name, if the file says."""
        words = {word for at in self.time.columns for word in words_of(self.table.headings[at])}
        spans = any(re.search(r"\d:\d\d.* [-–] .*\d:\d\d", self.first_row[at]) for at in self.time.columns)
        if self.time.numbered or spans or words & vocabulary.START:
            return "start"
        return "end" if words & vocabulary.END else self.preamble.stamp

    def edge(self, config: Config) -> str:
        return "start" if self.time.numbered else config.files.stamp or self.stated_edge or config.farm.stamp


def find_frame(table: Table, config: Config, sites: Sites, chooser: Chooser, notes: Notes) -> Frame:
    settings, evidence = chooser.settings, table.sample(_ROWS_OF_EVIDENCE)
    sample = [cells[:_ROWS_FOR_ROLES] for cells in evidence]
    if not any(sample):
        for _ in table.read([], notes):
            pass
        raise notes.error(f"{table.label}: no row fits the headings {listed(table.headings)}; see files.separator")
    arrived = next(iter(_columns(table, [settings.arrived or "arrived"]) or _columns(table, ["arrived"])), None)
    source: tuple[int, ...] = ()
    if isinstance(settings, WeatherColumns) and settings.source is not False:
        source = _columns(table, settings.source or ()) or _columns(table, ["source"])
    free = [at for at in range(len(table.columns)) if at not in (arrived, *source)]
    leads = leads_in(table.headings) if chooser.forecast else {}
    if chooser.forecast and not leads:
        time, issued = find_times(table, sample, config.files, free, notes)
    else:
        time, issued = find_time(table, sample, config.files, chooser.section.removeprefix("files."), free, notes), None
    dates = sample[time.columns[0]]
    if table.stacked and len(time.columns) == 1 and ":" not in dates[0] and only_dates(dates):
        raise InputError(f"{table.label} has a row a day, beside another table")
    clocks = [*time.columns, *(issued.columns if issued else ())]
    free = [at for at in free if at not in clocks]
    numeric = {at for at in free if _holds_numbers(sample[at])}
    tag = _named(table, settings.tag, [at for at in free if at not in numeric], vocabulary.TAG)
    value = _named(table, settings.value, free, vocabulary.VALUE)
    if tag is None or value is None:
        tag = value = None
    unit = table.find("unit") if tag is None else None
    if unit is not None and not {""} != set(sample[unit]) <= {"", *POWER_UNITS}:
        unit = None
    free = [at for at in free if at != unit]
    site = _columns(table, settings.site or ())
    if not site and (settings.site is not False or table.is_export):
        site = _site_column(table, sample, [at for at in free if at not in (tag, value)], numeric, sites)
    if tag is None:
        columns = [*table.columns] if unit is None else _with_power_unit(table.columns, max(sample[unit], key=bool))
        for at, level in quantiles_in(table.headings).items():
            # A forecast's median is as good as the forecast.
            columns[at] = columns[at]._replace(statistic="" if level == 50 and chooser.forecast else "quantile")
        candidates = [
            Candidate(at, columns[at], _unnumbered(table.headings[at]), () if table.is_export else evidence[at])
            for at in free
            if at not in site
        ]
        if leads:
            stamp_is_time = settings.time or vocabulary.VALID & words_of(" ".join(table.named(time.columns)))
            sign = -1 if stamp_is_time or "previous" in table.headings[min(leads)].lower() else 1
            found = ((c, *leads[c.place]) for c in candidates if c.place in leads)
            candidates = [c._replace(template=rest, lead=sign * lead) for c, rest, lead in found]
    else:
        units = next((at for at in free if at not in (*site, tag) and _holds_units(sample[at])), None)
        candidates = _tags(table, tag, units)
        numeric = set(range(len(candidates)))
    labels = {" ".join(cells) for cells in zip(*(sample[at] for at in site), strict=True)}
    return Frame(
        table=table,
        preamble=read_preamble(table.preamble),
        first_row=[cells[0] for cells in sample],
        time=time,
        issued=issued,
        arrived=None if arrived is None else single(sample, arrived),
        source=source,
        unit=unit,
        site=site,
        names_sites=any(sites.named(label) is not None for label in labels),
        tag=tag,
        value=value,
        quality=None if tag is None else _named(table, None, free, vocabulary.QUALITY),
        candidates=candidates,
        numeric=numeric,
    )


def _columns(table: Table, headings: Sequence[str]) -> tuple[int, ...]:
    """Empty unless the table has them all."""
    found = tuple(at for heading in headings if (at := table.find(heading)) is not None)
    return found if len(found) == len(headings) else ()


def _with_power_unit(columns: list[Column], unit: str) -> list[Column]:
    return [column._replace(unit=unit) if "power" in matches(column.heading) else column for column in columns]


def _unnumbered(heading: str) -> str:
    """Without the number of a repeated heading, or one that the export gave it, as in "WTG01_Power (17)"."""
    return re.sub(r"(\d\D*?) ?\(\d+\)$", r"\1", heading.partition(REPEAT)[0])


def _named(table: Table, heading: str | None, among: list[int], words: frozenset[str]) -> int | None:
    if heading is not None:
        return table.find(heading)
    return next((at for at in among if key(table.headings[at]) in words), None)


def _holds_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)][:20]
    return 2 * sum(read_number(cell) is not None for cell in filled) >= len(filled)


def _holds_units(cells: list[str]) -> bool:
    return 2 * sum(map(is_unit, cells[:40])) > len(cells[:40])


def _site_column(table: Table, sample: Sample, free: list[int], numeric: set[int], sites: Sites) -> tuple[int, ...]:
    """A column that names configured sites, or has the heading for it."""

    def rank(at: int) -> tuple[bool, int]:
        labels, heading = set(filter(None, sample[at])), site_rank(table.headings[at])
        known = [sites.named(label) is not None for label in labels]
        # Where the heading says little, numbers may be a signal or a row's own.
        if not heading and at in numeric:
            return len(labels) > 1 and all(known) and not matches(table.headings[at]), 0
        if heading == 1 and 2 * len(labels) > len(sample[at]) and (at in numeric or not any(known)):
            return False, 0
        return any(known), heading if labels and not _holds_units(sample[at]) else 0

    best = max(free, key=rank, default=None)
    return (best,) if best is not None and any(rank(best)) else ()


def _tags(table: Table, tag: int, unit: int | None) -> list[Candidate]:
    units: dict[str, str] = {}
    for block in table.scan([tag] if unit is None else [tag, unit]):
        cells = block.cells[tag]
        found = dict(zip(cells, [""] * len(cells) if unit is None else block.cells[unit], strict=True))
        for name, spelling in found.items():
            units[name.strip()] = units.get(name.strip()) or (spelling if is_unit(spelling) else "")
        if len(units) > MAX_TAGS:
            raise InputError(f"{table.label}: column {quoted(table.headings[tag])} has over {MAX_TAGS:,} tags")
    return [Candidate(at, Column(name, spelling), name) for at, (name, spelling) in enumerate(units.items())]
