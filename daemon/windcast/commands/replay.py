"""`windcast replay`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from windcast.commands.options import PlanOption
from windcast.core.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    config_path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The farm's config file.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry.")],
    weather: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Weather forecasts; repeatable.")] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="N times as fast as real time. By default, as fast as it goes.")
    ] = None,
    plan: PlanOption = None,
) -> None:
    """Publish files to the broker as telemetry, weather and plans, in time order."""
    from rich.console import Console
    from rich.progress import Progress

    from windcast.config import load_config
    from windcast.core.times import iso_time
    from windcast.inputs.files import read_telemetry, read_weather
    from windcast.replay.messages import replay_messages
    from windcast.replay.sender import Sender
    from windcast.service.plan_files import read_plans

    if speed is not None and not speed > 0:
        raise InputError(f"--speed {speed:g}: must be above 0")
    config = load_config(config_path)
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

    def tell(note: str) -> None:
        console.print(f"note: {note}")

    plans = read_plans(config, plan or ())
    telemetry = read_telemetry(config, files)
    points = read_weather(config, weather, telemetry) if weather else None
    first = last = None
    bar = Progress(console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal)
    with Sender(config, tell) as sender, bar:
        if config.farm.clock != "event":
            tell('old stamps are late to a daemon on the wall clock; for a replay, set clock = "event" in [farm]')
        if not sender.daemon_online:
            tell("no daemon says that it is online; the broker keeps messages only for one that has run before")
        readings = bar.track(telemetry, total=telemetry.rows, description="Publishing")
        began = time.monotonic()
        for last in replay_messages(config, readings, points or (), plans):
            first = first or last
            if speed:
                sender.wait(began + (last.time - first.time) / speed - time.monotonic())
            sender.send(last)
        sender.finish()
    notes = [*telemetry.notes, *(points.notes if points else ())]
    if first is None or last is None:
        raise InputError("\n  ".join([f"{', '.join(map(str, files))}: no values for any site of the config", *notes]))
    for note in notes:
        tell(note)
    console.print(
        f"published {sender.sent:,} messages, for the steps from {iso_time(first.step)} to {iso_time(last.step)}"
    )
