"""The source of the dashboards. After a change, run `python deploy/grafana/build.py`."""

import json
from pathlib import Path

SOURCE = {"type": "prometheus", "uid": "${datasource}"}
FARM = 'farm="$farm"'
SERIES = f'{FARM}, site="$site", signal="$signal"'
AHEAD = f'{SERIES}, horizon="$horizon"'
ALL_SITES = f'{FARM}, signal="$signal", horizon="$horizon"'
VARIABLES = {
    "farm": ("Farm", "label_values(windcast_step_seconds, farm)", None),
    "site": ("Site", f"label_values(windcast_forecast{{{FARM}}}, site)", "total"),
    "signal": ("Signal", f'label_values(windcast_forecast{{{FARM}, site="$site"}}, signal)', "power"),
    "horizon": ("Horizon, steps", f"label_values(windcast_forecast{{{FARM}}}, horizon)", None),
    "band": ("Interval, %", f"label_values(windcast_interval_nominal_ratio{{{FARM}}}, interval)", "80"),
    "schedule": ("Schedule", f"label_values(windcast_schedule_energy{{{FARM}}}, schedule)", None),
}


def panel(kind, title, queries, size, defaults, options, *, about="", overrides=()):
    """`queries` maps each legend to its PromQL. `size` is a width out of 24, and a height."""
    over_time = kind == "timeseries"
    targets = [
        {"refId": chr(ord("A") + n), "expr": expr, "legendFormat": legend, "range": over_time, "instant": not over_time}
        for n, (legend, expr) in enumerate(queries.items())
    ]
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": SOURCE,
        "gridPos": {"w": size[0], "h": size[1]},
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": list(overrides)},
        "options": options,
    }


def graph(title, queries, unit="locale", size=(12, 8), **more):
    defaults = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": {"lineWidth": 2, "showPoints": "never"}}
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"},
        "tooltip": {"mode": "multi"},
    }
    return panel("timeseries", title, queries, size, defaults, options, **more)


def number(title, expr, unit, colours=("text",), edge=None, **defaults):
    """With two colours, the second holds from `edge` up."""
    steps = [{"color": colour, "value": value} for colour, value in zip(colours, (None, edge), strict=False)]
    defaults |= {"unit": unit, "color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": steps}}
    options = {"reduceOptions": {"calcs": ["lastNotNull"]}, "graphMode": "none", "colorMode": "value"}
    return panel("stat", title, {title: expr}, (6, 4), defaults, options)


def yes_or_no(title, expr):
    words = [{"type": "value", "options": {"0": {"text": "no"}, "1": {"text": "yes"}}}]
    return number(title, expr, "none", ("red", "green"), 1, mappings=words)


def bars(title, queries, unit, low=0, high=None, **more):
    """Without a minimum, Grafana would draw the smallest value as empty, however close it is to the largest."""
    defaults = {"unit": unit, "min": low, "color": {"mode": "fixed", "fixedColor": "blue"}}
    defaults |= {} if high is None else {"max": high}
    options = {"reduceOptions": {"calcs": ["lastNotNull"]}, "orientation": "horizontal", "displayMode": "basic"}
    return panel("bargauge", title, queries, (12, 8), defaults, options, **more)


def style(legend, colour, **custom):
    properties = {"color": {"mode": "fixed", "fixedColor": colour}} | {f"custom.{k}": v for k, v in custom.items()}
    return {
        "matcher": {"id": "byName", "options": legend},
        "properties": [{"id": key, "value": value} for key, value in properties.items()],
    }


