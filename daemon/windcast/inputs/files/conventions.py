"""A table's date order, decimal marks and time zone: what no single cell can tell."""

import re
from datetime import timezone, tzinfo
from zoneinfo import ZoneInfo

from windcast.config import Config
from windcast.config.files import FilesConfig
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, quoted
from windcast.inputs.files.numbers import MarkEvidence, read_number
from windcast.inputs.files.tables.table import Table
from windcast.inputs.files.times.order import ORDER_NAMES, DateEvidence
from windcast.inputs.files.times.parts import TimeColumns
from windcast.inputs.files.times.zones import zone_named

_ENOUGH_DATES = 40
_ZONE_IN_TEXT = re.compile(
    r"(?i:utc|gmt)\s*[+-]\s*[\d:]+|[A-Za-z]+/[A-Za-z_/]+|(?<![A-Za-z])[A-Za-z]{3,4}(?![A-Za-z])|(?<=[(\[])[+-][\d:]+"
)
_LIKE_A_ZONE = re.compile(r"\(([A-Z]{2,3}T(?:/[A-Z]{2,3}T)?|[A-Z][a-z]+/[A-Z][A-Za-z_/]+)\)")


def settle_date_orders(frames: list[Frame], settings: FilesConfig, notes: Notes) -> bool:
    """Gives each table its order, and says whether the dates prove it. A file of one day may lean on the others."""
    if settings.date_order or settings.time_format:
        return True
    own, pooled = [dates_of(frame, False) for frame in frames], DateEvidence()
    for evidence in own:
        pooled.join(evidence)
    shared = pooled.order()
    for frame, evidence in zip(frames, own, strict=True):
        if evidence.dates:
            stated = evidence.order() if evidence.proven else _order_in_heading(frame)
            frame.date_order = order = stated or shared or evidence.required_order()
            if not (stated or pooled.proven):
                notes.say(frame.label, f"dates are read {ORDER_NAMES[order]}, which fits best (files.date_order)")
    return pooled.proven


def _order_in_heading(frame: Frame) -> str | None:
    """As in "Date (MM/DD/YYYY)"."""
    heading = frame.table.headings[frame.time.columns[0]].lower()
    parts = re.search(r"([dmy])\1+[-/. ]([dmy])\2+[-/. ]([dmy])\3+", heading)
    return next((order for order in ORDER_NAMES if parts and tuple(order) == parts.groups()), None)


def dates_of(frame: Frame, search: bool) -> DateEvidence:
    """`search` is for a table that begins with plain dates and goes on with others, as joined or edited files do."""
    evidence = DateEvidence()
    times = frame.clocks.values()
    for block in frame.table.scan([at for time in times for at in time.columns]):
        for time in times:
            stamps = dict(zip(reversed(time.stamps(block)), reversed(block.lines), strict=True))
            unclear = {line: stamp for stamp, line in reversed(stamps.items()) if not stamp[:4].isdigit()}
            evidence.add(frame.table.label, unclear, unclear.values())
        if not (evidence.dates or search) or len(evidence.dates) >= _ENOUGH_DATES:
            break
    return evidence


def decimal_marks(table: Table, columns: list[int], others: list[int], settings: FilesConfig) -> dict[int, str]:
    """By column. One whose own cells do not tell follows the others, be they read or not."""
    if settings.decimal and not table.is_export:
        return dict.fromkeys(columns, settings.decimal)
    evidence = {at: MarkEvidence() for at in (*columns, *others)}
    for scanned in (columns, others):
        for block in table.scan(scanned):
            for at in scanned:
                evidence[at].add(block.lines, block.cells[at])
            if marks := [column.mark for column in evidence.values() if column.mark]:
                usual = max(".,", key=marks.count)
                return {at: evidence[at].mark or usual for at in columns}
            if table.separator is None and not any(column.doubtful for column in evidence.values()):
                break  # Its numbers are stored as numbers.
        if table.is_export or not any(evidence[at].doubtful for at in columns):
            return dict.fromkeys(columns, ".")
    hundreds = table.separator != "," and any(column.hundreds for column in evidence.values())
    for at in columns:
        if (column := evidence[at]).doubtful:
            line, cell = column.doubtful
            if "," in cell or table.separator == ";" or hundreds or column.hundreds:
                raise AmbiguousError(
                    f"{table.label}, line {line}, column {quoted(table.headings[at])}: {quoted(cell)} may have a "
                    "decimal mark or a thousands separator",
                    'under [files], set decimal = "." or ","',
                    (Option("decimal", mark, f"{cell} is {read_number(cell, mark):.10g}") for mark in ".,"),
                )
    return dict.fromkeys(columns, ".")


def zone_in(*texts: str) -> tuple[str, ZoneInfo | timezone] | None:
    names = (name for text in texts for name in _ZONE_IN_TEXT.findall(text))
    return next(((name, zone) for name in names if (zone := zone_named(name))), None)


def declared_zone(frame: Frame, time: TimeColumns) -> tuple[str, ZoneInfo | timezone | None] | None:
    """What the first stamp, its heading or the preamble says the zone is, and that zone if it is a known one."""
    columns = [frame.table.columns[at] for at in time.columns]
    texts = [*(frame.first_row[at] for at in time.columns), *(f"{column.heading} {column.unit}" for column in columns)]
    unknown = _LIKE_A_ZONE.search(" ".join(texts))
    name = frame.preamble.timezone or (unknown and unknown[1])
    return zone_in(*texts) or ((name, zone_named(name)) if name else None)


def zone_of(frame: Frame, time: TimeColumns, config: Config, notes: Notes) -> tzinfo:
    if config.files.timezone:
        return ZoneInfo(config.files.timezone)
    farm = config.farm.timezone
    text, zone = declared_zone(frame, time) or (farm, ZoneInfo(farm))
    if zone is None:
        notes.say(frame.table.label, f"its time zone {quoted(text)} is unknown, so {farm} is used (files.timezone)")
    elif str(zone) != farm:
        notes.say(frame.table.label, f"times are read in {quoted(text)}, as the file says (files.timezone)")
    return zone or ZoneInfo(farm)
