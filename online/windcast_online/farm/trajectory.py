"""A forecast for every lead or for any periods, made only when it is asked for."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.settings import Layout
from windcast_online.farm.counted import Occasion
from windcast_online.farm.forecast import Periods, Trajectory
from windcast_online.farm.outlook import TotalModels, from_table
from windcast_online.farm.short_range import SiteForecasts
from windcast_online.plant.mixer import Mixer
from windcast_online.plant.mixture import Mixed, Spread
from windcast_online.plant.outlook import PlantOutlook
from windcast_online.plant.pieces import Pieces
from windcast_online.weather.all_leads import Candidates, WithoutWeather, WithWeather
from windcast_online.weather.blend import resample
from windcast_online.weather.leads import Leads

_MOST_ROWS = 4000  # sites times leads, beyond which most leads are interpolated


class Tracer(NamedTuple):
    """One origin's candidates, and the stages that blend them."""

    layout: Layout
    leads: Leads
    blind: SiteForecasts
    candidates: Candidates
    without_weather: WithoutWeather
    with_weather: WithWeather | None
    totals: list[TotalModels]
    occasion: Occasion
    plant: PlantOutlook | None

    @property
    def n_rows(self) -> int:
        return self.layout.n_sites + self.layout.n_sums

    def at(self, wanted: Ints) -> tuple[Floats, Floats | None]:
        """The table, and how far it rests on weather."""
        plain = self.without_weather.at(self.candidates, wanted)
        if self.with_weather is None or self.candidates.far is None:
            return plain, None
        return self.with_weather.at(self.candidates, self.candidates.far, wanted, plain)


def trace(tracer: Tracer, published: Ints, sites: Sequence[int]) -> Trajectory:
    units, rows = tracer.occasion.counted.sums.units, [*sites, *range(tracer.layout.n_sites, tracer.n_rows)]
    leads, positions = _worked_out(tracer, np.arange(1, tracer.leads.reach + 1))
    (mean, quantiles), guided = _possible_at(tracer, leads)
    quantiles = _filled_in(quantiles[:, rows][..., published] * units[rows, None], positions)
    return Trajectory(
        _filled_in(mean * units, positions).T, quantiles.swapaxes(0, 1), _filled_in(guided, positions) == 1
    )


def over_periods(tracer: Tracer, edges: Ints, rows: Ints, levels: Floats, *, possible: bool) -> Periods:
    """The mean over each period of the means, and of the quantiles, of its pieces."""
    layout, (origin, _, counted), plant = tracer.layout, tracer.occasion, None if possible else tracer.plant
    restrictions = [one for one in plant.restrictions if one.start < edges[-1] and one.end > edges[0]] if plant else []
    pieces = Pieces(edges[:-1], edges[1:], layout.step_seconds, restrictions)
    if pieces.steps[0] <= origin or pieces.steps[-1] > origin + tracer.leads.reach:
        raise ValueError("the periods must begin after the origin's step, and end within the reach")
    leads, positions = _worked_out(tracer, pieces.steps - origin)
    spread, guided = _possible_at(tracer, leads)
    weather = pieces.mean(np.floor(_filled_in(guided, positions)))
    if restrictions:  # They begin and end anywhere, so every piece is mixed.
        spread = Spread(*(_filled_in(values, positions) for values in spread))
        leads, positions = pieces.steps - origin, None
    if plant is None:
        table = Mixed(*spread, np.zeros(spread.mean.shape), np.full(spread.mean.shape, layout.top))
    else:
        wanted = np.arange(tracer.n_rows) >= layout.n_sites
        wanted[[*rows, *(site for _, site in counted.single), counted.sums.meter]] = True
        table = Mixer(plant, spread, leads, wanted).run(plant, counted.sums, pieces.starts if restrictions else None)
        counted.copy_single_sites(table)
    mean, quantiles, stop_chance, ceiling, allowed = (
        pieces.mean(_filled_in(values.take(rows, 1), positions)).swapaxes(0, 1) for values in (*table, spread.mean)
    )
    units = counted.sums.units[rows, None]
    quantiles = quantiles @ _between_levels(layout.quantile_levels.tobytes(), levels.tobytes())
    return Periods(mean * units, quantiles * units[..., None], stop_chance, ceiling * units, allowed * units, weather)


def _possible_at(tracer: Tracer, leads: Ints) -> tuple[Spread, Floats]:
    """For ascending `leads`, with a 1 where weather guided every counted site."""
    (_, day, counted), (table, presence) = tracer.occasion, tracer.at(leads)
    sites, shares = from_table(table, tracer.blind), counted.sums.shares
    sums = [one.at(leads, sites, presence, own, day) for one, own in zip(tracer.totals, shares, strict=True)]
    mean = np.concatenate([sites.mean, *(mean for mean, _ in sums)], 1)
    quantiles = np.concatenate([sites.quantiles, *(quantiles for _, quantiles in sums)], 1)
    guided = np.zeros(len(leads))
    if presence is not None:
        guided[:] = (presence[:, counted.members[0] if sums else slice(None), 0] == 1).all(1)
    counted.copy_single_sites(spread := Spread(mean, quantiles))
    return spread, guided


def _filled_in(values: Floats, positions: Floats | None) -> Floats:
    return values if positions is None else resample(np.ascontiguousarray(values), positions)


def _worked_out(tracer: Tracer, wanted: Ints) -> tuple[Ints, Floats | None]:
    """A large farm leaves out the leads at which the forecast is all but straight: between hours, after the first.

    Far ahead and without weather, it follows a climate that is straight for three hours. Returns the leads, and
    where each `wanted` one lies among them unless they are the same.
    """
    leads, hour = tracer.leads, tracer.leads.hours.stride
    if tracer.layout.n_sites * len(wanted) <= _MOST_ROWS:
        return wanted, None
    kept = (*leads.horizons.tolist(), *leads.anchors.tolist(), leads.reach)
    thinned, positions = _thinned(
        kept, hour, (tracer.occasion.step + 1) % (3 * hour), tracer.candidates.far is not None
    )
    return thinned, positions[wanted - 1]


@lru_cache(maxsize=16)
def _between_levels(known_bytes: bytes, wanted_bytes: bytes) -> Floats:
    """The matrix that gives quantiles at other levels: linear in the log-odds, and flat beyond the last."""
    known, wanted = logit(np.frombuffer(known_bytes)), logit(np.frombuffer(wanted_bytes))
    return np.array([np.interp(wanted, known, unit) for unit in np.eye(len(known))])


@lru_cache(maxsize=256)
def _thinned(kept: tuple[int, ...], hour: int, first_step: int, has_weather: bool) -> tuple[Ints, Floats]:
    """The last of the leads that are `kept` is the reach. `first_step` counts from the last third hour."""
    every = np.arange(1, kept[-1] + 1)
    needed = every <= hour
    needed[-first_step % hour : None if has_weather else 3 * hour : hour] = True
    needed[-first_step % (3 * hour) :: 3 * hour] = True
    needed[np.minimum(kept, kept[-1]) - 1] = True
    return every[needed], np.interp(every, every[needed], np.arange(needed.sum()))