def forecasts():
    band = f'{AHEAD}, interval="$band"'
    coverage = f"windcast_interval_coverage_ratio{{{band}}}"
    yield number("Actual", f"windcast_actual{{{SERIES}}}", "locale")
    yield number("Forecast at horizon $horizon", f"windcast_forecast{{{AHEAD}}}", "locale")
    yield number("Skill over persistence", f"windcast_skill_ratio{{{AHEAD}}}", "percentunit", ("red", "green"), 0)
    yield number("Coverage of the $band% interval", coverage, "percentunit")
    yield graph(
        "Actual against the forecast made for it at horizon $horizon",
        {
            "upper": f'windcast_matured_interval{{{band}, bound="upper"}}',
            "lower": f'windcast_matured_interval{{{band}, bound="lower"}}',
            "forecast": f"windcast_matured_forecast{{{AHEAD}}}",
            "actual": f"windcast_actual{{{SERIES}}}",
        },
        size=(24, 11),
        about="In the farm's unit, or m/s. A step is drawn from the moment at which it closed.",
        overrides=[
            style("upper", "blue", lineWidth=0, fillBelowTo="lower", fillOpacity=25),
            style("lower", "blue", lineWidth=0),
            style("forecast", "blue"),
            style("actual", "orange"),
        ],
    )
    yield graph("Skill over persistence", {"horizon {{horizon}}": f"windcast_skill_ratio{{{SERIES}}}"}, "percentunit")
    yield graph(
        "Coverage against nominal",
        {
            "with ties": coverage,
            "without ties": f"{coverage} - windcast_interval_tie_ratio{{{band}}}",
            "nominal": f'windcast_interval_nominal_ratio{{{FARM}, interval="$band"}}',
        },
        "percentunit",
        about="A tie is an actual exactly on a bound, as in a calm. Nominal should lie between the other two lines.",
        overrides=[style("nominal", "text", lineStyle={"fill": "dash", "dash": [10, 10]})],
    )
    errors = {name: f"windcast_error_{name.lower()}{{{AHEAD}}}" for name in ("RMSE", "MAE", "bias")}
    yield graph("Error and interval width", {**errors, "width": f"windcast_interval_width{{{band}}}"})
    yield graph("Expert weights", {"{{expert}}": f"windcast_expert_weight{{{ALL_SITES}}}"}, "none")
    least = {"{{site}}": f"bottomk(8, windcast_skill_ratio{{{ALL_SITES}}})"}
    yield bars(
        "Sites with the least skill", least, "percentunit", -0.5, 0.5, about="A half-full bar equals persistence."
    )
    yield graph("Chance of a ramp", {"{{direction}}": f"windcast_ramp_probability{{{AHEAD}}}"}, "percentunit")
    yield graph(
        "Skill over the provider",
        {"horizon {{horizon}}": f"windcast_provider_skill_ratio{{{SERIES}}}"},
        "percentunit",
        about="Empty unless a weather source forecasts power.",
    )
    unscored = f"increase(windcast_unscored_forecasts_total{{{SERIES}}}[1h])"
    yield graph("Forecasts left out of the scores an hour", {"{{reason}}": unscored})


def schedules():
    chosen = f'{FARM}, schedule="$schedule", site="$site"'
    rmse = {"schedule": "rmse", "persistence or climatology": "reference_rmse", "provider": "provider_rmse"}
    reach = f"windcast_schedule_end_timestamp_seconds{{{chosen}}} - on (farm) windcast_origin_timestamp_seconds"
    yield yes_or_no("Issued in time", f"1 - windcast_schedule_late{{{chosen}}}")
    yield number("Energy of the latest schedule", f"windcast_schedule_energy{{{chosen}}}", "locale")
    yield number("Reaches ahead", reach, "s")
    yield number("Bias this month", f"windcast_schedule_bias_ratio{{{chosen}}}", "percentunit")
    errors = {legend: f"windcast_schedule_{name}_ratio{{{chosen}}}" for legend, name in rmse.items()}
    yield graph("RMSE this month, over capacity", errors, "percentunit")
    yield graph(
        "Coverage this month",
        {"{{interval}}% interval": f"windcast_schedule_coverage_ratio{{{chosen}}}"},
        "percentunit",
    )
    yield graph(
        "Within the bands this month", {"{{band}}": f"windcast_schedule_within_ratio{{{chosen}}}"}, "percentunit"
    )
    costs = {"bid": "cost", "mean": "point_cost", "provider": "provider_cost"}
    costs = {legend: f"windcast_schedule_{name}{{{chosen}}}" for legend, name in costs.items()}
    yield graph("Cost of imbalance this month, per MWh", costs, about="Empty unless the schedule has costs.")
    faults = f'windcast_schedule_fault{{{chosen}}} or on () label_replace(vector(0), "fault", "none", "", "")'
    yield graph("Faults of a daily schedule", {"{{fault}}": faults})
    yield graph("Planned outages and limits", {"{{state}}": f"windcast_plans{{{FARM}}}"})


