"""The service's addresses and requests, for one `[[weather]]` entry."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlsplit

from windcast.config import Config
from windcast.config.weather import WeatherConfig
from windcast.core.records import WeatherPoint
from windcast.core.times import DAY
from windcast.weather.feed import Run
from windcast.weather.open_meteo.hub_wind import Hub, HubWind, Profiles
from windcast.weather.open_meteo.models import data_set_of, heights_of
from windcast.weather.open_meteo.places import places_of
from windcast.weather.open_meteo.replies import replies_in, variables_for
from windcast.weather.open_meteo.transport import DeclinedError, FetchError, get_json

_FREE_HOST, _CUSTOMER_HOST = "api.open-meteo.com", "customer-api.open-meteo.com"
_LOOK_BACK = 3 * 3600
"""Of a run's hours before its issue, this much is kept to compare with the latest readings."""
_LEAST_AHEAD = 3 * DAY
_SPARE = 2 * DAY
"""Kept beyond the last horizon, so that forecasts ride out an outage."""
_MOST_DAYS = 16


class LastRun(NamedTuple):
    initialised: float
    available: float


class HubRun(NamedTuple):
    points: Run
    wind: HubWind
    """At the first place."""


def server_of(entry: WeatherConfig, archive: str = "") -> str:
    """The service has a host for each archive. One's own server has them all at one address."""
    url = entry.url or f"https://{_CUSTOMER_HOST if entry.api_key_file else _FREE_HOST}"
    url = url.rstrip("/").removesuffix("/v1/forecast").removesuffix("/v1")
    if archive and urlsplit(url).hostname in (_FREE_HOST, _CUSTOMER_HOST):
        return url.lower().replace(_FREE_HOST, f"{archive}-{_FREE_HOST}")
    return url


class OpenMeteo:
    def __init__(self, config: Config, entry: WeatherConfig) -> None:
        self.entry, self.places = entry, places_of(config.sites)
        self.hubs = {model: Hub(entry.height, heights_of(model)) for model in entry.models}
        self._ahead = max(_LEAST_AHEAD, max(config.farm.horizons) * config.farm.step) + _SPARE
        self.days = min(math.ceil(self._ahead / DAY) + 1, _MOST_DAYS)

    def ask(
        self, model: str, span: Mapping[str, object], archive: str = "", suffixes: Sequence[str] = ("",)
    ) -> list[list[Profiles]]:
        """By suffix and place. Models are asked for one at a time, so that one's fault costs no other."""
        heights = self.hubs[model].heights
        query = {
            "latitude": ",".join(f"{place.latitude:.4f}" for place in self.places),
            "longitude": ",".join(f"{place.longitude:.4f}" for place in self.places),
            "models": model,
            "hourly": ",".join(name + suffix for suffix in suffixes for name in variables_for(heights)),
            "wind_speed_unit": "ms",
            "timezone": "GMT",
            "timeformat": "unixtime",
            **({"cell_selection": "sea"} if self.entry.offshore else {}),
            **span,
        }
        document = get_json(f"{server_of(self.entry, archive)}/v1/forecast", query, self._key())
        replies = replies_in(document, len(self.places))
        return [[reply.profiles(heights, suffix) for reply in replies] for suffix in suffixes]

    def last_run(self, model: str) -> LastRun | None:
        """None where the server does not say. This request counts against no limit, and needs no key."""
        try:
            meta = get_json(f"{server_of(self.entry)}/data/{data_set_of(model)}/static/meta.json", {}, None)
            run = LastRun(float(meta["last_run_initialisation_time"]), float(meta["last_run_availability_time"]))
        except (FetchError, LookupError, TypeError, ValueError, OverflowError):
            return None
        return run if 0 < run.available - run.initialised < DAY else None

    def kept(self, issued: float, profiles: Profiles) -> Profiles:
        """The hours that belong in a run of that issue."""
        return {time: each for time, each in profiles.items() if issued - _LOOK_BACK <= time <= issued + self._ahead}

    def run(self, model: str, issued: float, by_place: Sequence[Profiles]) -> HubRun:
        """It covers every place or none, since a site without a forecast would take that of the whole farm."""
        source, points, winds = self.entry.source_of(model), [], []
        for place, profiles in zip(self.places, by_place, strict=True):
            if max(kept := self.kept(issued, profiles), default=issued) <= issued:
                where = f"{place.latitude:g}, {place.longitude:g}"
                raise DeclinedError(f"the model has no wind forecast for {where}; choose another in [[weather]] models")
            winds.append(self.hubs[model].wind(kept))
            hours = winds[-1].hours.items()
            points += [WeatherPoint(issued, time, site, row, source) for site in place.sites for time, row in hours]
        return HubRun(points, winds[0])

    def _key(self) -> str | None:
        if (path := self.entry.api_key_file) is None:
            return None
        try:
            words = path.read_text(encoding="utf-8-sig").split()
        except OSError as error:
            raise DeclinedError(f"cannot read [[weather]] api_key_file: {error.strerror}; check its path") from None
        except UnicodeDecodeError:
            words = []
        if len(words) != 1:
            raise DeclinedError(f"[[weather]] api_key_file {path} must hold the key alone, as UTF-8 text")
        return words[0]
