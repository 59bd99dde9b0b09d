"""What the page's address asks to see. What it gets wrong, such as a site that is gone, falls back to the default."""

from collections.abc import Mapping
from urllib.parse import urlencode

from windcast.core.records import TOTAL
from windcast.core.times import DAY
from windcast.web.monitor import FarmSnapshot

RANGES = {"6h": DAY // 4, "24h": DAY, "3d": 3 * DAY, "7d": 7 * DAY, "30d": 30 * DAY, "90d": 90 * DAY}
VIEWS = {"forecast": "Forecast", "model": "Model", "messages": "Messages"}

_KEYS = ("view", "site", "signal", "horizon", "range", "page", "losses")
_USUAL_LEAD = 3600
_FEWEST_STEPS = 72
_HORIZONS_OFFERED = 8


class PageChoice:
    def __init__(self, snapshot: FarmSnapshot, query: Mapping[str, str]) -> None:
        farm, series, latest = snapshot.farm, snapshot.series, snapshot.latest
        self._query = {"farm": farm.name} | {key: query[key] for key in _KEYS if key in query}
        self.view = query["view"] if query.get("view") in VIEWS else "forecast"
        self.all_sites = query.get("losses") == "all"
        """Whether the ranking by lost energy is whole."""
        self.page = int(page) if (page := query.get("page", "")[:6]).isdecimal() else 1

        rows = [
            row for row, one in enumerate(series) if one.signal != "possible_power" or (latest and latest.issued[row])
        ]
        site = next((name for name in (query.get("site"), TOTAL) if any(one.site == name for one in series)), None)
        own = {series[row].signal: row for row in rows if series[row].site == (site or series[0].site)}
        self.signals = list(own)
        self.row = own.get(query.get("signal", ""), own[self.signals[0]])
        self.series = series[self.row]
        self.title = "Farm total" if self.series.site == TOTAL else self.series.site

        self.sums = list(
            dict.fromkeys(one.site for one, is_sum in zip(series, snapshot.rows.is_sum, strict=True) if is_sum)
        )
        """The total and the groups."""

        usual = min(farm.horizons, key=lambda horizon: abs(horizon * farm.step - _USUAL_LEAD))
        self.horizon = next((horizon for horizon in farm.horizons if str(horizon) == query.get("horizon")), usual)
        self.column = farm.horizons.index(self.horizon)
        last = len(farm.horizons) - 1
        spread = {round(n * last / (_HORIZONS_OFFERED - 1)) for n in range(_HORIZONS_OFFERED)}
        self.columns = sorted({self.column, *spread})
        """Of the horizons that are listed: all, or an even selection of many."""

        enough = max(_FEWEST_STEPS, 2 * farm.horizons[-1]) * farm.step
        usual_range = next((name for name, seconds in RANGES.items() if seconds >= enough), "90d")
        self.range = query["range"] if query.get("range") in RANGES else usual_range

    def link(self, **changes: object) -> str:
        """To the same view with these changes. None drops a parameter."""
        return "?" + urlencode({key: value for key, value in (self._query | changes).items() if value is not None})
