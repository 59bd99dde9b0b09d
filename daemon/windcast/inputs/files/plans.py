"""Plans from tables."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from windcast.config import Config
from windcast.config.files import FilesConfig
from windcast.core.errors import InputError
from windcast.core.records import TOTAL, Plan
from windcast.core.spreadsheet import from_text
from windcast.core.units import conversion
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.signals import stated_unit
from windcast.inputs.files.columns.sites import Sites
from windcast.inputs.files.headings import matches, site_rank, words_of
from windcast.inputs.files.notes import Notes, listed, quoted
from windcast.inputs.files.numbers import WORDS, StoredNumber, decimal_marks, read_number
from windcast.inputs.files.placing import zone_in
from windcast.inputs.files.readers import parse_time
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.tables.header import NoRowsError, NoTableError
from windcast.inputs.files.tables.table import Column, Table
from windcast.inputs.files.times.order import DateEvidence
from windcast.inputs.files.units import SHARES
from windcast.inputs.plans import BadPlanError, checked_plan

PLAN_COLUMNS = ("issued", "id", "site", "from", "to", "available", "power_limit")
_TIMES = {"issued": vocabulary.ISSUED, "from": vocabulary.START, "to": vocabulary.END}
_VALUES = ("available", "power_limit")


def read_plan_rows(config: Config, paths: Sequence[Path]) -> list[tuple[str, Plan]]:
    """Each plan after the place where it stands, in the order of issue. One bad row refuses them all."""
    # The keys about lines, sheets and separators are the telemetry's.
    plain, rows = config.model_copy(update={"files": FilesConfig(sites=config.files.sites)}), list[tuple[str, Plan]]()
    with Formats(paths) as formats:
        for origin, open_table in formats.tables(plain):
            with suppress(NoTableError if origin.optional else NoRowsError):
                top = open_table()
                rows += [row for table in (top, *(below() for _, below in top.below)) for row in _rows(config, table)]
    return sorted(rows, key=lambda row: row[1].issued)


def _roles(table: Table) -> dict[str, int]:
    roles = {role: at for role in PLAN_COLUMNS if (at := table.find(role)) is not None}
    for at, (heading, unit, _) in enumerate(table.columns):
        words = words_of(heading)
        fitting = [*matches(heading, unit).keys() & _VALUES, *(role for role in _TIMES if words & _TIMES[role])]
        fitting += ["site"] if site_rank(heading) > 1 else ["id"] if "id" in words else []
        if fitting and at not in roles.values():
            roles.setdefault(fitting[0], at)
    lacking = [role for role in PLAN_COLUMNS if role not in roles]
    if lacking and lacking not in (["available"], ["power_limit"]):
        found = f"it has {listed(table.headings, 12)}, and none is known as {listed(lacking)}"
        raise InputError(f"{table.label}: a file of plans has the columns {','.join(PLAN_COLUMNS)}; {found}")
    return roles


def _rows(config: Config, table: Table) -> Iterator[tuple[str, Plan]]:
    roles, notes, dates, sites = _roles(table), Notes(), DateEvidence(), Sites(config)
    blocks = list(table.read(range(len(table.columns)), notes))
    if skipped := [note for note in notes.lines() if " skipped" in note]:
        raise InputError(f"{skipped[0]}; one bad row refuses a file of plans")
    for block, role in product(blocks, _TIMES):
        dates.add(table.label, block.lines, block.cells[roles[role]])
    order = dates.order() if dates.proven else config.files.date_order
    _, zone = zone_in(*table.named(roles[role] for role in _TIMES)) or ("", config.farm.timezone)
    ids = Counter(cell.strip() for block in blocks for cell in block.cells[roles["id"]])
    values = {role: roles[role] for role in _VALUES if role in roles}
    marks = decimal_marks(table, list(values.values()), [], FilesConfig() if table.separator == "," else config.files)

    def plan(row: list[str]) -> Plan:
        issued, start, end = (parse_time(row[roles[r]], zone, order) if row[roles[r]] else None for r in _TIMES)
        if issued is None:
            raise BadPlanError("it has no `issued`, which says from when the plan was known")
        found = {role: _value(role, row[at], table.columns[at], marks[at], config) for role, at in values.items()}
        for at, cell in enumerate(row):
            is_open = len(found) == 1 or set(found.values()) == {None}
            if is_open and at not in roles.values() and read_number(cell) is not None:
                raise BadPlanError(f"column {quoted(table.headings[at])} is unknown; is it available or power_limit?")
        label = from_text(row[roles["site"]])
        site = None if label in config.sum_names else sites.named(row[roles["site"]])
        name = (label.lower() if label.lower() == TOTAL else label) or None if site is None else sites.names[site]
        if start and set(found.values()) == {None} and ids[row[roles["id"]]] == 1:
            raise BadPlanError("it gives neither available nor power_limit; to cancel a plan, leave `from` empty too")
        plan_id = unicodedata.normalize("NFC", from_text(row[roles["id"]])).replace("\u00a0", " ")
        limits = found.get("available"), found.get("power_limit")
        return checked_plan(config, issued, plan_id, name, (start, end), limits)

    for block in blocks:
        for line, *cells in zip(block.lines, *block.cells.values(), strict=True):
            row = [cell if isinstance(cell, StoredNumber) else cell.strip() for cell in cells]
            try:
                if any(row) and row != table.headings:
                    yield f"{table.label}, line {line}", plan(row)
            except (BadPlanError, InputError) as error:
                raise InputError(f"{table.label}, line {line}: {error}") from None


def _value(role: str, cell: str, column: Column, mark: str, config: Config) -> float | None:
    if not cell:
        return None
    unit = "%" if cell.endswith("%") else stated_unit(role, column)
    value = WORDS.get(role, {}).get(cell.lower(), read_number(cell[:-1] if cell.endswith("%") else cell, mark))
    if value is None:
        raise BadPlanError(f"{role} is {quoted(cell)}, which is not a number")
    if role == "power_limit" and unit in SHARES:
        raise BadPlanError("power_limit is a share; give it as a power, or give the share as available")
    times, over, _ = conversion(role, unit, config.farm.unit) if unit else (1, 1, 0)
    return value * times / over
