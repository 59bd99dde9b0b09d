"""`windcast export`."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from windcast.commands.options import ConfigArgument, time_option
from windcast.core.errors import InputError
from windcast.core.spreadsheet import as_csv


def register(app: typer.Typer) -> None:
    app.command()(export)


def _output(meaning: str) -> Any:
    return typer.Option(metavar="OUT.csv", help=meaning)


def export(
    config_path: ConfigArgument,
    telemetry: Annotated[Path | None, _output("The steps. With no output named, they go to stdout.")] = None,
    weather: Annotated[Path | None, _output("The weather forecasts received.")] = None,
    forecasts: Annotated[Path | None, _output("Each origin's last forecast that was in time.")] = None,
    readings: Annotated[Path | None, _output("The single readings, before averaging.")] = None,
    rejected: Annotated[Path | None, _output("The latest rejected messages, with reasons.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Leave out what is earlier.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Leave out this time and later.")] = None,
    published: Annotated[Path | None, _output("Every forecast that went out, with its outcome.")] = None,
    arrived: Annotated[bool, typer.Option("--arrived", help="Add when each row reached the daemon.")] = False,
    schedules: Annotated[Path | None, _output("The schedules that went out, with their outcomes.")] = None,
    schedule_scores: Annotated[Path | None, _output("The schedules' scores, in all and by month.")] = None,
    plans: Annotated[Path | None, _output("The plans received, as --plan reads them.")] = None,
    losses: Annotated[Path | None, _output("The lost energy, by day, site and state.")] = None,
) -> None:
    """Write stored data as CSV files that backtest and spreadsheets read. The daemon may be running."""
    from windcast.config import load_config
    from windcast.reports import schedule_file
    from windcast.reports.destination import refuse_overwriting, writing
    from windcast.reports.export import Export
    from windcast.reports.loss_file import loss_rows
    from windcast.store.folder import explained, require_state
    from windcast.store.journal import Journal

    config = load_config(config_path)
    named = telemetry, weather, forecasts, readings, rejected, published, schedules, schedule_scores, plans, losses
    outputs = [path for path in named if path]
    first, last = (
        time_option("--from", start, config.farm.timezone, -1e18),
        time_option("--to", end, config.farm.timezone, math.inf),
    )
    if first >= last:
        raise InputError("--from must be earlier than --to")
    require_state(config.state)
    with explained(config.state):
        refuse_overwriting(outputs, [config_path, *config.state.dir.iterdir()])
    with explained(config.state), closing(Journal(config, writable=False)) as journal:
        if names := journal.unconfigured_sites():
            print(f"note: left out the sites that are not configured: {', '.join(names)}", file=sys.stderr)
        stored = Export(config, journal, first, last, arrived)
        tables: dict[Path | None, Callable[[], Iterator[Sequence[str]]]] = {
            telemetry: stored.telemetry,
            weather: stored.weather,
            readings: stored.readings,
            rejected: stored.rejected,
            schedules: lambda: schedule_file.table(journal.schedules.between(first, last), config.farm.quantiles),
            schedule_scores: lambda: schedule_file.score_rows(
                [*journal.schedules.scores(), *journal.schedules.scores(by_month=True)]
            ),
            plans: lambda: schedule_file.plan_rows(journal.plans.between(first, last)),
            losses: lambda: loss_rows(config, journal.losses.days(first, last)),
        }
        for path, rows in tables.items():
            if path:
                with writing(path) as write:
                    _write_rows(rows(), write)
        if forecasts:
            from windcast.reports.forecast_file import ForecastWriter

            with ForecastWriter(forecasts, config) as writer:
                writer.silent_sites_too = config.farm.clock == "wall"
                for settled in journal.issued.settled(first, last):
                    writer.write(settled)
        if published:
            from windcast.reports.published_file import PublishedWriter

            with PublishedWriter(published, config) as all_writer:
                all_writer.write_issues(journal.issued.by_origin(first, last), journal.issued.outcomes(first, math.inf))
        if not outputs:
            _write_rows(stored.telemetry(), sys.stdout.buffer.write)


def _write_rows(rows: Iterator[Sequence[str]], write: Callable[[bytes], object]) -> None:
    while block := list(islice(rows, 5000)):
        write(as_csv(block))
