"""The messages that give a daemon the steps and weather that a backtest of the same files has."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

from pydantic_core import to_json

from windcast.config import Config
from windcast.core.records import Plan, Reading, WeatherPoint
from windcast.core.signals import COLUMN
from windcast.core.times import iso_time
from windcast.core.topics import Topics
from windcast.inputs.messages.values import MAX_WEATHER_POINTS
from windcast.mqtt.schedule_payloads import encode_plan
from windcast.steps.builder import StepBuilder
from windcast.steps.packing import Cell


class ReplayMessage(NamedTuple):
    time: float
    """When it is due, by the data's clock."""
    step: int
    """The start of the step that it belongs to, or that first uses it."""
    topic: str
    payload: bytes


def replay_messages(
    config: Config, readings: Iterable[Reading], weather: Iterable[WeatherPoint], plans: Iterable[Plan] = ()
) -> Iterator[ReplayMessage]:
    """Each kind comes in order of arrival. Weather and plans that no step can use are left out."""
    farm, builder = config.farm, StepBuilder(config)
    topics = Topics(config.mqtt.prefix, farm.name)
    telemetry = {site: topics.telemetry(site) for site in config.site_names}
    issues = groupby(weather, key=lambda point: (point.issued, point.arrived or point.issued))
    issue, waiting = next(issues, None), deque(plans)
    start, interval = None, farm.sampling == "interval"
    for number, group in groupby(filter(lambda each: each.values, readings), lambda each: builder.number(each.time)):
        start = number * builder.seconds
        while issue and max(issue[0]) <= start + farm.step:  # A run from within a step may revise a bid.
            for place, payload in _weather_payloads(issue[0][0], issue[1]):
                yield ReplayMessage(start, start, topics.weather(place), payload)
            issue = next(issues, None)
        while waiting and waiting[0].issued <= start + farm.step:
            yield ReplayMessage(start, start, topics.plan(waiting[0].site), encode_plan(waiting.popleft()))
        silent = set(telemetry)
        for reading in _one_per_site(builder, number, group) if interval else group:
            time, site = reading.time if reading.arrived is None else reading.arrived, reading.site
            silent.discard(site)
            body = {"time": _stamp(reading.time), **reading.values} | ({"held": True} if reading.held else {})
            yield ReplayMessage(time, start, telemetry[site], _json(body))
    if start is None or farm.clock != "event" or (interval and not silent):
        return
    # Only the data moves this clock, so the last deadline would never come: pass it with a reading that holds no value.
    steps = 1 + farm.grace // farm.step + (farm.stamp == "end")
    past_deadline = start + (steps * farm.step if interval else farm.step + farm.grace + 1)
    yield ReplayMessage(time, start, telemetry[site], _json({"time": _stamp(past_deadline), "power": None}))


def _one_per_site(builder: StepBuilder, number: int, readings: Iterable[Reading]) -> Iterator[Reading]:
    """An interval feed has one record per site and step."""
    by_site: dict[str, list[Reading]] = {}
    for reading in readings:
        by_site.setdefault(reading.site, []).append(reading)
    for site, rows in by_site.items():
        if len(rows) == 1:
            yield rows[0]
            continue
        cell: Cell = {}
        for row in rows:
            builder.put(number, cell, row)
        record = builder.record(number, site, cell)
        sent = {signal for row in rows for signal in row.values}
        values = {
            name: value for name, value in zip(COLUMN, record, strict=True) if name in sent or not math.isnan(value)
        }
        del values["partial"]
        yield Reading(rows[0].time, site, values, arrived=rows[-1].arrived)


def _weather_payloads(issued: float, points: Iterable[WeatherPoint]) -> Iterator[tuple[str | None, bytes]]:
    by_site: dict[tuple[str | None, str], list[dict[str, Any]]] = {}
    for point in points:
        if point.values:
            by_site.setdefault((point.site, point.source), []).append({"time": _stamp(point.time), **point.values})
    for (site, source), rows in by_site.items():
        head = {"issued": _stamp(issued)} | ({"source": source} if source else {})
        for first in range(0, len(rows), MAX_WEATHER_POINTS):
            yield site, _json({**head, "points": rows[first : first + MAX_WEATHER_POINTS]})


def _stamp(time: float) -> str | float:
    return time if time % 1 else iso_time(time)


def _json(document: dict[str, Any]) -> bytes:
    return to_json(document, inf_nan_mode="null")
