"""The few leads at which the model learns. Every other lead is interpolated between them."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Ints
from windcast_online.core.settings import WEATHER_BEHIND, WEATHER_BEYOND, Layout
from windcast_online.weather.hours import Hours

MOST_ANCHORS = 6
_LARGE_FARM, _ANCHORS_OF_LARGE_FARM = 64, 4  # Each anchor has a Lasso, which is quadratic in the sites.
_WAITING_ROWS = 8000  # The short-range model keeps a row for each site, anchor and step until that anchor is due.
_SHORT_RANGE_SECONDS = 12 * 3600


class Leads(NamedTuple):
    """In steps from the origin."""

    horizons: Ints
    anchors: Ints
    """Where the short-range models learn."""
    knots: Ints
    """Where the blends and the total learn: the anchors, and leads that at most double from there to the farthest."""
    reach: int
    """The last lead of a trajectory."""
    hours: Hours
    of_weather: Ints
    """For which one unnamed source is taken."""
    of_sources: Ints
    """For which named sources are taken."""

    @classmethod
    def of(cls, layout: Layout, reach: int) -> "Leads":
        return cls.around(_anchors(layout.horizons, layout.n_sites, layout.step_seconds), layout, reach)

    @classmethod
    def around(cls, anchors: Ints, layout: Layout, reach: int) -> "Leads":
        horizons = layout.horizons
        farthest = max(int(horizons[-1]), reach)
        doublings = int(np.ceil(np.log2(farthest / anchors[-1])))
        knots = np.union1d(anchors, np.geomspace(anchors[-1], farthest, doublings + 1).round().astype(np.int64))
        hours = Hours(layout.step_seconds, farthest)
        of_weather = np.arange(-WEATHER_BEHIND, horizons[-1] + WEATHER_BEYOND + 1)
        of_sources = np.arange((hours.offsets[0] - 1) * hours.stride + 1, hours.offsets[-1] * hours.stride + 1)
        return cls(horizons, anchors, knots, reach, hours, of_weather, of_sources)


def _anchors(horizons: Ints, n_sites: int, step_seconds: int) -> Ints:
    """The horizons if they are few, else some that are spread geometrically."""
    if len(horizons) <= MOST_ANCHORS and horizons.sum() * n_sites <= max(_WAITING_ROWS, 12 * n_sites):
        return horizons
    last = min(horizons[-1], max(min(_WAITING_ROWS // (2 * n_sites), _SHORT_RANGE_SECONDS // step_seconds), 6))
    candidates = np.union1d(horizons[horizons < last], [last])
    ideal = np.geomspace(candidates[0], last, _ANCHORS_OF_LARGE_FARM if n_sites > _LARGE_FARM else MOST_ANCHORS)
    return np.unique(candidates[np.abs(np.log(ideal[:, None] / candidates)).argmin(1)])
