"""Answers an operator's first question: can I trust this forecast right now?"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from windcast.core.plurals import counted
from windcast.core.spelling import spell_duration, spell_percent
from windcast.engine.forecasts import STATUSES
from windcast.scoring.intervals import main_interval
from windcast.web.monitor import FarmSnapshot
from windcast.web.plant_news import plant_news

Tone = Literal["good", "warn", "bad"]

OVERDUE_STEPS = 3
# A score speaks against the forecast once it rests on this many pairs, and is off by this much.
FEWEST_PAIRS, WORST_SKILL, COVERAGE_SHORTFALL = 100, -0.05, 0.1
_NOTABLE_ESTIMATE = 0.1
_SITES_NAMED = 5


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    reasons: list[str]


def judge(snapshot: FarmSnapshot, row: int, column: int) -> Verdict:
    """Of one series, with its scores at the horizon in this column."""
    if faults := list(_faults(snapshot, row)):
        return Verdict("bad", "Do not rely on this forecast" if snapshot.latest else "There is no forecast", faults)
    if snapshot.latest is None:
        heard = f"{len(snapshot.status.last_reading)} of {counted(len(snapshot.data_age), 'site')} heard so far."
        wait = f"It comes when the first step of {spell_duration(snapshot.farm.step)} with telemetry has ended."
        return Verdict("warn", "Waiting for the first forecast", [wait, heard])
    # A brief trip is news, but no doubt. A stop that lasts, or a storm, is also a problem.
    news = list(plant_news(snapshot, row))
    if doubts := [*_doubts(snapshot, row), *_poor_scores(snapshot, row, column)]:
        return Verdict("warn", "Use this forecast with care", [*news, *doubts])
    return Verdict("good", "This forecast is sound", [*news, *_merits(snapshot, row, column)])


def _faults(snapshot: FarmSnapshot, row: int) -> Iterator[str]:
    latest, site, silent = snapshot.latest, snapshot.series[row].site, snapshot.silent_sites
    if snapshot.problem:
        yield f"Not ready: {snapshot.problem}."
    if len(silent) == len(snapshot.data_age):
        yield f"No telemetry has come for {spell_duration(min(snapshot.data_age.values()))}."
    elif site in silent:
        yield f"{site} has sent nothing for {spell_duration(snapshot.data_age[site])}."
    elif latest and STATUSES[latest.status[row]] == "stale":
        yield "It rests on no recent measurement that can be trusted."
    if latest and snapshot.forecast_age > OVERDUE_STEPS * snapshot.farm.step:
        yield f"No new forecast for {spell_duration(snapshot.forecast_age)}."


def _doubts(snapshot: FarmSnapshot, row: int) -> Iterator[str]:
    assert snapshot.latest
    latest, rows, series = snapshot.latest, snapshot.rows, snapshot.series[row]
    status, concerned = STATUSES[latest.status[row]], {None, series.site, *snapshot.sites_of(series)}
    if problems := [problem for problem in snapshot.status.problems if problem.site in concerned]:
        yield f"{counted(len(problems), 'problem')} below may affect it."
    if not snapshot.status.last_reading:
        yield "No telemetry has come since the start."
    if status == "warming_up":
        yield "The model is still warming up."
    if not rows.is_sum[row]:
        if status == "imputed":
            yield "The latest step has no trusted value yet, and was estimated."
        return
    if (share := rows.estimated_share(latest, row)) >= _NOTABLE_ESTIMATE:
        yield f"The latest step was estimated for {spell_percent(share)} of the capacity."
    if out := rows.sites_out(latest, row):
        names = ", ".join(out) if len(out) <= _SITES_NAMED else counted(len(out), "site")
        yield f"It leaves out {names}."


def _poor_scores(snapshot: FarmSnapshot, row: int, column: int) -> Iterator[str]:
    scores, interval = snapshot.scores, main_interval(snapshot.farm.quantiles)
    if scores is None or scores.scored[row, column] < FEWEST_PAIRS:
        return
    if (skill := scores.skill[row, column]) < WORST_SKILL:
        yield _skill_in_words(snapshot, skill, column)
    if interval:
        coverage = scores.coverage[row, column, snapshot.intervals.index(interval)]
        if coverage < interval.nominal - COVERAGE_SHORTFALL:
            yield f"Its {interval.name}% interval has held only {spell_percent(coverage)} of recent outcomes."


def _merits(snapshot: FarmSnapshot, row: int, column: int) -> Iterator[str]:
    sites, scores, interval = len(snapshot.data_age), snapshot.scores, main_interval(snapshot.farm.quantiles)
    missing = _missing_sites(snapshot)
    yield f"The latest step has data from {sites - len(missing)} of {counted(sites, 'site')}."
    if 0 < len(missing) <= _SITES_NAMED:
        yield f"It lacks {', '.join(missing)}."
    if scores is None or scores.scored[row, column] < FEWEST_PAIRS:
        yield "Too few forecasts have been scored to judge their accuracy."
        return
    if (skill := scores.skill[row, column]) >= WORST_SKILL:
        yield _skill_in_words(snapshot, skill, column)
    if interval:
        coverage = scores.coverage[row, column, snapshot.intervals.index(interval)]
        yield f"The {interval.name}% interval has held {spell_percent(coverage)} of outcomes."


def _missing_sites(snapshot: FarmSnapshot) -> list[str]:
    """A site counts as silent only after several steps, but it is missing from the first."""
    assert snapshot.latest
    missing = {one.site for one, there in zip(snapshot.series, snapshot.latest.reported, strict=True) if not there}
    missing |= snapshot.silent_sites
    return [site for site in snapshot.data_age if site in missing]


def _skill_in_words(snapshot: FarmSnapshot, skill: float, column: int) -> str:
    lead = spell_duration(snapshot.farm.horizons[column] * snapshot.farm.step)
    side = "smaller" if skill >= 0 else "larger"
    return f"Lately, errors {lead} ahead have been {spell_percent(abs(skill))} {side} than with persistence."
