"""A forecast for every lead or for any periods, made only when it is asked for."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel
from windcast_online.core.interpolation import place_at, resample, value_in
from windcast_online.core.settings import Layout
from windcast_online.farm.counted import Occasion
from windcast_online.farm.forecast import Periods, Trajectory
from windcast_online.farm.outlook import TotalModels
from windcast_online.plant.mixer import Mixer
from windcast_online.plant.mixture import Mixed, Spread
from windcast_online.plant.outlook import PlantOutlook
from windcast_online.plant.pieces import Pieces
from windcast_online.weather.all_leads import Candidates, SiteForecasts, WithoutWeather, WithWeather
from windcast_online.weather.leads import Leads

_MOST_ROWS = 4000  # sites times leads, beyond which most leads are interpolated


class Tracer(NamedTuple):
    """One origin's candidates, and the stages that blend them."""

    layout: Layout
    leads: Leads
    candidates: Candidates
    without_weather: WithoutWeather
    with_weather: WithWeather | None
    """None at an origin without weather."""
    totals: list[TotalModels]
    occasion: Occasion
    plant: PlantOutlook | None

    @property
    def n_rows(self) -> int:
        return self.layout.n_sites + self.layout.n_sums

    def at(self, leads: Ints) -> SiteForecasts:
        plain = self.without_weather.at(self.candidates, leads)
        return plain if self.with_weather is None else self.with_weather.at(self.candidates, leads, plain.table)


def trace(tracer: Tracer, published: Ints, sites: Sequence[int]) -> Trajectory:
    units, rows = tracer.occasion.counted.sums.units, [*sites, *range(tracer.layout.n_sites, tracer.n_rows)]
    leads, positions = _worked_out(tracer, np.arange(1, tracer.leads.reach + 1))
    (mean, quantiles), guided = _possible_at(tracer, leads)
    quantiles = resample(quantiles[:, rows][..., published] * units[rows, None], positions)
    return Trajectory(resample(mean * units, positions).T, quantiles.swapaxes(0, 1), resample(guided, positions) == 1)


def over_periods(tracer: Tracer, edges: Ints, rows: Ints, levels: tuple[float, ...], *, possible: bool) -> Periods:
    """The mean over each period of the means, and of the quantiles, of its pieces."""
    layout, (origin, _, counted), plant = tracer.layout, tracer.occasion, None if possible else tracer.plant
    restrictions = [one for one in plant.restrictions if one.start < edges[-1] and one.end > edges[0]] if plant else []
    pieces = Pieces(edges[:-1], edges[1:], layout.step_seconds, restrictions)
    of_pieces = pieces.steps - origin
    if of_pieces[0] < 1 or of_pieces[-1] > tracer.leads.reach:
        raise ValueError("the periods must begin after the origin's step, and end within the reach")
    leads, positions = _worked_out(tracer, of_pieces)
    spread, guided = _possible_at(tracer, leads)
    if restrictions:  # They begin and end anywhere, so every piece is mixed.
        spread, guided = Spread(*(resample(values, positions) for values in spread)), resample(guided, positions)
        leads, positions = of_pieces, np.arange(len(of_pieces), dtype=np.float64)
    if plant is None:
        power = Mixed(*spread, np.zeros(spread.mean.shape), np.full(spread.mean.shape, layout.top))
    else:
        wanted = np.zeros(tracer.n_rows, np.bool_)
        wanted[layout.n_sites :] = wanted[rows] = wanted[counted.sums.meter] = True
        for _, site in counted.single:
            wanted[site] = True
        power = Mixer(plant, spread, leads, wanted).run(plant, counted.sums, pieces.starts if restrictions else None)
        counted.copy_single_sites(power)
    shape = len(rows), len(edges) - 1
    point, stop_chance, ceiling, allowed = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape)
    means = Periods(point, np.zeros((*shape, len(levels))), stop_chance, ceiling, allowed, np.zeros(shape[1]))
    chosen = rows, counted.sums.units, _level_positions(layout.quantile_levels.tobytes(), levels)
    _average(power, spread.mean, guided, (positions, pieces.periods, pieces.shares), chosen, means)
    return means


