"""Scores for programs: flat records, as CSV or JSON."""

import csv
import io
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from windcast.core.spreadsheet import as_text
from windcast.reports.forecast_file import quantile_column
from windcast.scoring.scores import ProviderScores, RampScores
from windcast.scoring.table import Row, ScoreTable

BREAKDOWNS = ((), ("site",), ("level",), ("shift",), ("level", "shift"))
"""Each is given by horizon, and pooled over the horizons."""


def score_records(table: ScoreTable) -> list[dict[str, Any]]:
    """All records have the same keys. None is a dimension that is pooled over, or a score that is undefined."""
    return [
        _record(row)
        for group in table.groups
        for by in BREAKDOWNS
        if not (group.sum_name and "site" in by)
        for row in (*table.rows((*by, "horizon"), group), *table.rows(by, group))
    ]


def encode_scores(table: ScoreTable, path: Path) -> bytes:
    """JSON where `path` is named so, otherwise CSV."""
    records = score_records(table)
    if path.name.lower().removesuffix(".gz").endswith(".json"):
        return ("[" + ",\n ".join(json.dumps(record, ensure_ascii=False) for record in records) + "]\n").encode()
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0] if records else Row._fields[:-1], lineterminator="\n")
    writer.writeheader()
    writer.writerows({**record, "site": as_text(record["site"] or "")} for record in records)
    return text.getvalue().encode()


def _record(row: Row) -> dict[str, Any]:
    record = row._asdict()
    record |= asdict(record.pop("scores"))
    for level, frequency in record.pop("frequencies").items():
        record[f"frequency_{quantile_column(level)}"] = frequency
    for interval in record.pop("intervals"):
        nominal = f"{100 * interval.pop('nominal'):g}"
        record |= {f"{name}_{nominal}": value for name, value in interval.items()}
    for direction in ("ramp_up", "ramp_down"):
        ramp = record.pop(direction) or {}
        record |= {f"{direction}_{field.name}": ramp.get(field.name) for field in fields(RampScores)}
    provider = record.pop("provider") or {}
    return record | {f"provider_{field.name}": provider.get(field.name) for field in fields(ProviderScores)}
