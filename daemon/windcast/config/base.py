"""Building blocks of the config sections."""

import re
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, WithJsonSchema

_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "y": 365 * 86400}
MAX_NAME_LENGTH = 100


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def _parse_duration(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", value.lower())
    if not match or (match[2] or "s") not in _SECONDS:
        raise ValueError(f'{value!r} is not a duration; write it like "30s", "10min", "1h" or "90d"')
    return float(match[1]) * _SECONDS[match[2] or "s"]


def _check_name(name: str) -> str:
    if name != name.strip() or not name.isprintable():
        raise ValueError(f"{name!r} has a control character, or a space at an end")
    return name


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; use a name like "Europe/Berlin"') from None
    return name


def _check_time_of_day(text: object) -> object:
    if not (isinstance(text, str) and re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", text)):
        raise ValueError('must be a time of day in quotes, from "00:00" to "23:59"')
    return text


def seconds_of_day(text: str) -> int:
    hours, minutes = text.split(":")
    return 3600 * int(hours) + 60 * int(minutes)


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    if not str(path).isprintable():
        raise ValueError("has a control character; write a path with backslashes in single quotes")
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Duration = Annotated[
    float,
    Field(ge=0),
    BeforeValidator(_parse_duration),
    WithJsonSchema({"type": ["string", "number"], "examples": ["30s", "10min", "1h", "90d"]}),
]
"""Seconds, written as a number or with a unit."""

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_check_name)]

TimeOfDay = Annotated[str, BeforeValidator(_check_time_of_day)]

TimeZone = Annotated[str, AfterValidator(_check_zone)]

ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path, relative to the config file."""
