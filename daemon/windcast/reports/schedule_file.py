"""Schedules, their scores and plans as rows of CSV files."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from functools import cache
from itertools import groupby, pairwise

import numpy as np
from pydantic_core import to_json

from windcast.core.records import Plan
from windcast.core.spreadsheet import as_csv, as_text
from windcast.core.times import iso_time
from windcast.inputs.files.plans import PLAN_COLUMNS
from windcast.market.schedule import Schedule, period_energies
from windcast.reports.forecast_file import quantile_column
from windcast.scoring.schedules import ScheduleScores
from windcast_online.host import Floats

_BATCH = 64  # schedules
_LAST_COLUMNS = "stop_chance", "bid", "signal", "revision", "unit"
_LAST_SCORES = ScheduleScores._fields[ScheduleScores._fields.index("cost") :]


def header(levels: Sequence[float]) -> list[str]:
    quantiles = [quantile_column(level) for level in levels]
    added = ["late", "status", "weather", "actual", *(f"span_{name}" for name in quantiles)]
    return ["schedule", "issued", "start", "end", "site", "point", "energy", *quantiles, *added, *_LAST_COLUMNS]


def encode_rows(schedules: Sequence[Schedule], levels: Sequence[float], zone: tzinfo | None = None) -> bytes:
    """A line for each period, in UTC or with the offsets of a `zone`.

    Of `levels`, those that a schedule was not issued with stay empty.
    """

    @cache
    def spell(time: float) -> str:
        return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds") if zone else iso_time(time)

    lines = []
    for _, group in groupby(schedules, lambda one: (one.levels, one.decimals)):
        alike = list(group)
        places = [alike[0].levels.index(one) if one in alike[0].levels else -1 for one in levels]
        point, hours = _joined(alike, "point"), _joined(alike, "hours")
        quantiles = _at_levels(_joined(alike, "quantiles"), places)
        periods = zip(
            _spelled(np.column_stack([point, period_energies(point, hours, alike[0].decimals), quantiles])),
            _spelled(_joined(alike, "actual")[:, None]),
            _spelled(np.column_stack([_joined(alike, "stop_chance"), _joined(alike, "bid")])),
            strict=True,
        )
        spans = _spelled(_at_levels(np.array([one.energy_quantiles for one in alike]), places))
        for one, span in zip(alike, spans, strict=True):
            head, site = f"{_cell(one.name)},{spell(one.issued)}", _cell(one.site)
            labels = f"{str(one.late).lower()},{one.status},{one.weather}"
            ending = f"{one.signal},{one.revision},{one.unit}\n"
            times = pairwise(map(spell, one.edges.tolist()))
            lines += [
                f"{head},{start},{end},{site},{numbers},{labels},{actual},{span},{more},{ending}"
                for (start, end), (numbers, actual, more) in zip(times, periods, strict=False)
            ]
    return "".join(lines).encode()


class ScheduleWriter:
    """Writes schedules with their outcomes, in the order of their issue and each in its last revision."""

    def __init__(self, write: Callable[[bytes], None], levels: Sequence[float]) -> None:
        self._write, self._levels = write, levels
        self._unwritten: dict[tuple[str, str, int], Schedule | None] = {}
        """None until it is settled."""
        self._ready: list[Schedule] = []
        write(as_csv([header(levels)]))

    def issue(self, schedule: Schedule) -> None:
        self._unwritten.pop(schedule.key, None)
        self._unwritten[schedule.key] = None

    def settle(self, schedule: Schedule) -> None:
        self._unwritten[schedule.key] = schedule
        while first := next(iter(self._unwritten.values()), None):
            del self._unwritten[first.key]
            self._ready.append(first)
            if len(self._ready) >= _BATCH:
                self.flush()

    def flush(self) -> None:
        """Call it at the end."""
        self._write(encode_rows(self._ready, self._levels))
        self._ready = []


def rows(schedule: Schedule, levels: Sequence[float] | None = None) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(encode_rows([schedule], levels or schedule.levels).decode()))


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


@cache
def _cell(name: str) -> str:
    return as_csv([[as_text(name)]]).decode()[:-1]


def _joined(schedules: Sequence[Schedule], field: str) -> Floats:
    """The periods of all, with NaN where one lacks the field."""
    parts = ((one, getattr(one, field)) for one in schedules)
    return np.concatenate([np.full(len(one.point), np.nan) if part is None else part for one, part in parts])


def _at_levels(quantiles: Floats, places: list[int]) -> Floats:
    """The place -1 gives NaN."""
    return np.column_stack([quantiles, np.full(len(quantiles), np.nan)])[:, places]


def _spelled(table: Floats) -> list[str]:
    """Each row's cells, joined. A JSON encoder spells numbers several times as fast as `repr`."""
    return to_json(table.tolist(), inf_nan_mode="null")[2:-2].decode().replace("null", "").split("],[")
