"""How good each source has been at each lead, and so what it counts for."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints, Singles
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.settings import Layout
from windcast_online.core.signals import MAX_WEATHER_SOURCES
from windcast_online.core.state import Stateful
from windcast_online.weather.hours import CONTEXT, NEVER, Hours
from windcast_online.weather.source_curve import IMPLIED
from windcast_online.weather.weights import minimum_variance_weights

_LEAD_HOURS = (1, 6, 24, 48)
_MEMORY_HOURS, _RECENT_HOURS, _SKILL_HOURS, _CLIMATE_HOURS = 1000.0, 12.0, 96.0, 2000.0
_PRIOR_HOURS = 24.0
_TYPICAL_VALUE, _TYPICAL_VARIANCE, _TYPICAL_SQUARED_ERROR = 0.35, 0.09, 0.03
_UNPROVEN = 0.15  # An absent source is taken to err like the consensus, plus noise with this share of its variance.
_SHRINKAGE = 0.01  # keeps the weights of near copies steady
_SLUMP = 2.0  # A recent squared error beyond this many times the best source's counts against a source at once.
_SLUMP_PENALTY = 4.0
_NO_SKILL, _CLEAR_SKILL = 0.95, 0.75  # of the squared error of each site's long mean
_LEAST_WEIGHT = 1e-4  # so that any source serves where the better ones are silent


class _Record(NamedTuple):
    said: Singles
    """(target hour, lead, each source and then the consensus, site): what they implied..."""
    targets: Ints
    """...and for which hour."""
    products: Floats
    """(lead, source, source), which rest on so many `hours`."""
    hours: Floats
    recent: Floats
    """(source,): the squared error at the first lead, in the last hours."""
    skill: Floats
    """(source, 2): that error over days, and the long mean's."""
    climate: Floats
    """(site,): the long mean."""
    lost: Bools


class SourceRecords(Stateful):
    """Keeps the mean products of the sources' errors at a few leads, pooled over sites."""

    _learned = ("_record", "_climate_hours")

    def __init__(self, layout: Layout, hours: Hours) -> None:
        self.leads: Ints = np.unique(np.minimum(_LEAD_HOURS, hours.ahead))
        """In hours."""
        sources, by_target = MAX_WEATHER_SOURCES, (self.leads[-1], len(self.leads))
        self.lost = np.zeros(sources, np.bool_)
        """The sources that have lately been no better than each site's long mean, and not clearly better since."""
        self._record = _Record(
            said=np.full((*by_target, sources + 1, layout.n_sites), np.nan, np.float32),
            targets=np.full(by_target, NEVER),
            products=np.tile(_TYPICAL_SQUARED_ERROR * (1 + np.eye(sources)) / 2, (len(self.leads), 1, 1)),
            hours=np.full(len(self.leads), _PRIOR_HOURS),
            recent=np.zeros(sources),
            skill=np.tile([_TYPICAL_SQUARED_ERROR, _TYPICAL_VARIANCE], (sources, 1)),
            climate=np.full(layout.n_sites, _TYPICAL_VALUE),
            lost=self.lost,
        )
        self._climate_hours = 4 * _PRIOR_HOURS

    def weights(self, slots: list[int]) -> Floats:
        """(lead, entry of `slots`). They are zero for a source that is lost."""
        weights, useful = np.zeros((len(self.leads), len(slots))), ~self.lost[slots]
        slots = [slot for slot in slots if not self.lost[slot]]
        if len(slots) < 2:
            weights[:, useful] = 1.0
            return weights
        recent = self._record.recent[slots]
        slump = _SLUMP_PENALTY * np.maximum(recent - _SLUMP * recent.min(), 0.0)
        for row, products in zip(weights, self._record.products[:, slots][:, :, slots], strict=True):
            noise = slump + _SHRINKAGE * products.diagonal() + 1e-9
            row[useful] = minimum_variance_weights(products + np.diag(noise)) + _LEAST_WEIGHT / (1 + 100 * noise)
        return weights

    def keep(self, hour: int, slots: list[int], implied: Floats, consensus: Floats) -> None:
        """Note what the sources imply and their consensus (site, hour), both at `Hours.offsets`."""
        _keep(implied, consensus, np.array(slots), self.leads, hour, self._record.said, self._record.targets)

    def learn(self, hour: int, outcome: Floats) -> None:
        """Score what was said of this hour."""
        self._climate_hours = min(self._climate_hours + 1, _CLIMATE_HOURS)
        _learn(self._record, outcome, hour, self._climate_hours)

    def forget(self, slot: int) -> None:
        """Clear a slot for another source. Its record of errors has faded to that of an absent one."""
        self._record.said[:, :, slot] = np.nan
        self._record.skill[slot], self.lost[slot] = (_TYPICAL_SQUARED_ERROR, _TYPICAL_VARIANCE), False