@kernel
def _average(
    power: Mixed,
    possible: Floats,
    guided: Floats,
    pieces: tuple[Floats, Ints, Floats],
    chosen: tuple[Ints, Floats, Floats],
    out: Periods,
) -> None:
    """Each piece has a position among the leads, a period, and a share of that.

    `chosen` has the rows that are wanted, every row's unit, and each wanted level's position among the model's.
    """
    (positions, periods, shares), (rows, units, levels) = pieces, chosen
    for piece in range(len(positions)):
        lead, period, share = place_at(positions[piece], len(guided)), periods[piece], shares[piece]
        out.weather[period] += share * (value_in(guided, lead) == 1)
        for i, row in enumerate(rows):
            out.stop_chance[i, period] += share * value_in(power.stop_chance[:, row], lead)
            out.point[i, period] += share * units[row] * value_in(power.mean[:, row], lead)
            out.ceiling[i, period] += share * units[row] * value_in(power.ceiling[:, row], lead)
            out.possible[i, period] += share * units[row] * value_in(possible[:, row], lead)
            for q in range(len(levels)):
                lower, upper, beyond = place_at(levels[q], power.quantiles.shape[2])
                below = value_in(power.quantiles[:, row, lower], lead)
                above = value_in(power.quantiles[:, row, upper], lead)
                out.quantiles[i, period, q] += share * units[row] * (below + beyond * (above - below))


def _possible_at(tracer: Tracer, leads: Ints) -> tuple[Spread, Floats]:
    """For ascending `leads`, with a 1 where weather guided every counted site."""
    (_, day, counted), sites, n_sites = tracer.occasion, tracer.at(leads), tracer.layout.n_sites
    shape = len(leads), tracer.n_rows
    spread = mean, quantiles = Spread(np.empty(shape), np.empty((*shape, sites.table.shape[2] - 1)))
    mean[:, :n_sites], quantiles[:, :n_sites] = sites.table[..., 0], sites.table[..., 1:]
    for number, totals in enumerate(tracer.totals):
        row = slice(n_sites + number, n_sites + number + 1)
        mean[:, row], quantiles[:, row] = totals.at(leads, sites, counted.sums.shares[number], day)
    counted.copy_single_sites(spread)
    guided = np.full(len(leads), float(sites.presence is not None))
    if sites.presence is not None and sites.guided_leads < len(leads):
        guided[:] = (sites.presence[:, counted.members[0] if tracer.totals else slice(None)] == 1).all(1)
    return spread, guided


def _worked_out(tracer: Tracer, wanted: Ints) -> tuple[Ints, Floats]:
    """A large farm leaves out the leads at which the forecast is all but straight: between hours, after the first.

    Far ahead and without weather, it follows a climate that is straight for three hours. Returns the leads, and
    where each `wanted` one lies among them.
    """
    leads, hour = tracer.leads, tracer.leads.hours.stride
    if tracer.layout.n_sites * len(wanted) <= _MOST_ROWS:
        return np.arange(wanted.item(0), wanted.item(-1) + 1, dtype=np.int64), (wanted - wanted[0]).astype(np.float64)
    kept = (*leads.horizons.tolist(), *leads.anchors.tolist(), leads.reach)
    thinned, positions = _thinned(
        kept, hour, (tracer.occasion.step + 1) % (3 * hour), tracer.candidates.far is not None
    )
    return thinned, positions[wanted - 1]


@lru_cache(maxsize=16)
def _level_positions(known_bytes: bytes, wanted: tuple[float, ...]) -> Floats:
    """Fractional indices among the known levels: linear in the log-odds, and flat beyond the last."""
    if not all(0 <= level <= 1 for level in wanted):
        raise ValueError("levels must be from 0 to 1")
    known = logit(np.frombuffer(known_bytes))
    return np.interp(logit(np.array(wanted, np.float64)), known, np.arange(len(known), dtype=np.float64))


@lru_cache(maxsize=256)
def _thinned(kept: tuple[int, ...], hour: int, first_step: int, has_weather: bool) -> tuple[Ints, Floats]:
    """The last of the leads that are `kept` is the reach. `first_step` counts from the last third hour."""
    every = np.arange(1, kept[-1] + 1)
    needed = every <= hour
    needed[-first_step % hour : None if has_weather else 3 * hour : hour] = True
    needed[-first_step % (3 * hour) :: 3 * hour] = True
    needed[np.minimum(kept, kept[-1]) - 1] = True
    return every[needed], np.interp(every, every[needed], np.arange(needed.sum()))
