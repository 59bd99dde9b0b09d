"""`windcast init`."""

import math
import re
import shlex
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from windcast.core.errors import InputError
from windcast.core.plurals import counted
from windcast.core.spelling import printable

if TYPE_CHECKING:
    from windcast.inputs.files.notes import AmbiguousError, Option

_KEY = re.compile(r"\[files[].]|[ (]files\.[a-z]")
_SECTIONS = ("columns", "weather_columns", "sites")


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Telemetry, as it was exported.")],
    capacity: Annotated[float | None, typer.Option(metavar="N", help="The rated power of each site.")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of stamps without an offset, such as Europe/Berlin.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A [files] key, such as columns.power=P_avg. Repeatable."),
    ] = None,
    weather: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Weather forecasts; repeatable.")] = None,
) -> None:
    """Print a config that reads these files, and show what it reads. At a terminal, ask what they leave open."""
    from windcast.inputs.files.survey.survey import survey
    from windcast.reports.survey_text import telemetry_as_text, weather_as_text

    if capacity is not None and not 0 < capacity < math.inf:
        raise InputError("--capacity must be a number above 0")
    table = _as_table(settings or [])
    try:
        draft, telemetry, forecasts = survey(files, weather or (), capacity, timezone, table, _ask)
    except InputError as error:
        hint = "\n  With init, give a [files] key as --set KEY=VALUE." if _KEY.search(str(error)) else ""
        raise InputError(str(error) if "--set" in str(error) else f"{error}{hint}") from None
    # TOML is UTF-8, whatever the locale.
    typer.echo(draft.toml().encode(), nl=False)
    config = draft.config()
    print(f"\n{telemetry_as_text(config, telemetry)}", file=sys.stderr)
    if forecasts:
        print(weather_as_text(config, forecasts), file=sys.stderr)
    for note in telemetry.notes + (forecasts.notes if forecasts else []):
        print(f"note: {note}", file=sys.stderr)
    print(f"Check the {counted(draft.guesses, 'line')} marked GUESS.", file=sys.stderr)


def _ask(doubt: "AmbiguousError") -> "Option":
    """On stderr, as stdout is the config."""
    choices = [f"{_as_flag(option)}\n       {printable(option.shown)}" for option in doubt.options]
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        raise InputError(
            "\n  ".join([f"{doubt}\nAnswer at a terminal, or run init again with one of these:", *choices])
        )
    numbered = {str(number): option for number, option in enumerate(doubt.options, start=1)}
    print(f"\n{doubt.question}.", *map("  {:>2}. {}".format, numbered, choices), sep="\n", file=sys.stderr)
    while True:
        print(
            f"Which is right? Type 1 to {len(choices)}, or a KEY=VALUE of your own: ",
            end="",
            file=sys.stderr,
            flush=True,
        )
        if not (line := sys.stdin.readline()):
            raise InputError(f"no answer was given: {doubt}")
        if (answer := line.strip()) in numbered:
            return numbered[answer]
        key, equals, text = answer.removeprefix("--set ").partition("=")
        if equals and key.strip() in {option.key for option in doubt.options}:
            return doubt.options[0]._replace(key=key.strip(), value=_as_value(text.strip()))


def _as_flag(option: "Option") -> str:
    from windcast.inputs.files.survey.draft import toml_value

    text = option.value[0] if isinstance(option.value, list) and len(option.value) == 1 else option.value
    if not (isinstance(text, str) and text.isprintable() and _as_value(text) == text):
        text = toml_value(text)
    return f"--set {shlex.quote(f'{option.key}={text}')}"


def _as_value(text: str) -> object:
    if text.startswith(("[", "{ ", "{column", '"')) or text == "false":
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
    return text


def _as_table(settings: list[str]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        section, dot, name = key.strip().removeprefix("files.").partition(".")
        if not equals or bool(dot) != (section in _SECTIONS):
            raise InputError(f"--set {setting!r} is not like date_order=dmy or columns.power=P_avg")
        (table.setdefault(section, {}) if dot else table)[name or section] = _as_value(text)
    return table
