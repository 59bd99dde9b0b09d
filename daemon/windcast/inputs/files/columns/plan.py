"""Decides how each table will be read, before any is."""

from collections import deque
from collections.abc import Callable
from typing import TypeVar

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.inputs.files.columns.checks import check_signals, check_table
from windcast.inputs.files.columns.dimensions import find_dimensions, nearest_points
from windcast.inputs.files.columns.layout import Frame, find_frame
from windcast.inputs.files.columns.series import find_series
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.columns.sites import WHOLE_FARM, Sites, without_dates
from windcast.inputs.files.notes import AmbiguousError, Notes, listed, quoted
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.tables.header import NoTableError
from windcast.inputs.files.tables.table import Table

_T = TypeVar("_T")


def each_table(formats: Formats, config: Config, notes: Notes, study: Callable[[Table], _T]) -> list[_T]:
    """Study each table. An empty file among others, or a sheet of remarks in a workbook, is passed over with a note."""
    results, failures = list[_T](), list[InputError]()
    waiting = deque(formats.tables(config))
    while waiting:
        origin, open_table = waiting.popleft()
        try:
            table = open_table()
            origin = table.origin
            waiting.extendleft(reversed(table.below))
            results.append(study(table))
        except InputError as error:
            if isinstance(error, AmbiguousError) or not (origin.optional or isinstance(error, NoTableError)):
                raise
            failures.append(error)
    if not results:
        raise InputError("\n  ".join(map(str, failures[:10])) or f"no tables in {listed(map(str, formats.paths))}")
    for failure in failures:
        notes.say("skipped", str(failure).partition("\n")[0])
    return results


def plan_tables(formats: Formats, config: Config, chooser: Chooser, notes: Notes) -> list[Frame]:
    sites = Sites(config)

    def plan(table: Table) -> Frame:
        frame = find_frame(table, config, sites, chooser, notes)
        if frame.is_weather:
            find_dimensions(frame, config, notes)
        frame.series = find_series(frame, sites, chooser)
        check_table(frame, config, chooser, notes)
        if frame.grid:
            frame.points = nearest_points(frame, config, notes)
        if frame.needs_site:
            frame.only_site = _site_by_name(frame, sites, notes)
        return frame

    frames = each_table(formats, config, notes, plan)
    check_signals(frames, chooser, notes)
    _place_strays(frames, sites, notes)
    return [frame for frame in frames if not frame.needs_site or frame.only_site is not None]


def _site_by_name(frame: Frame, sites: Sites, notes: Notes) -> int | None:
    """By the preamble, or the name of the sheet, file or folder. Weather that names none is the whole farm's."""
    for name in map(without_dates, (frame.preamble.site or "", *frame.table.origin.names)):
        mention = sites.mentioned(name)
        # A bare number in a name may well be a copy's, a day's or a weather run's.
        by_number = mention and mention.name.isdigit() and not name.isdigit()
        if mention and not (by_number and frame.is_weather):
            if len(sites.names) > 1 and frame.is_weather:
                notes.say(frame.label, f"read as the weather of site {quoted(sites.names[mention.site])} alone")
            elif len(sites.names) > 1 and by_number:
                notes.say(frame.label, f"read as site {quoted(sites.names[mention.site])}, from {quoted(name)}")
            return mention.site
    return WHOLE_FARM if frame.is_weather else None


def _place_strays(frames: list[Frame], sites: Sites, notes: Notes) -> None:
    """Tables that name no site are of the config's only one, unless they seem to be of several."""
    unplaced = [frame for frame in frames if frame.needs_site]
    strays = [frame for frame in unplaced if frame.only_site is None]
    declared = {frame.preamble.site for frame in strays} - {None}
    for frame in strays:
        name = quoted(frame.preamble.site or frame.table.origin.names[0])
        if len(sites.names) == 1 and len(strays) == len(unplaced) and len(declared) <= 1:
            frame.only_site = 0
            if frame.preamble.site:
                notes.say(frame.label, f"is of {name}, and is read as site {quoted(sites.names[0])}")
            continue
        problem = (
            f"{frame.label} has no site column, and {name} is not one of the sites {listed(sites.names, 5)}; "
            f'name the column with files.columns.site, or under [files.sites] add {name} = "SITE"'
        )
        if len(strays) == len(frames):
            raise InputError(problem)
        notes.say("skipped", problem)
