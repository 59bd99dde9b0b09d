"""What a farm's model shows to onlookers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from windcast.market.compliance import Breach


class WeatherSupply(NamedTuple):
    """As of an origin."""

    reach: Mapping[str, float]
    """The start of the last step that each source covers."""
    set_aside: Sequence[str]
    sites_without: Sequence[str]
    dropped: int
    """Values, in all, for which there was no room..."""
    dropped_at: float
    """...and when that last happened."""
    failed: Mapping[str, float]
    """The issue of each source's newest run, where that is all zeros."""


class ModelStatus(NamedTuple):
    origin: int
    """The start of the newest step that is due."""
    weather: WeatherSupply
    weather_needed: float
    """Until when the schedules that are about to be made need weather."""
    contradicted: list[Breach]
    """The plans and rules that the telemetry contradicts."""
