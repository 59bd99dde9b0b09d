"""How a table is laid out: long, wide, one site's, or one value a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from windcast.config import Config
from windcast.config.files import WeatherColumns
from windcast.config.root import MAX_SITES
from windcast.core.errors import InputError
from windcast.core.units import POWER_UNITS
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.forecasts import leads_in, quantiles_in
from windcast.inputs.files.columns.signals import Candidate, Chooser, ColumnChoice, SiteColumns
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
    """How a table is read. It is filled in by steps, which `plan_tables` lists."""

    table: Table
    is_weather: bool
    preamble: Preamble
    first_row: list[str]
    time: TimeColumns
    issued: TimeColumns | None
    arrived: TimeColumns | None = None
    date_order: str | None = None
    source: tuple[int, ...] = ()
    unit: int | None = None
    """The column that gives the unit of each row's power."""
    site: tuple[int, ...] = ()
    names_sites: bool = False
    """Whether those columns begin with sites of the config."""
    only_site: int | None = None
    """Of a table with neither a site column nor a column per site."""
    grid: tuple[int, ...] = ()
    """The columns of latitude and longitude, in weather for several points."""
    points: dict[str, list[int]] = field(default_factory=dict)
    """The sites that each of them serves."""
    tag: int | None = None
    value: int | None = None
    quality: int | None = None
    """Beside a tag and its value, the column that says Good or Bad."""
    candidates: list[Candidate] = field(default_factory=list)
    numeric: set[int] = field(default_factory=set)
    """The places of the candidates that hold numbers."""
    series: list[SiteColumns] = field(default_factory=list)

    @property
    def label(self) -> str:
        return self.table.label

    @property
    def needs_site(self) -> bool:
        return not self.site and not self.grid and self.series[0].site is None

    @property
    def choices(self) -> list[tuple[str, ColumnChoice]]:
        return [item for one in self.series for item in one.choices.items()]

    @property
    def unread(self) -> list[Candidate]:
        places = self.numeric - {choice.candidate.place for _, choice in self.choices}
        return [c for c in self.candidates if c.place in places]

    def column_of(self, choice: ColumnChoice) -> int:
        return choice.candidate.place if self.value is None else self.value

    @property
    def clocks(self) -> dict[str, TimeColumns]:
        found = {"time": self.time, "issued": self.issued, "arrived": self.arrived}
        return {name: columns for name, columns in found.items() if columns}

    @property
    def keys(self) -> list[int]:
        """The columns that say what a row is of."""
        stamps = [at for clock in self.clocks.values() for at in clock.columns]
        return [at for at in (*stamps, *self.site, *self.source, *self.grid, self.tag) if at is not None]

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
    arrived = _columns(table, [settings.arrived or "arrived"]) or _columns(table, ["arrived"])
    source: tuple[int, ...] = ()
    if isinstance(settings, WeatherColumns) and settings.source is not False:
        source = _columns(table, settings.source or ()) or _columns(table, ["source"])
    free = [at for at in range(len(table.columns)) if at not in arrived + source]
    leads = leads_in(table.headings) if chooser.forecast else {}
    if chooser.forecast and not leads:
        time, issued = find_times(table, sample, config.files, free, notes)
    else:
        time, issued = find_time(table, sample, config.files, chooser.section.removeprefix("files."), free, notes), None
    dates = sample[time.columns[0]]
    if table.stacked and len(time.columns) == 1 and ":" not in dates[0] and only_dates(dates):
        raise InputError(f"{table.label} has a row a day, beside another table")
    frame = Frame(table, chooser.forecast, read_preamble(table.preamble), [cells[0] for cells in sample], time, issued)
    frame.arrived, frame.source = single(sample, *arrived) if arrived else None, source
    free = [at for at in free if not any(at in clock.columns for clock in frame.clocks.values())]
    frame.numeric = {at for at in free if _holds_numbers(sample[at])}
    tag = _named(table, settings.tag, [at for at in free if at not in frame.numeric], vocabulary.TAG)
    if tag is not None and (value := _named(table, settings.value, free, vocabulary.VALUE)) is not None:
        frame.tag, frame.value, frame.quality = tag, value, _named(table, None, free, vocabulary.QUALITY)
    elif (unit := table.find("unit")) is not None and {""} != set(sample[unit]) <= {"", *POWER_UNITS}:
        frame.unit = unit
    free = [at for at in free if at not in (frame.unit, frame.tag, frame.value)]
    frame.site = _columns(table, settings.site or ())
    if not frame.site and (settings.site is not False or table.is_export):
        frame.site = _site_column(table, sample, free, frame.numeric, sites)
    labels = {" ".join(cells) for cells in zip(*(sample[at] for at in frame.site), strict=True)}
    frame.names_sites = any(sites.named(label) is not None for label in labels)
    free = [at for at in free if at not in frame.site]
    if frame.tag is not None:
        frame.candidates = _tags(table, frame.tag, next((at for at in free if _holds_units(sample[at])), None))
        frame.numeric = set(range(len(frame.candidates)))
        return frame
    columns = _described_columns(frame, sample)
    for at in free:
        cells = () if table.is_export else evidence[at]
        frame.candidates.append(Candidate(at, columns[at], _unnumbered(columns[at].heading), cells))
    if leads:
        stamp_is_time = settings.time or vocabulary.VALID & words_of(" ".join(table.named(time.columns)))
        sign = -1 if stamp_is_time or "previous" in table.headings[min(leads)].lower() else 1
        found = ((c, *leads[c.place]) for c in frame.candidates if c.place in leads)
        frame.candidates = [c._replace(template=rest, lead=sign * lead) for c, rest, lead in found]
    return frame


def _columns(table: Table, headings: Sequence[str]) -> tuple[int, ...]:
    """Empty unless the table has them all."""
    found = tuple(at for heading in headings if (at := table.find(heading)) is not None)
    return found if len(found) == len(headings) else ()


def _described_columns(frame: Frame, sample: Sample) -> list[Column]:
    """With what a column of units, or the other headings, say of each."""
    unit = "" if frame.unit is None else max(sample[frame.unit], key=bool)
    columns = [c._replace(unit=unit) if unit and "power" in matches(c.heading) else c for c in frame.table.columns]
    for at, level in quantiles_in(frame.table.headings).items():
        # A forecast's median is as good as the forecast.
        columns[at] = columns[at]._replace(statistic="" if level == 50 and frame.is_weather else "quantile")
    return columns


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
