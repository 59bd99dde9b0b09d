"""The `[[weather]]` section: forecasts that the daemon gets by itself."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from windcast.config.base import ConfigPath, Name, Section
from windcast.config.farm import SiteConfig

COMMENTED_BLOCK = """\
# Beyond an hour or two, skill comes from weather forecasts. To fetch them for the sites' coordinates, uncomment this.
# Open-Meteo's free service is for non-commercial use, and its data needs credit (CC BY 4.0).
# [[weather]]
# provider = "open-meteo"
# models = ["ecmwf_ifs", "icon_seamless", "gfs_seamless"]
# height = 100  # hub height, m
"""

_KEYS_OF = {"open-meteo": {"models", "height", "offshore", "url", "api_key_file"}, "folder": {"path"}}


class WeatherConfig(Section):
    provider: Literal["open-meteo", "folder"]
    source: Annotated[Name, Field(max_length=64)] | None = None
    """folder: the source of rows that name none. open-meteo: put before each model's name."""
    models: tuple[Annotated[str, Field(pattern=r"^[a-z0-9_]{1,50}$")], ...] = Field(
        default=("ecmwf_ifs", "icon_seamless", "gfs_seamless"), min_length=1, max_length=8
    )
    """open-meteo: the weather models. Each is a source of its own."""
    height: float = Field(default=100.0, ge=2, le=300)
    """open-meteo: the hub height in metres."""
    offshore: bool = False
    """open-meteo: take the nearest grid cell at sea, in place of one on land."""
    url: str | None = None
    """open-meteo: a customer host or one's own server."""
    api_key_file: ConfigPath | None = None
    """open-meteo: a file that holds the key. It is read again for each request."""
    path: ConfigPath | None = None
    """folder: where the vendor drops files, in any layout that backtest reads."""

    def source_of(self, model: str) -> str:
        return f"{self.source}_{model}" if self.source else model

    @field_validator("url")
    @classmethod
    def _is_a_server(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            parts = urlsplit(url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound or not url.isascii() or not url.isprintable() or " " in url:
            raise ValueError('must be an address like "https://customer-api.open-meteo.com"')
        if "@" in parts.netloc or "?" in url or "#" in url:
            raise ValueError("must have no user, ? or #; a key goes in api_key_file")
        return url

    @model_validator(mode="after")
    def _keys_fit_the_provider(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        for provider, keys in _KEYS_OF.items():
            if provider != self.provider and (strays := sorted(keys & given)):
                raise ValueError(f'{strays[0]} is a key of provider = "{provider}"')
        if self.provider == "folder" and self.path is None:
            raise ValueError("a folder needs a path")
        return self


def check_weather_entries(entries: Sequence[WeatherConfig], sites: Sequence[SiteConfig]) -> None:
    fetched = [entry.source_of(model) for entry in entries if entry.provider != "folder" for model in entry.models]
    if fetched and all(site.latitude is None for site in sites):
        raise ValueError("[[weather]] from open-meteo needs a latitude and longitude in [[sites]]")
    # Several folders may feed one source, such as a folder for each site.
    dropped = {entry.source for entry in entries if entry.provider == "folder"}
    if twice := [name for name, count in Counter([*fetched, *dropped]).items() if count > 1]:
        raise ValueError(f"[[weather]] has the source {twice[0]!r} twice; drop one, or give its entry another source")
