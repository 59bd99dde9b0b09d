"""`windcast demo`."""

import sys
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    seconds: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Stop this long after the first forecast.")
    ] = None,
    mqtt_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="PORT", help="By default 1883, or a free one if it is taken."),
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="PORT", help="By default 9464, or a free one if it is taken."),
    ] = None,
) -> None:
    """Run a broker, a simulated farm on fast time and the daemon, on loopback. Ctrl-C stops them all."""
    print("Starting a broker, a simulated wind farm and the daemon...", file=sys.stderr)
    from windcast.demo import run_demo

    run_demo(seconds, mqtt_port, http_port)
