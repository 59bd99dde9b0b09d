"""Joins the forecasters' results into one origin's `Forecasts`."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from windcast.core.records import Step
from windcast.engine.forecasts import Forecasts, blank_forecasts
from windcast.engine.rows import SeriesRows
from windcast_online import Forecast
from windcast_online.host import Bools, Bytes, Floats, kernel, kernel_part

_CHANCE_ROUNDING = 1e4


class ForecastsAssembler:
    def __init__(self, rows: SeriesRows, horizons: int, quantiles: int, step_seconds: int) -> None:
        self._step_seconds = step_seconds
        self._rows, self._first_wind = rows, 2 * rows.n_power
        self._rounding = np.column_stack([rows.powers_of_ten, rows.ceilings])
        self._blank = blank_forecasts(0, len(rows.series), horizons, quantiles)

    def assemble(
        self,
        step: Step,
        day: bool,
        parts: Sequence[Forecast],
        limited: Callable[[], Bools],
        counted: Bools | None,
        weather: int,
        provider: Floats | None,
    ) -> Forecasts:
        """`parts` are of power and of wind speed, where the farm has them. `provider` is by power series.

        `limited` gives the power sites whose possible power is published.
        """
        rows, total, issued, estimated_share = self._rows, self._rows.total, self._rows.always_issued, 0.0
        spans = [(parts[-1], self._first_wind, len(issued))] if self._first_wind < len(issued) else []
        if total:
            power, estimated_share = parts[0], parts[0].estimated_share
            spans.append((power, 0, self._first_wind))
            if power.possible:
                spans.append((power.possible, rows.n_power, self._first_wind))
                issued, sites = issued.copy(), limited()
                issued[rows.n_power : self._first_wind] = np.concatenate(
                    [sites, [True], rows.members(None)[1:] @ sites]
                )
        blank = self._blank
        ahead = point, quantiles, ramps = blank.point.copy(), blank.quantiles.copy(), blank.ramps.copy()
        actual, age, status, flags = blank.actual.copy(), blank.age.copy(), blank.status.copy(), blank.flags.copy()
        of_origin = actual, age, status, flags
        for one, start, end in spans:
            _round_into(one.point, one.quantiles, one.ramps, self._rounding, start, end, *ahead)
            _copy_into(one.outcome, one.ages, one.status, one.flags, self._rounding, start, end, *of_origin)
        state, since, cause = blank.state.copy(), blank.state_since.copy(), blank.cause.copy()
        possible, stop_chance = blank.possible.copy(), blank.stop_chance.copy()
        if total:
            of_plant = power.states, power.states_since, power.causes, power.allowed, power.stop_chance
            _copy_plant(*of_plant, self._rounding, state, since, cause, possible, stop_chance)
        if (meter := rows.meter(counted)) is not None:
            for array in (*ahead, *of_origin, stop_chance, possible):
                array[total] = array[meter]
            for array in (*ahead, *of_origin):
                array[rows.n_power + total] = array[rows.n_power + meter]
            estimated_share = float(age[meter] != 0)
        storm_loss, storm_time = self._storm(step, parts[0].storm_warning)
        return Forecasts(
            origin=step.start,
            day=day,
            issued=issued,
            actual=actual,
            status=status,
            flags=flags,
            point=point,
            quantiles=quantiles,
            ramps=ramps,
            reported=rows.reported(step),
            age=age,
            persistence=actual,
            provider=blank.provider if provider is None or not total else self._provider(provider),
            out=rows.out(counted),
            estimated_share=round(estimated_share, 4) if estimated_share else 0.0,
            weather=weather,
            state=state,
            state_since=since,
            stop_chance=stop_chance,
            group_estimated=self._group_estimated(parts[0]) if rows.n_power > total + 1 else blank.group_estimated,
            cause=cause,
            possible=possible,
            storm_loss=storm_loss,
            storm_time=storm_time,
        )

    def _provider(self, of_power: Floats) -> Floats:
        provider = self._blank.provider.copy()
        provider[: len(of_power)] = of_power
        return provider

    def _group_estimated(self, power: Forecast) -> Floats:
        shares, first, n_power = self._blank.group_estimated.copy(), self._rows.total + 1, self._rows.n_power
        shares[first:n_power] = shares[n_power + first : 2 * n_power] = power.estimated_shares[first:].round(4)
        return shares

    def _storm(self, step: Step, warning: Floats | None) -> tuple[Floats, Floats]:
        if warning is None:
            return self._blank.storm_loss, self._blank.storm_time
        loss, time, sites = self._blank.storm_loss.copy(), self._blank.storm_time.copy(), self._rows.total
        loss[:sites], time[:sites] = warning[0], step.start + warning[1] * self._step_seconds
        return loss, time


@kernel
def copy_known(values: Floats, to: Floats) -> None:
    for i in range(len(values)):
        to[i] = to[i] if math.isnan(values[i]) else values[i]


@kernel
def _copy_plant(
    states: Bytes,
    since: Floats,
    causes: Bytes,
    allowed: Floats,
    stop_chance: Floats,
    rounding: Floats,
    all_states: Bytes,
    all_since: Floats,
    all_causes: Bytes,
    all_possible: Floats,
    all_stop_chance: Floats,
) -> None:
    """A site's state goes with its possible power too."""
    for site in range(len(states)):
        all_causes[site] = causes[site]
        for series in (site, len(allowed) + site):
            all_states[series], all_since[series] = states[site], since[site]
    for series in range(len(allowed)):
        all_possible[series] = _rounded(allowed[series], rounding[series, 0], rounding[series, 1])
        for h in range(stop_chance.shape[1]):
            all_stop_chance[series, h] = _rounded(stop_chance[series, h], _CHANCE_ROUNDING, 1.0)


@kernel
def _round_into(
    point: Floats,
    quantiles: Floats,
    ramps: Floats,
    rounding: Floats,
    start: int,
    end: int,
    all_point: Floats,
    all_quantiles: Floats,
    all_ramps: Floats,
) -> None:
    """Fill the series from `start` to `end` with a forecaster's rows, and go round again if those are fewer.

    `rounding` has each series' power of ten and ceiling.
    """
    for series in range(start, end):
        row, power_of_ten, ceiling = (series - start) % len(point), rounding[series, 0], rounding[series, 1]
        for h in range(point.shape[1]):
            all_point[series, h] = _rounded(point[row, h], power_of_ten, ceiling)
            for q in range(quantiles.shape[2]):
                all_quantiles[series, h, q] = _rounded(quantiles[row, h, q], power_of_ten, ceiling)
            for way in range(2):
                all_ramps[series, h, way] = _rounded(ramps[row, h, way], _CHANCE_ROUNDING, 1.0)


@kernel
def _copy_into(
    outcome: Floats,
    ages: Floats,
    status: Bytes,
    flags: Bytes,
    rounding: Floats,
    start: int,
    end: int,
    all_actual: Floats,
    all_ages: Floats,
    all_status: Bytes,
    all_flags: Bytes,
) -> None:
    """Likewise for what is said of the origin."""
    for series in range(start, end):
        row = (series - start) % len(outcome)
        all_actual[series] = _rounded(outcome[row], rounding[series, 0], rounding[series, 1])
        all_ages[series], all_status[series], all_flags[series] = ages[row], status[row], flags[row]


@kernel_part
def _rounded(value: float, power_of_ten: float, ceiling: float) -> float:
    rounded: float = np.rint(value * power_of_ten) / power_of_ten
    return ceiling if rounded > ceiling else rounded
