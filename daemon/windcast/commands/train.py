"""`windcast train`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from windcast.commands.importing import uncollected
from windcast.commands.options import PlanOption


def register(app: typer.Typer) -> None:
    app.command()(train)


def train(
    config_path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The farm's config file.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry.")],
    weather: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Weather forecasts; repeatable.")] = None,
    plan: PlanOption = None,
) -> None:
    """Learn history into the state folder, so that the daemon starts warm. Stop the daemon first."""
    with uncollected():
        from rich.console import Console
        from rich.progress import Progress

        from windcast.config import load_config
        from windcast.core.times import iso_time
        from windcast.service import training
        from windcast.service.history import History
        from windcast.service.plan_files import read_plans

    config = load_config(config_path)
    console = Console(stderr=True)
    plans = read_plans(config, plan or ())
    history = History(config, files, weather or ())
    with Progress(console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal) as bar:
        task = bar.add_task("Storing", total=1)
        result = training.train(
            config,
            history,
            time.time(),
            lambda stage, share: bar.update(task, description=stage, completed=share),
            plans,
        )
    unfinished = [f"left out {result.unfinished:,} steps that end in the future"] if result.unfinished else []
    for note in history.notes + unfinished:
        print(f"note: {note}", file=sys.stderr)
    print(
        f"{config.farm.name}: stored {result.added:,} steps in {config.state.dir}; "
        f"the model has learned {result.learned:,}, up to {iso_time(result.last_origin)}"
    )