@kernel
def _keep(
    implied: Floats, consensus: Floats, slots: Ints, leads: Ints, hour: int, said: Singles, targets: Ints
) -> None:
    for row in range(len(leads)):
        place, at = (hour + leads[row]) % len(said), CONTEXT + leads[row]
        targets[place, row] = hour + leads[row]
        for site in range(len(consensus)):
            for slot in range(MAX_WEATHER_SOURCES):
                said[place, row, slot, site] = math.nan
            for source in range(len(slots)):
                said[place, row, slots[source], site] = implied[source, IMPLIED, site, at]
            said[place, row, -1, site] = consensus[site, at]


@kernel
def _learn(record: _Record, outcome: Floats, hour: int, climate_hours: float) -> None:
    place = hour % len(record.said)
    for lead in range(len(record.hours)):
        if record.targets[place, lead] == hour:
            _add_products(record, lead, record.said[place, lead], outcome)
    if record.targets[place, 0] == hour:
        _judge(record, record.said[place, 0], outcome)
    for site in range(len(outcome)):
        if math.isfinite(outcome[site]):
            record.climate[site] += (outcome[site] - record.climate[site]) / climate_hours


@kernel_part
def _add_products(record: _Record, lead: int, said: Singles, outcome: Floats) -> None:
    """Over the sites at which the consensus can be scored. That stands in for a source that said nothing."""
    count = 0
    for site in range(len(outcome)):
        count += math.isfinite(said[-1, site] - outcome[site])
    if not count:
        return
    record.hours[lead] = min(record.hours[lead] + 1, _MEMORY_HOURS)
    products = record.products[lead]
    for one in range(MAX_WEATHER_SOURCES):
        for other in range(one + 1):
            product = 0.0
            for site in range(len(outcome)):
                if math.isfinite(said[-1, site] - outcome[site]):
                    first = said[one if math.isfinite(said[one, site]) else -1, site] - outcome[site]
                    second = said[other if math.isfinite(said[other, site]) else -1, site] - outcome[site]
                    product += first * second * (1 + _UNPROVEN * (one == other and math.isnan(said[one, site]))) / count
            products[one, other] += (product - products[one, other]) / record.hours[lead]
            products[other, one] = products[one, other]
            if lead == 0 and one == other:
                record.recent[one] += (product - record.recent[one]) / _RECENT_HOURS


@kernel_part
def _judge(record: _Record, said: Singles, outcome: Floats) -> None:
    """Compare each source's errors with those of the long mean."""
    for source in range(MAX_WEATHER_SOURCES):
        skill, own, of_climate, count = record.skill[source], 0.0, 0.0, 0
        for site in range(len(outcome)):
            error, anomaly = said[source, site] - outcome[site], outcome[site] - record.climate[site]
            if math.isfinite(error):
                own, of_climate, count = own + error**2, of_climate + anomaly**2, count + 1
        if count:
            skill[0] += (own / count - skill[0]) / _SKILL_HOURS
            skill[1] += (of_climate / count - skill[1]) / _SKILL_HOURS
            record.lost[source] = skill[0] > (_CLEAR_SKILL if record.lost[source] else _NO_SKILL) * skill[1]
