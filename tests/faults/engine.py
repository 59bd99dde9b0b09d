"""An engine that costs a tenth of the real one, so that many more seeds can run."""

import numpy as np

from windcast.engine.forecasts import STATUSES
from windcast.engine.stand_in import StandIn
from windcast.engine.weather import WeatherBook


class CheapEngine(StandIn):
    """The stand-in's numbers, with a state and the real book of weather runs. It says where weather would guide it."""

    def __init__(self, config):
        super().__init__(config)
        self.weather = WeatherBook(config, np.arange(config.farm.horizons[-1] + 1))

    def add_weather(self, points):
        self.weather.add(points)

    def issue(self, *arguments, **options):
        forecasts = super().issue(*arguments, **options)
        return forecasts._replace(status=np.full_like(forecasts.status, STATUSES.index("ok")))

    def periods(self, edges, *arguments, **options):
        reach = max(self.weather.reach(self._origin).values(), default=0)
        return super().periods(edges, *arguments, **options)._replace(weather=1.0 * (edges[:-1] <= reach))

    def prospect(self):
        edges = self._origin + self._farm.step_seconds * np.arange(1, self._reach + 2)
        return self.periods(edges, range(self._rows.n_power), self._farm.quantiles)

    def sources_set_aside(self, names):
        return []

    def diagnostics(self):
        return {}

    def close(self):
        pass

    def get_state(self):
        return self.weather.get_state() | {"newest": self._newest, "seen_at": self._seen_at}

    def set_state(self, state):
        self.weather.set_state(state)
        self._newest, self._seen_at = state["newest"], state["seen_at"]
