"""`windcast run`."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The farm's config file.")]) -> None:
    """Run the daemon: telemetry in and forecasts out over MQTT, metrics over HTTP."""
    from windcast.config import load_config
    from windcast.service.daemon import run_daemon

    run_daemon(load_config(config))