def plant():
    sites = f'{FARM}, site!="total"'
    standing = f'sum(windcast_site_state{{{sites}, state=~"stopped|storm"}})'
    chances = f'windcast_stop_chance{{{FARM}, site="total"}}'

    def lost(span):
        # Not increase(): relearning may lower the counter a little, which that would take for a restart from zero.
        return f"clamp_min(delta(windcast_lost_energy_total{{{FARM}}}[{span}]), 0)"

    storm = f'max(windcast_problem{{{FARM}, kind="storm"}}) or on () vector(0)'
    words = [{"type": "value", "options": {"0": {"text": "no"}, "1": {"text": "yes"}}}]
    yield number("Sites standing still", standing, "none", ("green", "red"), 1)
    yield number("Storm, now or ahead", storm, "none", ("green", "red"), 1, mappings=words)
    yield number("Most capacity expected to stand still", f"max({chances})", "percentunit", ("text", "red"), 0.2)
    yield number("Energy lost in the last day", f"sum({lost('1d')})", "locale")
    yield graph("Sites by state", {"{{state}}": f"sum by (state) (windcast_site_state{{{sites}}})"})
    yield graph("Capacity expected to stand still", {"horizon {{horizon}}": chances}, "percentunit")
    about = "In the farm's unit times hours."
    yield graph("Energy lost an hour", {"{{state}}": f"sum by (state) ({lost('1h')})"}, about=about)
    worst = f"topk(8, sum by (site) ({lost('7d')}))"
    yield bars("Sites that lost the most in a week", {"{{site}}": worst}, "locale", about=about)


def data():
    ages = f"windcast_data_age_seconds{{{FARM}}}"
    silent = f"sum({ages} > bool windcast_allowed_silence_seconds)"
    problems = f'sum by (kind) (windcast_problem{{{FARM}}}) or on () label_replace(vector(0), "kind", "none", "", "")'
    reach = f'label_replace(windcast_weather_reach_seconds{{{FARM}}}, "source", "unnamed", "source", "")'
    flagged = f'increase(windcast_flagged_steps_total{{{FARM}, site!="total"}}[1h])'
    rejected = f"increase(windcast_messages_rejected_total{{{FARM}}}[1h])"
    statuses = f'sum by (status) (windcast_forecast_status{{{FARM}, site!="total"}})'
    yield graph(
        "Problems", {"{{kind}}": problems}, size=(24, 5), about="The page says what each is, and how to mend it."
    )
    yield number("Silent sites", silent, "none", ("green", "red"), 1)
    yield number("Since the last reading", f"min({ages})", "s")
    yield number("Sites left out of the total", f"sum(windcast_site_out{{{FARM}}})", "none", ("green", "red"), 1)
    yield number("Estimated share of the total", f"windcast_total_estimated_ratio{{{FARM}}}", "percentunit")
    yield number("Age of the forecast's data", f"max(windcast_forecast_data_age_seconds{{{FARM}}})", "s")
    yield number(
        "Impossible values in the last hour", f"round(increase(windcast_impossible_values_total{{{FARM}}}[1h]))", "none"
    )
    yield number("Rejections in the last hour", f"round(sum({rejected}))", "none", ("green", "orange"), 1)
    yield number("Flags in the last hour", f"round(sum({flagged}))", "none")
    yield bars("Longest silences", {"{{site}}": f"topk(8, {ages})"}, "s")
    yield graph("Forecasts by status", {"{{status}}": statuses})
    yield graph("Flagged steps an hour", {"{{flag}}": f"sum by (flag) ({flagged})"})
    yield bars("Most flagged sites, last hour", {"{{site}}": f"topk(8, round(sum by (site) ({flagged})))"}, "none")
    yield graph("Reach of the weather", {"{{source}}": reach}, "s")
    yield bars("Longest delays", {"{{site}}": f"topk(8, windcast_arrival_delay_seconds{{{FARM}}})"}, "s")
    yield graph("Readings an hour", {"{{outcome}}": f"increase(windcast_readings_total{{{FARM}}}[1h])"})
    yield graph("Rejections an hour", {"{{reason}}": rejected})


