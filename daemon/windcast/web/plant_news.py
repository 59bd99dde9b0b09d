"""What the banner says of turbines that stand still, or soon may."""

from collections.abc import Iterator

import numpy as np

from windcast.core.local_time import spell_local
from windcast.core.plurals import counted
from windcast.core.spelling import spell_percent
from windcast.engine.forecasts import STATES
from windcast.web.monitor import FarmSnapshot

STANDING = ("stopped", "storm")
NOTABLE_STOP_CHANCE = 0.2

_SITES_NAMED = 5
_WORDS = {
    "storm": "cut out in a storm",
    "stopped": "stopped",
    "icing": "iced",
    "derated": "derated",
    "limited": "under a limit",
}


def plant_news(snapshot: FarmSnapshot, row: int) -> Iterator[str]:
    """Of a series, and of the turbines that it is made of."""
    latest, series = snapshot.latest, snapshot.series
    if latest is None or series[row].capacity is None:
        return
    rows = snapshot.rows.sites_behind(snapshot.rows.places_of[series[row].site])
    for state, words in _WORDS.items():
        found = [place for place in rows if STATES[latest.state[place]] == state and not latest.out[place]]
        if len(found) == 1:
            since = latest.state_since[found[0]]
            ending = f", since {spell_local(since, snapshot.farm.timezone)}" if np.isfinite(since) else ""
            yield f"{series[found[0]].site} is {words}{ending}."
        elif found:
            names = ", ".join(series[place].site for place in found)
            yield f"{names if len(found) <= _SITES_NAMED else counted(len(found), 'site')} are {words}."
    yield from _outlook(snapshot, row, len(rows))


def _outlook(snapshot: FarmSnapshot, row: int, turbines: int) -> Iterator[str]:
    assert snapshot.latest
    farm, chances = snapshot.farm, np.nan_to_num(snapshot.latest.stop_chance[row])
    if chances.max() < NOTABLE_STOP_CHANCE:
        return
    time = spell_local(snapshot.latest.origin + farm.horizons[chances.argmax()] * farm.step, farm.timezone)
    cause = "Storm risk: " * any(problem.kind == "storm" for problem in snapshot.status.problems)
    chance = spell_percent(chances.max())
    if turbines > 1:
        yield f"{cause}{chance} of the capacity is expected to stand still at {time}."
    else:
        yield f"{cause}{'the' if cause else 'The'} chance that it stands still is {chance} at {time}."
