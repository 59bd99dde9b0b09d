"""Scores as tables for people: the cells, shared with the report, and their layout in a terminal."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from windcast.config.farm import FarmConfig
from windcast.core.spelling import spell_duration
from windcast.scoring.groups import POWER, Group
from windcast.scoring.scores import RampScores
from windcast.scoring.table import DIMENSIONS, Row, ScoreTable

UNDEFINED = "-"

_LEFT_OUT = {
    "no_outcome": "had no outcome",
    "untrusted": "had an outcome that is not trusted",
    "no_origin": "had no trusted value at their origin",
    "late": "were not issued in time",
}


class Sheet(NamedTuple):
    """Rows of cells. The first `labels` columns say what a row is of; the others are numbers."""

    header: list[str]
    rows: list[list[str]]
    labels: int


def percent(share: float | None, sign: str = "") -> str:
    return UNDEFINED if share is None else f"{share:{sign}z.1%}"


def sheets(table: ScoreTable, group: Group, by: Collection[str] = ("horizon",)) -> tuple[Sheet, Sheet]:
    """The scores of the point forecast, and those of its distribution."""
    rows, dimensions = table.rows(by, group), [dimension for dimension in DIMENSIONS if dimension in by]
    labels = [[_label(row, dimension, table.config.farm) for dimension in dimensions] for row in rows]

    def sheet(cells: Sequence[list[tuple[str, str]]]) -> Sheet:
        lines = [[*label, *(text for _, text in line)] for label, line in zip(labels, cells, strict=True)]
        return Sheet([*dimensions, *(name for name, _ in cells[0])], lines, len(dimensions))

    has_provider = any(row.scores.provider for row in rows)
    points = [_point_cells(row, group) + (_provider_cells(row, group) if has_provider else []) for row in rows]
    return sheet(points), sheet([_distribution_cells(row, group) for row in rows])


def left_out(table: ScoreTable, group: Group) -> str:
    """Sentences on the pairs that were not scored, and on estimated outcomes; empty if there were none."""
    fates, sentences = table.fates_of(group), []
    if reasons := [f"{fates[fate]:,} {words}" for fate, words in _LEFT_OUT.items() if fates[fate]]:
        sentences.append(f"Pairs left out: {'; '.join(reasons)}.")
    if fates["estimated"]:
        sentences.append(f"In {fates['estimated']:,} of the scored pairs, the outcome includes an estimate for a site.")
    return " ".join(sentences)


def as_text(table: ScoreTable, by: Collection[str] = ("horizon",)) -> str:
    parts = []
    for group in table.groups:
        point, distribution = sheets(table, group, by)
        parts.append(
            f"{group.title}, errors in {group.scale.shown_unit}\n\n{laid_out(point)}\n{laid_out(distribution)}"
        )
        if remark := left_out(table, group):
            parts.append(f"  {remark}\n")
    return "\n".join(parts)


def _label(row: Row, dimension: str, farm: FarmConfig) -> str:
    label = getattr(row, dimension)
    return spell_duration(label * farm.step_seconds) if dimension == "horizon" else str(label)


def _error(value: float, group: Group, sign: str = "") -> str:
    return f"{value * group.scale.shown_factor:{sign}z.3f}"


def _point_cells(row: Row, group: Group) -> list[tuple[str, str]]:
    scores = row.scores
    return [
        ("pairs", f"{scores.pairs:,}"),
        ("RMSE", _error(scores.rmse, group)),
        ("persistence", _error(scores.persistence_rmse, group)),
        ("skill", percent(scores.rmse_skill, "+")),
        ("MAE", _error(scores.mae, group)),
        ("persistence", _error(scores.persistence_mae, group)),
        ("skill", percent(scores.mae_skill, "+")),
        ("bias", _error(scores.bias, group, "+")),
        ("MAPE", percent(scores.mape)),
    ]


def _provider_cells(row: Row, group: Group) -> list[tuple[str, str]]:
    provider = row.scores.provider
    # The provider may cover fewer pairs, so windcast's error on those stands beside its own.
    own = provider.rmse * (1 - provider.rmse_skill) if provider and provider.rmse_skill is not None else None
    return [
        ("shared pairs", f"{provider.pairs if provider else 0:,}"),
        ("RMSE there", UNDEFINED if own is None else _error(own, group)),
        ("provider RMSE", _error(provider.rmse, group) if provider else UNDEFINED),
        ("gain", percent(provider.rmse_skill if provider else None, "+")),
    ]


def _distribution_cells(row: Row, group: Group) -> list[tuple[str, str]]:
    scores = row.scores
    cells = [
        ("pinball", _error(scores.pinball, group)),
        ("persistence", _error(scores.persistence_pinball, group)),
        ("skill", percent(scores.pinball_skill, "+")),
        ("CRPS", _error(scores.crps, group)),
    ]
    if interval := scores.main_interval:
        cells += [
            (f"PICP {100 * interval.nominal:g}", percent(interval.picp)),
            ("PINAW", f"{interval.pinaw:.3f}"),
            ("CWC", f"{interval.cwc:.3f}" if interval.cwc < 100 else f"{interval.cwc:.0e}"),
        ]
    if group.scale is POWER:
        cells += [("Brier up", _brier(scores.ramp_up)), ("Brier down", _brier(scores.ramp_down))]
    return cells


def _brier(ramp: RampScores | None) -> str:
    return f"{ramp.brier:.4f}" if ramp else UNDEFINED


def laid_out(sheet: Sheet) -> str:
    """Plain text that is never cut to the terminal's width, so that it reads the same in a file."""
    widths = [max(map(cell_len, column)) for column in zip(sheet.header, *sheet.rows, strict=True)]
    lines = []
    for row in (sheet.header, ["-" * width for width in widths], *sheet.rows):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [cell + gaps[index] if index < sheet.labels else gaps[index] + cell for index, cell in enumerate(row)]
        lines.append("  " + "  ".join(cells) + "\n")
    return "".join(lines)
