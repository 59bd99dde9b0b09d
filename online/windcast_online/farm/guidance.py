"""The stages that exist only once a farm has had weather."""

from dataclasses import replace

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.context import Rolling
from windcast_online.core.settings import WEATHER_BEHIND, Layout
from windcast_online.experts.protocol import Present
from windcast_online.farm.ageing import Staleness
from windcast_online.farm.short_range import ShortRangeModel
from windcast_online.farm.situation import Situation
from windcast_online.farm.total import Total
from windcast_online.features import RECORD
from windcast_online.features.weather import WeatherFeatures
from windcast_online.weather.all_leads import WithWeather
from windcast_online.weather.leads import Leads


class Guidance(Rolling):
    """A second short-range model, which reads the weather and rests while there is none; its blend; and its sums."""

    _context = ("_features", "short_range", "totals")
    _learned = (*_context, "blend")

    def __init__(self, layout: Layout, leads: Leads, blind: Situation) -> None:
        self._targets, self._blind = WEATHER_BEHIND + layout.horizons, blind
        inputs = blind.inputs._replace(trusted=blind.inputs.trusted.copy())
        self._own = own = Situation(inputs, blind.values.copy(), blind.latest, blind.uncurtailed.copy(), blind.outcome)
        self._features = WeatherFeatures(layout, blind.inputs, own.values.view(RECORD)[..., 0])
        self.short_range = ShortRangeModel(layout, own)
        self.blend = WithWeather(layout, leads.hours, leads.knots)
        self.totals = [Total(replace(layout, horizons=leads.knots)) for _ in range(layout.n_sums)]

    def step(self, present: Present, staleness: Staleness | None, near: Floats, blind: Floats) -> Floats:
        """A table like the `blind` model's, which stands in wherever the `near` weather is missing."""
        own, trusted = self._own, self._own.inputs.trusted
        if self.learning:
            self.blend.learn(present.step, self._blind.uncurtailed)
        own.values[...], own.uncurtailed[...], trusted[...] = (
            self._blind.values,
            self._blind.uncurtailed,
            present.trusted,
        )
        self._features.update(near)
        covered = np.isfinite(self._features.outlook.take(self._targets, 1)).T
        if not (is_covered := np.count_nonzero(covered) == covered.size):
            # A site without weather must not teach that the weather expects no change.
            has_none = ~covered.any(0)
            trusted[has_none], own.uncurtailed[has_none] = False, np.nan
        self.short_range.step(present._replace(trusted=trusted, outlook=self._features.outlook), staleness)
        table = self.short_range.table.copy()
        if not is_covered:
            table[1:][~covered] = blind[1:][~covered]
        return table
