"""Each site's condition at a glance, the troubled ones first."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from windcast.core.spelling import MISSING, spell_amount, spell_percent
from windcast.engine.forecasts import FLAGS, STATES, STATUSES
from windcast.web.monitor import FarmSnapshot
from windcast.web.plant_news import NOTABLE_STOP_CHANCE, STANDING
from windcast.web.trust import Tone
from windcast_online.host import Floats

_ORDER = ("bad", "warn", "good")
STATUS_WORDS = {"warming_up": "warming up", "imputed": "estimated", "stale": "stale"}
_FLAG_WORDS = {"range": "impossible value", "power_curve": "off its curve", "sparse": "unusual", "fence": "outlier"}


class SiteTile(NamedTuple):
    name: str
    tone: Tone
    words: list[str]
    value: str
    """Empty for a site that is not forecast."""
    age: float | None
    """Seconds since it was heard, or None if it never was."""
    skill: float
    recent: Floats
    """Shares of its capacity, or of its own highest value."""

    @property
    def sparkline(self) -> str:
        """A path, 100 high and one wide for each step."""
        heights, pen = (100 * (1 - self.recent.clip(0, 1))).tolist(), "M"
        parts = []
        for x, y in enumerate(heights):
            if not math.isnan(y):
                parts.append(f"{pen}{x},{y:.0f}")
            pen = "M" if math.isnan(y) else "L"
        return "".join(parts)


def site_tiles(snapshot: FarmSnapshot, measured: Floats, column: int) -> list[SiteTile]:
    return sorted(_tiles(snapshot, measured, column), key=lambda tile: _ORDER.index(tile.tone))


def _tiles(snapshot: FarmSnapshot, measured: Floats, column: int) -> Iterator[SiteTile]:
    latest, silent, out = snapshot.latest, snapshot.silent_sites, set(snapshot.sites_out)
    rows, kinds = defaultdict(list), defaultdict(list)
    for row, series in enumerate(snapshot.series):
        if series.signal != "possible_power":
            rows[series.site].append(row)
    for problem in snapshot.status.problems:
        kinds[problem.site].append(problem.kind)
    planned = {plan.site for plan in snapshot.plans if plan.start < snapshot.now}
    for site, age in snapshot.data_age.items():
        own, heard = rows[site], site in snapshot.status.last_reading
        status = STATUSES[latest.status[own[0]]] if latest and own else "ok"
        bits = np.bitwise_or.reduce(snapshot.flags[own])
        state, chance = _plant_state(snapshot, own)
        words = (
            [state] * (state != "running")
            + [f"{spell_percent(chance)} stop risk"] * (state not in STANDING and chance >= NOTABLE_STOP_CHANCE)
            + ["silent"] * (site in silent)
            + ["left out"] * (site in out)
            + ["planned limit"] * (site in planned)
            + [f"was {kind}" if kind in STATES and kind != state else kind for kind in kinds[site]]
        )
        if state == "running":  # Any other state explains an odd reading.
            words += [_FLAG_WORDS.get(flag, flag) for bit, flag in enumerate(FLAGS) if bits >> bit & 1]
        if status != "ok" and site not in silent:
            words.append(STATUS_WORDS[status])
        is_bad = site in silent or status == "stale" or state in STANDING
        tone: Tone = "bad" if is_bad else "warn" if words or not heard else "good"
        value, skill, recent = "", math.nan, np.zeros(0)
        if own:
            _, _, unit, capacity = snapshot.series[row := own[0]]
            value = f"{spell_amount(measured[row], capacity)} {unit}" if np.isfinite(measured[row]) else MISSING
            skill = snapshot.scores.skill[row, column] if snapshot.scores else math.nan
            recent = snapshot.history[row] / (capacity or np.nanmax(np.append(snapshot.history[row], 1)))
        yield SiteTile(site, tone, list(dict.fromkeys(words)), value, age if heard else None, skill, recent)


def _plant_state(snapshot: FarmSnapshot, rows: list[int]) -> tuple[str, float]:
    """A site's state, and its highest chance of a stop."""
    latest = snapshot.latest
    if latest is None or not rows or snapshot.series[rows[0]].capacity is None:
        return "running", 0.0
    return STATES[latest.state[rows[0]]], float(np.nan_to_num(latest.stop_chance[rows[0]]).max())
