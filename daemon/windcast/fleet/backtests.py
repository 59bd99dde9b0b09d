"""A backtest for each farm of a folder, as tasks that may run anywhere."""

import csv
import glob
import sys
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, as_completed
from pathlib import Path
from typing import NamedTuple, TextIO

from windcast.config import Config
from windcast.core.errors import InputError, WindcastError
from windcast.core.spreadsheet import as_text
from windcast.fleet.folder import Member, Roster
from windcast.inputs.files import parse_time
from windcast.reports.destination import refuse_overwriting
from windcast.service.backtest import run_backtest

SCORES = (
    *("pairs", "rmse", "persistence_rmse", "rmse_skill", "mae", "persistence_mae", "mae_skill"),
    *("pinball", "persistence_pinball", "pinball_skill", "miscalibration"),
)
_ENDINGS = {"forecasts": ".forecasts.csv", "scores": ".scores.csv", "report": ".html", "schedules": ".schedules.csv"}


class BacktestRequest(NamedTuple):
    """What is asked of every farm. The patterns are relative to its config; None stands for the usual ones."""

    telemetry: list[str] | None
    weather: list[str] | None
    score_from: str | None
    folders: Mapping[str, Path]
    """By kind of output: forecasts, scores, report or schedules."""
    plans: list[str] | None = None


class Job(NamedTuple):
    config: Config
    telemetry: list[Path]
    weather: list[Path]
    score_from: float | None
    outputs: dict[str, Path]
    plans: list[Path]


class Outcome(NamedTuple):
    rows: list[list[object]]
    notes: list[str]
    error: WindcastError | None = None


def plan(roster: Roster, request: BacktestRequest, folder: Path) -> tuple[dict[str, Job], list[WindcastError]]:
    """The jobs by entry, and an error for each config that has none."""
    jobs: dict[str, Job] = {}
    errors: list[WindcastError] = [InputError(problem) for problem in roster.refused.values()]
    for member in roster.members:
        try:
            jobs[member.entry] = _job(member, request, beside_others=member.path.parent == folder.absolute())
        except InputError as error:
            errors.append(InputError(f"{member.path}: {error}"))
    # One farm's output must not be another's input either. Outputs that do not exist yet cannot be.
    inputs = {path.resolve() for job in jobs.values() for path in (*job.telemetry, *job.weather, *job.plans)}
    for job in jobs.values():
        refuse_overwriting(job.outputs.values(), inputs & {path.resolve() for path in job.outputs.values()})
    return jobs, errors


def run_job(job: Job) -> Outcome:
    """Errors are returned, since Ray would wrap a raised one in its traceback."""
    try:
        result = run_backtest(
            job.config,
            job.telemetry,
            job.weather,
            score_from=job.score_from,
            forecasts=job.outputs.get("forecasts"),
            scores=job.outputs.get("scores"),
            report=job.outputs.get("report"),
            plans=job.plans,
            schedules=job.outputs.get("schedules"),
            schedule_scores=job.outputs.get("schedule_scores"),
        )
    except WindcastError as error:
        return Outcome([], [], error)
    rows: list[list[object]] = [
        [
            as_text(job.config.farm.name),
            row.signal,
            row.site and as_text(row.site),
            row.horizon,
            *(getattr(row.scores, key) for key in SCORES),
        ]
        for row in result.scores.rows(["horizon"])
    ]
    return Outcome(rows, result.notes)


def run_jobs(jobs: Mapping[str, Job], submit: Callable[..., Future[Outcome]]) -> dict[str, Outcome]:
    """Tell of each farm as it ends. The largest start first, so that none of them is left to run alone at the end."""
    order = sorted(jobs, key=lambda entry: -sum(path.stat().st_size for path in jobs[entry].telemetry if path.exists()))
    entries = {submit(run_job, jobs[entry]): entry for entry in order}
    outcomes = {}
    for count, future in enumerate(as_completed(entries), start=1):
        entry = entries[future]
        try:
            outcome = future.result()
        except Exception as error:
            outcome = Outcome([], [], WindcastError(f"the backtest has failed: {error}"))
        outcomes[entry] = outcome
        verdict = f"error: {outcome.error}" if outcome.error else "done"
        print(f"[{count}/{len(jobs)}] {entry}: {verdict}", file=sys.stderr)
        for note in outcome.notes:
            print(f"  note: {note}", file=sys.stderr)
    return {entry: outcomes[entry] for entry in jobs}


def write_summary(outcomes: Mapping[str, Outcome], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["config", "farm", "signal", "site", "horizon", *SCORES])
    for entry, outcome in outcomes.items():
        for row in outcome.rows:
            writer.writerow([as_text(entry), *(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row)])


def _job(member: Member, request: BacktestRequest, *, beside_others: bool) -> Job:
    usual = "{name}/" if beside_others else ""
    patterns = request.telemetry or [f"{usual}telemetry*"]
    if not (telemetry := _matches(member, patterns)):
        wanted = " or ".join(str(member.path.parent / one.replace("{name}", member.entry)) for one in patterns)
        raise InputError(f"no telemetry matches {wanted}; put it there, or give --telemetry")
    weather = _matches(member, request.weather or [f"{usual}weather*"])
    if both := set(weather) & set(telemetry):
        raise InputError(f"{min(both)} matches both --telemetry and --weather")
    try:
        start = None if request.score_from is None else parse_time(request.score_from, member.config.farm.timezone)
    except InputError as error:
        raise InputError(f"--from: {error}") from None
    outputs = {kind: folder.absolute() / f"{member.entry}{_ENDINGS[kind]}" for kind, folder in request.folders.items()}
    if (schedules := outputs.pop("schedules", None)) and member.config.schedules:
        outputs |= {
            "schedules": schedules,
            "schedule_scores": schedules.with_name(f"{member.entry}.schedule_scores.csv"),
        }
    plans = _matches(member, request.plans or [f"{usual}plan.csv*", f"{usual}plans.csv*"])
    return Job(member.config, telemetry, weather, start, outputs, plans)


def _matches(member: Member, patterns: Iterable[str]) -> list[Path]:
    folder, name = member.path.parent, glob.escape(member.entry)
    # Unlike Path.glob, this takes absolute patterns, and leaves out hidden files.
    found = (glob.glob(one.replace("{name}", name), root_dir=folder, recursive=True) for one in patterns)  # noqa: PTH207
    return sorted({folder / path for paths in found for path in paths if (folder / path).is_file()})
