"""The model as the papers publish theirs, for a `Settings.combine` other than the stack.

Each class leaves out what the default model adds to the papers. Only such a setting loads this module.
"""

from windcast_online.core.arrays import Floats
from windcast_online.core.settings import Layout
from windcast_online.farm.ensemble import Ensemble
from windcast_online.farm.ranges import Ranges
from windcast_online.farm.short_range import ShortRangeModel
from windcast_online.farm.situation import Situation
from windcast_online.learners.stack import Combiner
from windcast_online.papers.stacks import COMBINERS
from windcast_online.weather.leads import Leads
from windcast_online.weather.model import Weather, WeatherModel


class PublishedEnsemble(Ensemble):
    """It combines the members in the paper's way, with no prior and no shrinkage."""

    def _new_stack(self, penalty: Floats) -> Combiner:
        return COMBINERS[self._layout.settings.combine](self._layout, self.members.n_members)

    def _start_corrections(self, situation: Situation) -> None:
        self._shrinkage = None
        self._predict_prior = self._learn_shrinkage = lambda: None
        self._shrink = self._leave_unshrunk

    def _leave_unshrunk(self) -> None:
        self._shrunk[...], self.estimate.scale[...] = self._change, self._frame.scale


class PublishedRanges(Ranges):
    """One short-range model, which learns at every horizon and reads the weather itself."""

    @staticmethod
    def leads_of(layout: Layout, reach: int) -> Leads:
        return Leads.around(layout.horizons, layout, reach)

    def take_weather(self, index: int, weather: Weather) -> Floats | None:
        super().take_weather(index, weather)
        return self._near

    def _first_model(self) -> ShortRangeModel:
        return ShortRangeModel(self._layout, self._situation, PublishedEnsemble)

    def _start_weather(self) -> WeatherModel:
        self._weather = WeatherModel(self._layout, self._leads.hours, self._leads.of_sources, mapping=False)
        return self._weather
