"""The scores of schedules as tables for people."""

from collections.abc import Sequence

from windcast.reports.score_text import UNDEFINED, Sheet, laid_out, percent
from windcast.scoring.schedules import Comparison, ScheduleScores


def schedule_sheets(scores: Sequence[ScheduleScores]) -> list[Sheet]:
    """The mean's errors in percent of capacity, the same beside other forecasts, the distribution, and the costs."""
    by_month = any(one.month for one in scores)

    def sheet(rows: Sequence[tuple[ScheduleScores, dict[str, str]]]) -> Sheet:
        names = ["schedule", "site", *["month"] * by_month]
        columns = list(dict.fromkeys(column for _, cells in rows for column in cells))
        lines = [
            [one.name, one.site, *[one.month or "all"] * by_month, *(cells.get(name, UNDEFINED) for name in columns)]
            for one, cells in rows
        ]
        return Sheet([*names, *columns], lines, len(names))

    pairs = [(one, other) for one in scores for other in one.comparisons()]
    rivals = sorted({other.name for _, other in pairs}, key=lambda name: (name != "provider", name))
    costs = [(one, _cost_cells(one)) for one in scores if one.cost_periods]
    return [
        sheet([(one, _point_cells(one)) for one in scores]),
        *(sheet([(one, _comparison_cells(other)) for one, other in pairs if other.name == name]) for name in rivals),
        sheet([(one, _distribution_cells(one)) for one in scores]),
        *([sheet(costs)] if costs else []),
    ]


def schedules_as_text(scores: Sequence[ScheduleScores]) -> str:
    return "\n".join(["Schedules, errors in % of capacity\n", *map(laid_out, schedule_sheets(scores))])


def _point_cells(scores: ScheduleScores) -> dict[str, str]:
    cells = {"periods": f"{scores.periods:,}", "MAE": _error(scores.mae), "RMSE": _error(scores.rmse)}
    cells["bias"] = _error(scores.bias, "+")
    return cells | ({"estimated outcomes": f"{scores.estimated_periods:,}"} if scores.estimated_periods else {})


def _cost_cells(scores: ScheduleScores) -> dict[str, str]:
    costs = {"bid's cost per MWh": scores.cost, "mean's": scores.point_cost, "provider's": scores.provider_cost}
    cells = {name: f"{cost:,.2f}" for name, cost in costs.items() if cost is not None}
    return {"periods": f"{scores.cost_periods:,}", **cells}


def _comparison_cells(other: Comparison) -> dict[str, str]:
    cells = {"shared periods": f"{other.periods:,}", "RMSE": _error(other.own_rmse)}
    return cells | {f"{other.name} RMSE": _error(other.rmse), "gain": percent(other.gain, "+")}


def _distribution_cells(scores: ScheduleScores) -> dict[str, str]:
    cells = {"pinball": _error(scores.pinball)}
    if scores.coverage:
        name = min(scores.coverage, key=lambda name: abs(float(name) - 80))
        cells[f"in {name}% interval"] = percent(scores.coverage[name])
        cells[f"energy in {name}%"] = percent(scores.energy_coverage.get(name))
    return cells | {f"within {100 * band:g}%": percent(share) for band, share in scores.within.items()}


def _error(share: float | None, sign: str = "") -> str:
    return UNDEFINED if share is None else f"{100 * share:{sign}z.3f}"