def daemon():
    def hourly(name):
        return f"increase(windcast_{name}_total{{{FARM}}}[1h])"

    durations = f"rate(windcast_step_duration_seconds_bucket{{{FARM}}}[2h])"
    yield yes_or_no("Ready", f"windcast_ready{{{FARM}}}")
    yield yes_or_no("Broker connected", f"windcast_broker_connected{{{FARM}}}")
    yield yes_or_no("State writable", f"windcast_storage_ok{{{FARM}}}")
    yield number("Running for", f"time() - windcast_start_time_seconds{{{FARM}}}", "s")
    ages = {"age": f"windcast_forecast_age_seconds{{{FARM}}}", "step": f"windcast_step_seconds{{{FARM}}}"}
    yield graph("Age of the latest forecast", ages, "s")
    yield graph("Time per step", {f"p{p}": f"histogram_quantile({p / 100}, {durations})" for p in (50, 99)}, "s")
    yield graph("Messages an hour", {way: hourly(f"messages_{way}") for way in ("received", "published")})
    yield graph("Queues", {"{{queue}}": f"windcast_queue_length{{{FARM}}}"})
    disk = {"state": f"windcast_state_bytes{{{FARM}}}", "free": f"windcast_disk_free_bytes{{{FARM}}}"}
    yield graph("Disk", disk, "decbytes")
    events = {"broker connects": "broker_connects", "drifts": "drifts", "model resets": "model_resets"}
    yield graph("Events an hour", {legend: f"sum({hourly(name)})" for legend, name in events.items()})


def variable(name):
    label, query, first = VARIABLES[name]
    return {
        "type": "query",
        "name": name,
        "label": label,
        "datasource": SOURCE,
        "query": query,
        "refresh": 2,  # When the time range changes.
        "sort": 7,  # Natural order: T2 before T10.
        **({"current": {"text": first, "value": first}} if first else {}),
    }


def dashboard(name, title, panels, variables):
    placed, x, y = [], 0, 0
    for number, one in enumerate(panels, start=1):
        placed.append({**one, "id": number, "gridPos": {**one["gridPos"], "x": x, "y": y}})
        x = (x + one["gridPos"]["w"]) % 24
        y += 0 if x else one["gridPos"]["h"]
    source = {"type": "datasource", "name": "datasource", "label": "Source", "query": "prometheus"}
    return {
        "uid": f"windcast-{name}",
        "title": f"windcast: {title}",
        "tags": ["windcast"],
        "schemaVersion": 39,
        "timezone": "utc",
        "time": {"from": "now-24h", "to": "now"},
        "refresh": "1m",
        "graphTooltip": 1,
        "links": [
            {"type": "dashboards", "title": "windcast", "tags": ["windcast"], "includeVars": True, "keepTime": True}
        ],
        "templating": {"list": [source, *map(variable, variables)]},
        "panels": placed,
    }


DASHBOARDS = {
    "forecasts": dashboard("forecasts", "forecasts", forecasts(), ["farm", "site", "signal", "horizon", "band"]),
    "schedules": dashboard("schedules", "schedules", schedules(), ["farm", "schedule", "site"]),
    "plant": dashboard("plant", "plant", plant(), ["farm"]),
    "data": dashboard("data", "data quality", data(), ["farm"]),
    "daemon": dashboard("daemon", "daemon health", daemon(), ["farm"]),
}

if __name__ == "__main__":
    for name, content in DASHBOARDS.items():
        (Path(__file__).parent / "dashboards" / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
