"""`windcast backtest`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from windcast.commands.importing import uncollected
from windcast.commands.options import PlanOption
from windcast.core.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(backtest)


def backtest(
    config_path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The farm's config file.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry.")],
    weather: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Weather forecasts; repeatable.")] = None,
    forecasts: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write every forecast.")] = None,
    scores: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write every score, as .csv or .json.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a report with charts.")] = None,
    score_from: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Score from this origin; learning starts as before.")
    ] = None,
    by: Annotated[
        str, typer.Option(metavar="LIST", help="Break the table down by any of site, horizon, level, shift.")
    ] = "horizon",
    plan: PlanOption = None,
    schedules: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write every schedule.")] = None,
    schedule_scores: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the schedules' scores, in all and by month.")
    ] = None,
    losses: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the lost energy, by day, site and state.")
    ] = None,
    schedule_folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each daily schedule as a file, as `folder` does live.")
    ] = None,
) -> None:
    """Forecast from files, step by step as the daemon would, and score the result beside persistence."""
    with uncollected():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn

        from windcast.config import load_config
        from windcast.core.times import iso_time
        from windcast.inputs.files import parse_time
        from windcast.reports.destination import is_stdout, refuse_overwriting
        from windcast.reports.schedule_text import schedules_as_text
        from windcast.reports.score_text import as_text
        from windcast.scoring.table import DIMENSIONS
        from windcast.service.backtest import run_backtest

    dimensions = by.lower().replace(",", " ").split()
    if not dimensions or set(dimensions) - set(DIMENSIONS):
        raise InputError(f"--by {by!r}: choose from {', '.join(DIMENSIONS)}, with commas between them")
    config = load_config(config_path)
    outputs = [path for path in (forecasts, scores, report, schedules, schedule_scores, losses) if path]
    refuse_overwriting(outputs, [config_path])
    try:
        start = None if score_from is None else parse_time(score_from, config.farm.timezone)
    except InputError as error:
        raise InputError(f"--from: {error}") from None

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Reading", total=None)
        result = run_backtest(
            config,
            files,
            weather or (),
            plans=plan or (),
            score_from=start,
            forecasts=forecasts,
            scores=scores,
            report=report,
            schedules=schedules,
            schedule_scores=schedule_scores,
            losses=losses,
            schedule_folder=schedule_folder,
            on_progress=lambda share: bar.update(task, description="Forecasting", completed=share, total=1),
        )
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    stream = sys.stderr if any(map(is_stdout, outputs)) else sys.stdout
    span = f"{iso_time(result.first_origin)} to {iso_time(result.last_origin)}"
    scored = "" if start is None else f", scored from {iso_time(start)}"
    print(f"{config.farm.name}: {result.steps:,} steps, {span}{scored}\n", file=stream)
    print(as_text(result.scores, dimensions), end="", file=stream)
    if overall := [one for one in result.schedule_scores if one.month is None]:
        print(f"\n{schedules_as_text(overall)}", end="", file=stream)
