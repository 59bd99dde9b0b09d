"""Prometheus metric families from a snapshot. Every label value comes from the config or from a small set."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Metric
from prometheus_client.samples import Sample

from windcast.core.records import TOTAL
from windcast.core.status import SCHEDULE_FAULTS
from windcast.engine.forecasts import FLAGS, STATES, STATUSES
from windcast.inputs.messages import REASONS
from windcast.scoring.losses import CAUSES, LOST
from windcast.web.monitor import DURATION_BUCKETS, FarmSnapshot

Axis = Sequence[Mapping[str, str]]
"""The labels of each position along one axis of an array."""


def farm_families(snapshot: FarmSnapshot) -> Iterator[Metric]:
    farm = _FarmMetrics(snapshot)
    return itertools.chain(
        farm.forecasts(), farm.scores(), farm.losses(), farm.market(), farm.model(), farm.data(), farm.service()
    )


def merge_families(farms: Iterable[Iterable[Metric]]) -> list[Metric]:
    """Join the families of several farms, since an exposition may name each family only once."""
    merged: dict[str, Metric] = {}
    for family in itertools.chain.from_iterable(farms):
        merged.setdefault(family.name, Metric(family.name, family.documentation, family.type)).samples += family.samples
    return list(merged.values())


def _axis(label: str, values: Iterable[object]) -> Axis:
    return [{label: str(value)} for value in values]


class _FarmMetrics:
    def __init__(self, snapshot: FarmSnapshot) -> None:
        self._snapshot = snapshot
        self._rows = np.flatnonzero(snapshot.latest.issued if snapshot.latest else [])
        self._issued = [snapshot.series[row] for row in self._rows]
        self._series = [{"site": series.site, "signal": series.signal} for series in self._issued]
        self._horizons = _axis("horizon", snapshot.farm.horizons)
        self._intervals = _axis("interval", [interval.name for interval in snapshot.intervals])

    def forecasts(self) -> Iterator[Metric]:
        latest, farm = self._snapshot.latest, self._snapshot.farm
        horizons = self._horizons
        yield self._family("step_seconds", "Length of the farm's step.", farm.step_seconds)
        leads = [horizon * farm.step_seconds for horizon in farm.horizons]
        yield self._family("lead_seconds", "How far ahead a horizon lies.", leads, horizons)
        yield self._family("forecast_age_seconds", "Time since the last forecast.", self._snapshot.forecast_age)
        if latest is None:
            return
        yield self._family("origin_timestamp_seconds", "Start of the last step seen.", latest.origin)
        capacities = [series.capacity or math.nan for series in self._issued]
        units = [{**labels, "unit": series.unit} for labels, series in zip(self._series, self._issued, strict=True)]
        yield self._family("capacity", "Rated power.", capacities, units)
        yield self._by_series("actual", "Trusted value of the last step seen.", self._snapshot.actual)
        yield self._by_series("forecast", "Mean of the latest forecast.", latest.point, horizons)
        levels = _axis("level", farm.quantiles)
        yield self._by_series(
            "forecast_quantile", "Quantile of the latest forecast.", latest.quantiles, horizons, levels
        )
        statuses = latest.status[:, None] == np.arange(len(STATUSES))
        yield self._by_series("forecast_status", "1 for the forecast's status.", statuses, _axis("status", STATUSES))
        directions = _axis("direction", ["up", "down"])
        yield self._by_series("ramp_probability", "Chance of a ramp.", latest.ramps, horizons, directions)
        yield self._by_series(
            "forecast_data_age_seconds", "Age of the data behind the latest forecast.", latest.age * farm.step
        )
        if any(series.capacity for series in self._issued):
            yield self._family(
                "total_estimated_ratio", "Share of the total's capacity that was estimated.", latest.estimated_share
            )
            powers = [*range(next(row for row, one in enumerate(self._snapshot.series) if one.site == TOTAL))]
            sites = _axis("site", [self._snapshot.series[row].site for row in powers])
            yield self._family("site_out", "1 while a site is left out of the total.", latest.out[powers], sites)
            states = np.where(
                np.isnan(latest.state_since)[:, None], np.nan, latest.state[:, None] == np.arange(len(STATES))
            )
            yield self._family(
                "site_state", "1 for what the site is doing.", states[powers], sites, _axis("state", STATES)
            )
            yield self._by_series("stop_chance", "Chance of standing still in wind.", latest.stop_chance, horizons)

    def scores(self) -> Iterator[Metric]:
        scores, horizons, intervals = self._snapshot.scores, self._horizons, self._intervals
        nominal = [interval.nominal for interval in self._snapshot.intervals]
        yield self._family("interval_nominal_ratio", "Share of actuals that the interval aims at.", nominal, intervals)
        if scores is None:
            return
        matured = scores.matured
        yield self._by_series("matured_forecast", "Mean that was forecast for the last step.", matured.point, horizons)
        yield self._by_series(
            "matured_interval",
            "Interval that was forecast for the last step.",
            np.stack([matured.lower, matured.upper], axis=-1),
            horizons,
            self._intervals,
            _axis("bound", ["lower", "upper"]),
        )
        yield self._by_series("scored_forecasts_total", "Forecasts scored.", scores.scored, horizons)
        reasons = [fate for fate in scores.fates if fate not in ("scored", "estimated")]
        unscored = np.stack([scores.fates[reason].sum(axis=1) for reason in reasons], axis=-1)
        yield self._by_series(
            "unscored_forecasts_total", "Forecasts left out of the scores.", unscored, _axis("reason", reasons)
        )
        yield self._by_series(
            "provider_error_rmse", "Recent RMSE of the provider's power.", scores.provider_rmse, horizons
        )
        yield self._by_series(
            "provider_skill_ratio", "1 minus recent RMSE over the provider's.", scores.provider_skill, horizons
        )
        yield self._by_series("error_rmse", "Recent root mean squared error.", scores.rmse, horizons)
        yield self._by_series("error_mae", "Recent mean absolute error.", scores.mae, horizons)
        yield self._by_series("error_bias", "Recent mean of forecast minus actual.", scores.bias, horizons)
        yield self._by_series("skill_ratio", "1 minus recent RMSE over that of persistence.", scores.skill, horizons)
        for name, meaning, values in (
            ("interval_coverage_ratio", "Recent share of actuals in the interval, bounds included.", scores.coverage),
            ("interval_tie_ratio", "Recent share of actuals exactly on a bound of the interval.", scores.ties),
            ("interval_width", "Recent mean width of the interval.", scores.width),
        ):
            yield self._by_series(name, meaning, values, horizons, intervals)

    def losses(self) -> Iterator[Metric]:
        sites = [self._snapshot.series[row].site for row in self._snapshot.rows.turbines]
        lost = np.zeros((len(sites), len(STATES)))
        for month in self._snapshot.loss_months:
            lost += month.sums[..., LOST]
        axes = _axis("site", sites), _axis("state", CAUSES.values())
        yield self._family(
            "lost_energy_total", "Energy that the wind allowed, and was not made.", lost[:, [*CAUSES]], *axes
        )

    def market(self) -> Iterator[Metric]:
        snapshot, schedules = self._snapshot, self._snapshot.schedules
        begun = sum(plan.start < snapshot.now for plan in snapshot.plans)
        states = _axis("state", ["under_way", "upcoming"])
        yield self._family("plans", "Planned outages and limits.", [begun, len(snapshot.plans) - begun], states)
        names = [{"schedule": one.name, "site": one.site} for one in schedules]
        for name, meaning, field in (
            ("energy", "Mean energy of the latest schedule's span.", "energy"),
            ("issued_timestamp_seconds", "When the latest schedule was issued.", "issued"),
            ("end_timestamp_seconds", "The end of the latest schedule.", "end"),
            ("late", "1 if the latest schedule was issued after its gate.", "late"),
        ):
            yield self._family(f"schedule_{name}", meaning, [getattr(one, field) for one in schedules], names)
        daily = snapshot.status.schedules
        faults = [[fault in state.faults for fault in SCHEDULE_FAULTS] for state in daily.values()]
        names = [{"schedule": name, "site": site} for name, site in daily]
        meaning = "1 for each thing that is wrong with a daily schedule."
        yield self._family("schedule_fault", meaning, faults, names, _axis("fault", SCHEDULE_FAULTS))
        months = list({one[:2]: one for one in snapshot.schedule_scores}.values())
        names = [{"schedule": one.name, "site": one.site} for one in months]
        for field, meaning in (
            ("rmse", "RMSE"),
            ("mae", "mean absolute error"),
            ("bias", "mean of schedule minus actual"),
            ("reference_rmse", "RMSE of persistence or climatology"),
            ("provider_rmse", "RMSE of the provider's power"),
        ):
            values = [getattr(one, field) for one in months]
            yield self._family(f"schedule_{field}_ratio", f"The month's {meaning}, over capacity.", values, names)
        for field, offer in (("cost", "bid"), ("point_cost", "mean"), ("provider_cost", "provider's power")):
            meaning = f"The month's imbalance cost of the {offer}, per MWh produced."
            yield self._family(f"schedule_{field}", meaning, [getattr(one, field) for one in months], names)
        for field, label in (("coverage", "interval"), ("within", "band")):
            shares = [getattr(one, field) for one in months]
            labels = [name | {label: str(key)} for name, keys in zip(names, shares, strict=True) for key in keys]
            meaning = f"The month's share of periods in the {label}."
            yield self._family(f"schedule_{field}_ratio", meaning, [one[key] for one in shares for key in one], labels)

    def model(self) -> Iterator[Metric]:
        models = self._snapshot.diagnostics
        signals = _axis("signal", models)
        drifts, drifting = [model.drifts for model in models.values()], [model.drifting for model in models.values()]
        yield self._family("drifts_total", "Drifts detected in the one-step errors.", drifts, signals)
        yield self._family("drifting", "1 while forgetting is sped up after a drift.", drifting, signals)
        experts = [(signal, expert) for signal, model in models.items() for expert in model.weights]
        yield self._family(
            "expert_weight",
            "Weight of an expert in the stack.",
            [models[signal].weights[expert] for signal, expert in experts],
            [{"signal": signal, "expert": expert} for signal, expert in experts],
            self._horizons,
        )
        sources = [(signal, source) for signal, model in models.items() for source in model.sources]
        yield self._family(
            "weather_weight",
            "Share of a weather source in the forecast.",
            [models[signal].sources[source] for signal, source in sources],
            [{"signal": signal, "source": source} for signal, source in sources],
        )
        # Every expert starts at zero, or `increase()` would miss its first reset.
        parts = [(signal, part) for signal, model in models.items() for part in {**model.weights, **model.resets}]
        yield self._family(
            "model_resets_total",
            "Times that a part of the model failed and was started afresh.",
            [models[signal].resets.get(part, 0) for signal, part in parts],
            [{"signal": signal, "part": part} for signal, part in parts],
        )

    def data(self) -> Iterator[Metric]:
        status, ages = self._snapshot.status, self._snapshot.data_age
        yield self._family("data_age_seconds", "Time since a site was heard.", list(ages.values()), _axis("site", ages))
        for name, meaning, label, values in (
            ("allowed_silence_seconds", "How long a site may be silent.", "site", status.allowed_silence),
            ("arrival_delay_seconds", "From a site's freshest reading to its arrival.", "site", status.delays),
            ("weather_reach_seconds", "How far past the origin a source reaches.", "source", status.weather_reach),
        ):
            yield self._family(name, meaning, list(values.values()), _axis(label, values))
        problems = [{"kind": problem.kind, "site": problem.site or ""} for problem in status.problems]
        yield self._family("problem", "1 for each thing that is wrong now.", [1] * len(problems), problems)
        yield self._family("impossible_values_total", "Values left out of a step's mean.", status.outvoted)
        flags = _axis("flag", FLAGS)
        yield self._by_series("flagged_steps_total", "Steps with a quality flag.", self._snapshot.flag_counts, flags)
        yield self._family("messages_received_total", "MQTT messages received.", status.received)
        yield self._family("messages_published_total", "MQTT messages published.", status.published)
        reasons = (*REASONS, "future", "overflow")
        yield self._tally("messages_rejected_total", "Rejections of MQTT messages.", "reason", reasons, status.rejected)
        outcomes = ("accepted", "repeated", "late", "early")
        yield self._tally("readings_total", "Readings taken from messages.", "outcome", outcomes, status.readings)

    def service(self) -> Iterator[Metric]:
        snapshot, status = self._snapshot, self._snapshot.status
        yield self._family("start_time_seconds", "When the daemon started.", snapshot.started)
        yield self._family("ready", "1 while /readyz passes for this farm.", snapshot.problem is None)
        yield self._family("broker_connected", "1 while connected and subscribed.", status.connected)
        yield self._family("broker_connects_total", "Connections made to the broker.", status.connects)
        yield self._family("storage_ok", "0 while the state folder cannot be written.", status.storage_ok)
        yield self._family("state_bytes", "Size of the state folder.", status.state_bytes)
        yield self._family("disk_free_bytes", "Free space on the state folder's disk.", status.disk_free_bytes)
        queues = _axis("queue", ["inbox", "outbox"])
        yield self._family(
            "queue_length", "Messages to read, or origins to send.", [status.inbox, status.outbox], queues
        )
        kinds = ("older_snapshot", "relearned", "new_journal", "damaged_row", "skipped_input", "rewound")
        yield self._tally("recoveries_total", "Faults that the daemon got over.", "kind", kinds, status.recoveries)

        durations = Metric("windcast_step_duration_seconds", "Time to learn from a step and forecast.", "histogram")
        farm = {"farm": snapshot.farm.name}
        for edge, count in zip(
            (*DURATION_BUCKETS, "+Inf"), itertools.accumulate(snapshot.duration_counts), strict=True
        ):
            durations.add_sample(f"{durations.name}_bucket", {**farm, "le": str(edge)}, count)
        durations.add_sample(f"{durations.name}_count", farm, sum(snapshot.duration_counts))
        durations.add_sample(f"{durations.name}_sum", farm, snapshot.duration_sum)
        yield durations

    def _tally(self, name: str, meaning: str, label: str, known: Iterable[str], counts: Mapping[str, int]) -> Metric:
        counts = {**dict.fromkeys(known, 0), **counts}
        return self._family(name, meaning, list(counts.values()), _axis(label, counts))

    def _by_series(self, name: str, meaning: str, values: NDArray[Any], *axes: Axis) -> Metric:
        return self._family(name, meaning, values[self._rows], self._series, *axes)

    def _family(self, name: str, meaning: str, values: object, *axes: Axis) -> Metric:
        """A counter if the name ends in `_total`, else a gauge, with a sample for each finite value."""
        name = f"windcast_{name}"
        family = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
        labels = [{"farm": self._snapshot.farm.name}]
        for axis in axes:
            labels = [{**outer, **inner} for outer in labels for inner in axis]
        cells = zip(labels, np.asarray(values, float).ravel().tolist(), strict=True)
        family.samples = [Sample(name, cell, value) for cell, value in cells if math.isfinite(value)]
        return family
