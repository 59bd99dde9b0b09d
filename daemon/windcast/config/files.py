"""The `[files]` section: what the file readers cannot find out for themselves."""

import codecs
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model, field_validator

from windcast.config.base import Duration, Name, Section, TimeZone
from windcast.core.signals import INPUTS

Heading = Annotated[str, Field(min_length=1, max_length=500)]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Headings = Annotated[
    tuple[Heading, ...], Field(min_length=1), BeforeValidator(_listed, json_schema_input_type=str | list[str])
]


class ColumnConfig(Section):
    column: Headings
    """The column's heading, or several to try in turn. `{site}` stands for a site's name within it."""
    unit: str | None = None
    """The column's unit, when its heading gives none."""
    scale: float = 1.0
    """Multiplies each value, before the unit is converted."""


def _as_table(value: object) -> object:
    if value is False:
        return {"column": [IGNORED]}
    return {"column": value} if isinstance(value, str | list) else value


IGNORED = "\0"
"""The heading that `signal = false` stands for. No file has it."""

SignalColumn = Annotated[
    ColumnConfig | None,
    BeforeValidator(_as_table, json_schema_input_type=ColumnConfig | str | list[str] | Literal[False]),
]


class _SharedColumns(Section):
    time: Headings | None = None
    """The time column, or the columns that make up the time, from the largest part to the smallest."""
    site: Headings | Literal[False] | None = None
    """The column that names each row's site, or several that do so together, with spaces between their cells."""
    tag: Heading | None = None
    """In a file with one value a row, the column that says what the value is."""
    value: Heading | None = None
    """In a file with one value a row, the column that holds it."""
    arrived: Heading | None = None
    """The column that says when each row reached the daemon."""


def _signal_keys(*, forecast: bool) -> dict[str, Any]:
    return {name: (SignalColumn, None) for name, signal in INPUTS.items() if signal.forecast or not forecast}


if TYPE_CHECKING:
    _Measured = _SharedColumns
    _Forecast = _SharedColumns
else:
    _Measured = create_model("_Measured", __base__=_SharedColumns, **_signal_keys(forecast=False))
    _Forecast = create_model("_Forecast", __base__=_SharedColumns, **_signal_keys(forecast=True))


class TelemetryColumns(_Measured):
    """A key for each signal. `wind_u` and `wind_v`, towards east and north, stand in for speed and direction."""


class WeatherColumns(_Forecast):
    issued: Heading | None = None
    """The column that says from when each forecast could be used."""
    lead: Heading | None = None
    """The column that says how long after its issue each forecast is for, in hours unless it gives a unit."""
    source: Headings | Literal[False] | None = None
    """The column that names each forecast's provider, model, member or height, or several that do so together."""


class FilesConfig(Section):
    encoding: str | None = None
    """Of text files with no byte order mark, such as "cp1251"."""
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """One character. A space stands for any run of spaces."""
    decimal: Literal[".", ","] | None = None
    header_line: int | None = Field(default=None, ge=0, le=1000)
    """The line with the column headings, counted from 1. With 0 the columns are "column 1", "column 2" and so on."""
    sheet: str | None = None
    """The one sheet to read from a workbook."""
    missing: tuple[float | str, ...] = ()
    """Further numbers or words that mean a missing value."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Of day, month and year in a date such as 01/02/2024."""
    time_format: str | None = None
    """A strptime pattern, for stamps that are not recognised."""
    first_day: date | None = None
    """The date of day 1, in files that count days instead of naming them."""
    period: Duration | None = None
    """The length of a period, in files that number the periods of each day."""
    timezone: TimeZone | None = None
    """For stamps without an offset, in place of the zone that the file declares or the farm's."""
    stamp: Literal["start", "end"] | None = None
    """Which edge of its interval a telemetry file's stamp names, in place of the farm's."""
    weather_lead: Duration | None = None
    """For weather files without issue times: how long before its time each forecast could be used."""
    weather_delay: Duration | None = None
    """How long after its stated issue a weather run was really available."""
    columns: TelemetryColumns = TelemetryColumns()
    """Of telemetry files. Those not listed are recognised by their headings; `false` leaves one out."""
    weather_columns: WeatherColumns = WeatherColumns()
    sites: dict[Heading, Name] = Field(default_factory=dict)
    """From what the files call a site, in a cell, heading, preamble, sheet name or file name, to its name here."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not an encoding; use a name like "cp1252"') from None
        return codecs.lookup(name).name
