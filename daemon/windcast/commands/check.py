"""`windcast check`."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from windcast.core.errors import InputError, WindcastError
from windcast.core.plurals import counted


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    config_path: Annotated[Path, typer.Argument(metavar="CONFIG", help="The farm's config file.")],
    listen: Annotated[bool, typer.Option("--listen", help="Then show what arrives, and how it is read.")] = False,
    seconds: Annotated[float, typer.Option(min=0, help="How long to listen.")] = 10,
    topic: Annotated[
        list[str] | None, typer.Option(metavar="FILTER", help="Listen to this too, such as '#'; repeatable.")
    ] = None,
) -> None:
    """Test the config, state folder, broker, credentials and rights, and say what to fix."""
    from windcast.config import load_config
    from windcast.mqtt.embedded import embedded_broker
    from windcast.service.broker_checks import check_broker
    from windcast.service.checks import Finding, check_folders, check_http, check_state
    from windcast.service.listening import listen_in
    from windcast.store.folder import in_use
    from windcast.weather.checks import check_weather

    config = load_config(config_path)
    farm, running = config.farm, in_use(config.state)
    sites = counted(len(config.sites), "site")
    _show("config", [Finding("ok", f"{farm.name}: {sites}, steps of {farm.step_seconds} s")])
    failures = _show("state", check_state(config))
    if running:
        _show("state", [Finding("note", "a daemon is using the folder; a second one would be refused")])
    else:
        failures += _show("http", check_http(config))
    failures += _show("folder", check_folders(config))
    failures += _show("weather", check_weather(config))
    with ExitStack() as stack:
        if config.mqtt.embedded and not running:
            stack.enter_context(embedded_broker(config))
        broker_failures = _show("broker", check_broker(config))
        if (listen or topic) and not broker_failures:
            listen_in(config, seconds, topic or [])
    if failures := failures + broker_failures:
        raise WindcastError(f"{len(failures)} of the checks failed; the first: {failures[0]}")


def _show(subject: str, findings: Iterable[tuple[str, str]]) -> list[str]:
    """Print each finding as it is made, and return the failures. Faults of the config are raised, as in `run`."""
    failures = []
    try:
        for verdict, text in findings:
            print(f"{verdict:<5}{subject:<8}{text}", flush=True)
            failures += [text] * (verdict == "FAIL")
    except InputError:
        raise
    except WindcastError as error:
        print(f"{'FAIL':<5}{subject:<8}{error}", flush=True)
        failures.append(str(error))
    return failures
