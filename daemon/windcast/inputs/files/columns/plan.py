"""Decides how each table will be read, before any is."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.inputs.files.columns.checks import check_signals, check_table
from windcast.inputs.files.columns.dimensions import find_dimensions, nearest_points
from windcast.inputs.files.columns.layout import Frame, find_frame
from windcast.inputs.files.columns.series import SiteColumns, find_series
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.columns.sites import WHOLE_FARM, Sites, without_dates
from windcast.inputs.files.notes import AmbiguousError, Notes, listed, quoted
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.tables.header import NoTableError
from windcast.inputs.files.tables.table import Table

_T = TypeVar("_T")


@dataclass
class TablePlan:
    frame: Frame
    series: list[SiteColumns]
    site: int | None = None
    """Of a table with neither a site column nor a column per site."""
    points: dict[str, list[int]] | None = None
    """Of a grid, the sites that each point serves."""

    @property
    def label(self) -> str:
        return self.frame.table.label

    @property
    def needs_site(self) -> bool:
        return not self.frame.site and not self.frame.grid and self.series[0].site is None


def each_table(
    formats: Formats, paths: Sequence[Path], config: Config, notes: Notes, study: Callable[[Table], _T]
) -> Iterator[_T]:
    """Study each table. An empty file among others, or a sheet of remarks in a workbook, is passed over with a note."""
    failures: list[InputError] = []
    any_read = False
    for path in paths:
        waiting = deque(formats.tables(path, config))
        while waiting:
            origin, open_table = waiting.popleft()
            try:
                table = open_table()
                origin = table.origin
                waiting.extendleft(reversed(table.below))
                result = study(table)
            except InputError as error:
                if isinstance(error, AmbiguousError) or not (origin.optional or isinstance(error, NoTableError)):
                    raise
                failures.append(error)
            else:
                any_read = True
                yield result
    if not any_read:
        raise InputError("\n  ".join(map(str, failures[:10])) or f"no tables in {listed(map(str, paths))}")
    for failure in failures:
        notes.say("skipped", str(failure).partition("\n")[0])


def plan_tables(
    formats: Formats, paths: Sequence[Path], config: Config, chooser: Chooser, notes: Notes
) -> list[TablePlan]:
    sites = Sites(config)

    def plan(table: Table) -> TablePlan:
        frame = find_frame(table, config, sites, chooser, notes)
        if chooser.forecast:
            find_dimensions(frame, config, notes)
        found = TablePlan(frame, find_series(frame, sites, chooser))
        check_table(frame, found.series, config, chooser, notes)
        if frame.grid:
            found.points = nearest_points(frame, "power" in found.series[0].choices, config, notes)
        return found

    plans = list(each_table(formats, paths, config, notes, plan))
    check_signals(plans[0].frame, {s for plan in plans for one in plan.series for s in one.choices}, chooser, notes)
    return _with_sites(plans, sites, chooser.forecast, notes)


def _with_sites(plans: list[TablePlan], sites: Sites, weather: bool, notes: Notes) -> list[TablePlan]:
    """Tell the site of each table that has only one, by its preamble or by the name of its sheet, file or folder."""
    unplaced = [plan for plan in plans if plan.needs_site]
    for plan in unplaced:
        declared, names = plan.frame.preamble.site, plan.frame.table.origin.names
        for name in map(without_dates, ([declared] if declared else []) + list(names)):
            mention = sites.mentioned(name)
            # A bare number in a name may well be a copy's, a day's or a weather run's.
            by_number = mention and name[mention.start : mention.end].isdigit() and not name.isdigit()
            if mention and not (by_number and weather):
                plan.site = mention.site
                if by_number and len(sites.names) > 1:
                    notes.say(plan.label, f"read as site {quoted(sites.names[plan.site])}, from {quoted(name)}")
                break
    strays = [plan for plan in unplaced if plan.site is None]
    declared_sites = {plan.frame.preamble.site for plan in strays} - {None}
    all_one_site = len(sites.names) == 1 and len(strays) == len(unplaced) and len(declared_sites) <= 1
    for plan in strays:
        if weather or all_one_site:
            plan.site = WHOLE_FARM if weather else 0
            if (declared := plan.frame.preamble.site) and not weather:
                notes.say(plan.label, f"is of {quoted(declared)}, and is read as site {quoted(sites.names[0])}")
            continue
        name = plan.frame.preamble.site or plan.frame.table.origin.names[0]
        problem = (
            f"{plan.label} has no site column, and {quoted(name)} is not one of the sites {listed(sites.names, 5)}; "
            f'name the column with files.columns.site, or under [files.sites] add {quoted(name)} = "SITE"'
        )
        if len(strays) == len(plans):
            raise InputError(problem)
        notes.say("skipped", problem)
    if weather:
        for plan in unplaced:
            if plan.site is not None and plan.site != WHOLE_FARM and len(sites.names) > 1:
                notes.say(plan.label, f"read as the weather of site {quoted(sites.names[plan.site])} alone")
    return [plan for plan in plans if not plan.needs_site or plan.site is not None]
