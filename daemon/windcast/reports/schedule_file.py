"""Schedules, their scores and plans as rows of CSV files."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, tzinfo

import numpy as np
from pydantic_core import to_json

from windcast.core.records import Plan
from windcast.core.spreadsheet import as_csv, as_text
from windcast.core.times import iso_time
from windcast.inputs.files.plans import PLAN_COLUMNS
from windcast.market.schedule import Schedule
from windcast.reports.forecast_file import quantile_column
from windcast.scoring.schedules import ScheduleScores
from windcast_online.host import Floats

_LAST_COLUMNS = "stop_chance", "bid", "signal", "revision", "unit"
_LAST_SCORES = ScheduleScores._fields[ScheduleScores._fields.index("cost") :]


def header(levels: Sequence[float]) -> list[str]:
    quantiles = [quantile_column(level) for level in levels]
    added = ["late", "status", "weather", "actual", *(f"span_{name}" for name in quantiles)]
    return ["schedule", "issued", "start", "end", "site", "point", "energy", *quantiles, *added, *_LAST_COLUMNS]


def encode_rows(schedule: Schedule, levels: Sequence[float] | None = None, zone: tzinfo | None = None) -> bytes:
    """A line for each period, in UTC or with the offsets of a `zone`.

    Of `levels`, those that the schedule was not issued with stay empty.
    """
    places = [schedule.levels.index(one) if one in schedule.levels else -1 for one in levels or schedule.levels]
    blank = np.full(len(schedule.point), np.nan)
    quantiles = np.column_stack([schedule.quantiles, blank])[:, places]
    numbers = _spelled(np.column_stack([schedule.point, schedule.energies, quantiles]))
    (span,) = _spelled(np.append(schedule.energy_quantiles, np.nan)[None, places])
    name, site = (as_csv([[as_text(text)]]).decode()[:-1] for text in (schedule.name, schedule.site))
    if zone is None:
        issued = iso_time(schedule.issued)
        times = np.datetime_as_string(schedule.edges.astype("datetime64[s]"), timezone="UTC").tolist()
    else:
        moments = schedule.issued, *schedule.edges.tolist()
        issued, *times = (datetime.fromtimestamp(one, zone).isoformat(timespec="seconds") for one in moments)
    labels = f"{str(schedule.late).lower()},{schedule.status},{schedule.weather}"
    ending = f"{schedule.signal},{schedule.revision},{schedule.unit}"
    optional = _spelled(
        np.column_stack([blank if one is None else one for one in (schedule.stop_chance, schedule.bid)])
    )
    periods = zip(times[:-1], times[1:], numbers, _spelled(schedule.actual[:, None]), optional, strict=True)
    return "".join(
        f"{name},{issued},{start},{end},{site},{row},{labels},{actual},{span},{more},{ending}\n"
        for start, end, row, actual, more in periods
    ).encode()


class ScheduleWriter:
    """Writes schedules with their outcomes, in the order of their issue and each in its last revision."""

    def __init__(self, write: Callable[[bytes], None], levels: Sequence[float]) -> None:
        self._write = write
        self._unwritten: dict[tuple[str, str, int], Schedule | None] = {}
        """None until it is settled."""
        write(as_csv([header(levels)]))

    def issue(self, schedule: Schedule) -> None:
        self._unwritten.pop(schedule.key, None)
        self._unwritten[schedule.key] = None

    def settle(self, schedule: Schedule) -> None:
        self._unwritten[schedule.key] = schedule
        while first := next(iter(self._unwritten.values()), None):
            del self._unwritten[first.key]
            self._write(encode_rows(first))


def rows(schedule: Schedule, levels: Sequence[float] | None = None) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(encode_rows(schedule, levels).decode()))


def table(schedules: Iterable[Schedule], levels: Sequence[float]) -> Iterator[list[str]]:
    yield header(levels)
    for schedule in schedules:
        yield from rows(schedule, levels)


def score_rows(scores: Sequence[ScheduleScores]) -> Iterator[list[str]]:
    """With a header. An empty month is all of them."""
    columns, values = score_table(scores)
    yield columns
    for row in values:
        yield [as_text(cell) if isinstance(cell, str) else "" if cell is None else str(cell) for cell in row]


def score_table(scores: Sequence[ScheduleScores]) -> tuple[list[str], list[list[object]]]:
    """The columns, and rows with None for what is undefined."""
    records = [_record(one) for one in scores]
    columns = sorted(dict.fromkeys(key for record in records for key in record), key=_LAST_SCORES.__contains__)
    return columns or ["schedule", "site", "month"], [[record.get(key) for key in columns] for record in records]


def plan_rows(plans: Iterable[Plan]) -> Iterator[list[str]]:
    """With a header, as `--plan` reads them."""
    yield list(PLAN_COLUMNS)
    for plan in plans:
        times = ["" if plan.cancels or math.isinf(time) else iso_time(time) for time in (plan.start, plan.end)]
        values = ["" if value is None else repr(value) for value in (plan.available, plan.power_limit)]
        # Rounded up, so that no origin knows it from the file that did not know it live.
        yield [iso_time(math.ceil(plan.issued)), as_text(plan.id), as_text(plan.site or ""), *times, *values]


def _record(scores: ScheduleScores) -> dict[str, object]:
    fields = scores._asdict()
    record = {"schedule": fields.pop("name")}
    for key, value in fields.items():
        record |= {f"{key}_{name}": part for name, part in value.items()} if isinstance(value, dict) else {key: value}
    return record


def _spelled(table: Floats) -> list[str]:
    """Each row's cells, joined. A JSON encoder spells numbers several times as fast as `repr`."""
    return to_json(table.tolist(), inf_nan_mode="null")[2:-2].decode().replace("null", "").split("],[")
