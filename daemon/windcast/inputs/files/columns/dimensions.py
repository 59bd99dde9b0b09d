"""What tells apart the rows that have one site and time: a model, a member, a height, a grid point, or unknown."""

import math
import re
from itertools import combinations
from statistics import mode

from windcast.config import Config
from windcast.config.root import MAX_SITES
from windcast.core.errors import InputError
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.sites import WHOLE_FARM
from windcast.inputs.files.headings import words_of
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, listed
from windcast.inputs.files.numbers import read_number

_MOST_LABELS = 100 * MAX_SITES
_EARTH_RADIUS = 6371
_AXES = ({"lat", "latitude"}, {"lon", "lng", "long", "longitude"})
_BESIDE = vocabulary.IDENTIFIER | vocabulary.NEUTRAL | vocabulary.FORECAST | {"weather", "above", "ground", "agl"}


def find_dimensions(frame: Frame, config: Config, notes: Notes) -> None:
    """Gives a weather table its columns of sources and of grid points."""
    table, keys = frame.table, config.files.weather_columns
    words = [words_of(heading) for heading in table.headings]
    axes = [at for axis in _AXES for at, own in enumerate(words) if own & axis]
    grid = tuple(axes) if len(axes) == 2 and len(table.distinct(axes, 1)) > 1 else ()
    if grid and not (keys.site or frame.names_sites):
        frame.site, frame.grid = (), grid
    for at, own in enumerate(words):
        kind = own & (vocabulary.SOURCE | vocabulary.HEIGHT)
        if kind and own <= kind | _BESIDE and keys.source is None and at not in frame.site:
            # Each site or point may have a height of its own.
            place = frame.site or (grid if own & vocabulary.HEIGHT else ())
            places = len(table.distinct(place, _MOST_LABELS)) if place else 1
            if len(table.distinct([*place, at], places)) > places:
                frame.source += (at,)
                notes.say(table.label, f"each value of {listed(table.named([at]))} is a source of its own")


def nearest_points(frame: Frame, config: Config, notes: Notes) -> dict[str, list[int]]:
    """By the label of a source and a grid point, the sites that it serves. The commonest wind is the whole farm's."""
    table, points = frame.table, dict[str, dict[str, tuple[float, float]]]()
    for label in table.distinct([*frame.source, *frame.grid], _MOST_LABELS):
        *source, north, east = ["", *label.replace(",", ".").split()]
        if (latitude := read_number(north)) is not None and (longitude := read_number(east)) is not None:
            points.setdefault(" ".join(source), {})[label] = latitude, longitude
    located = {at: (s.latitude, s.longitude or 0) for at, s in enumerate(config.sites) if s.latitude is not None}
    grid = f"the grid points in {listed(table.named(frame.grid))}"
    if not located:
        raise InputError(f"{table.label}: to choose among {grid}, give a site's latitude and longitude in the config")
    served: dict[str, list[int]] = {}
    for own in points.values():
        nearest = {at: min((_km(here, there), label) for label, there in own.items()) for at, here in located.items()}
        usual = None if "power" in frame.series[0].choices else mode(label for _, label in nearest.values())
        for at, (_, label) in nearest.items():
            served[label] = [WHOLE_FARM] if label == usual else [*served.get(label, ()), at]
        notes.say(table.label, f"of {grid}, each site has the nearest, within {max(nearest.values())[0]:.0f} km")
    return served


def _km(one: tuple[float, float], other: tuple[float, float]) -> float:
    north, east = other[0] - one[0], (other[1] - one[1] + 180) % 360 - 180
    return _EARTH_RADIUS * math.radians(math.hypot(north, east * math.cos(math.radians(one[0]))))


def ask_sites(frame: Frame, line: int) -> None:
    """For telemetry whose line repeats a site and time, if another column says why."""
    table, found, options = frame.table, _telling_apart(frame, line), []
    for some, labels in found.items():
        shown = f"the rows of one time differ in {listed(table.named(some))}: {listed(labels, 4)}"
        options.append(Option("columns.site", table.named(sorted(frame.site + some)), shown))
    words = {word for some in found for heading in table.named(some) for word in words_of(heading)}
    turbines = all(
        re.fullmatch(r"(?i)(t|wtg|wt|wea|wec)\W?\d+", label) for labels in found.values() for label in labels
    )
    if len(found) > 1 or not (turbines or words & (vocabulary.SITE | vocabulary.AREA)):
        options.append(Option("columns.site", table.named(frame.site) or False, "a later row corrects an earlier one"))
    if found:
        question = f"{table.label}, line {line} repeats an earlier site and time, and {options[0].shown}"
        raise AmbiguousError(question, "name the sites' columns with files.columns.site, or set it to false", options)


def unknown_dimension(frame: Frame, line: int) -> InputError:
    """For weather whose line repeats an issue, site and time with other values."""
    table, found = frame.table, _telling_apart(frame, line)
    problem = f"{table.label}, line {line} has other values for an earlier issue, site and time"
    advice = "give the column that tells them apart as files.weather_columns.source, or as lead, issued or site"
    if not found:
        return InputError(f"{problem}, and no column says why; leave out one of the two, or {advice}")
    options = [
        Option(f"weather_columns.{role}", value, f"a {role} each: {listed(labels, 4)}")
        for some, labels in found.items()
        for role, value in (("source", table.named(frame.source + some)), ("site", table.named(frame.site + some)))
    ]
    return AmbiguousError(f"{problem}, and differs in {listed(table.named(next(iter(found))))}", advice, options)


def _telling_apart(frame: Frame, line: int) -> dict[tuple[int, ...], list[str]]:
    """The smallest sets of unread columns that tell a line from the others of its site and time, with their labels."""
    table, sample = frame.table, frame.table.sample(2000)
    keys, read = frame.keys, {frame.column_of(choice) for _, choice in frame.choices}
    free = [at for at, cells in enumerate(sample) if at not in (*keys, *read) and len(set(cells)) <= len(cells) / 2 + 1]
    own = next(block.labels(keys)[block.lines.index(line)] for block in table.scan(keys) if line in block.lines)
    rows = [
        {at: block.cells[at][row].strip() for at in free}
        for block in table.scan(keys + free)
        for row, label in enumerate(block.labels(keys))
        if label == own
    ]
    varied = [at for at in free if len({row[at] for row in rows}) > 1]
    for among in ([at for at in varied if read_number(rows[0][at]) is None], varied):
        for size in (1, 2, 3):
            sets = {
                some: [" ".join(map(row.__getitem__, some)) for row in rows] for some in combinations(among[:12], size)
            }
            if found := {some: labels for some, labels in sets.items() if len(set(labels)) == len(rows)}:
                return found
    return {}
