"""Which sites are part of the farm: those that have reported, and have not long been without a sound value."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.engine.forecasts import Forecasts
from windcast.engine.rows import SeriesRows
from windcast_online.host import Bools, Floats, State, entry


class Presence(NamedTuple):
    """By site; None is all of them."""

    awaited: Bools | None
    """Whose records a step waits for. A site that has never reported is given `out_after` to begin."""
    counted: Bools | None
    """Who is part of the total."""


_EVERYONE = Presence(None, None)


class ActiveSites:
    """Silence is counted in steps in which another site reported, so a farm's lost link puts nobody out.

    An impossible value is as good as silence, and so is one that repeats what the model did not trust.
    """

    def __init__(self, config: Config) -> None:
        farm, sites, rows = config.farm, config.sites, SeriesRows(config)
        self._limit = math.inf if farm.out_after == "never" else math.ceil(farm.out_after / farm.step_seconds)
        first_series = {series.site: row for row, series in reversed([*enumerate(rows.series)])}
        self._series = np.array([first_series[site.name] for site in sites])
        # These are lists, as NumPy's operators would cost a small farm a twentieth of its step.
        self._places = rows.places[self._series].tolist()
        self._low, self._high = rows.low[self._series].tolist(), rows.high[self._series].tolist()
        self._distrusted = [math.nan] * len(sites)
        self._silence, self._known = np.zeros(len(sites), np.int64), np.zeros(len(sites), np.bool_)
        self._all_present = False

    def record(self, values: Floats) -> Presence:
        """Take the next closed step, and return the roster as of that step."""
        present = self._present(values)
        was_full, self._all_present = self._all_present, all(present)
        if was_full and self._all_present:
            return _EVERYONE
        self._silence, self._known = _after(self._silence, self._known, present, True)
        return self._roster(self._silence, self._known)

    def record_trust(self, values: Floats, hindsight: Forecasts) -> None:
        """Take what the model made of the step that was recorded last."""
        trusted = hindsight.actual.take(self._series).tolist()
        if not math.isnan(sum(trusted)):
            self._distrusted = [math.nan] * len(trusted)
            return
        for site, own in enumerate(map(values.item, self._places)):
            if not math.isnan(own):
                self._distrusted[site] = own if math.isnan(trusted[site]) else math.nan

    def record_late(self, values: Floats, steps_ago: int) -> None:
        """A record that comes after its step has closed still shows that the site was alive."""
        present = np.array(self._present(values))
        self._silence[present] = np.minimum(self._silence[present], steps_ago)
        self._known |= present

    def including(self, open_steps: Iterable[tuple[Floats, bool]]) -> Presence:
        """The roster with these steps too. Each says whether it has had its time, so that absence from it counts."""
        silence, known = self._silence, self._known
        for values, counts in open_steps:
            silence, known = _after(silence, known, self._present(values), counts)
        return self._roster(silence, known)

    def get_state(self) -> State:
        return {"silence": self._silence.copy(), "known": self._known.copy(), "distrusted": np.array(self._distrusted)}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._silence, self._known = (entry(state, key, self._known.shape).copy() for key in ("silence", "known"))
        self._distrusted = entry(state, "distrusted", self._known.shape).tolist()
        self._all_present = False

    def _present(self, values: Floats) -> list[bool]:
        sites = zip(self._low, map(values.item, self._places), self._high, self._distrusted, strict=True)
        return [low <= own <= high and own != distrusted for low, own, high, distrusted in sites]

    def _roster(self, silence: NDArray[np.int64], known: Bools) -> Presence:
        if self._limit == math.inf:
            return _EVERYONE
        awaited = silence < self._limit
        counted = awaited & known
        return Presence(None if awaited.all() else awaited, None if counted.all() else counted)


def _after(
    silence: NDArray[np.int64], known: Bools, present: list[bool], counts: bool
) -> tuple[NDArray[np.int64], Bools]:
    return (np.where(present, 0, silence + counts), known | np.array(present)) if any(present) else (silence, known)
