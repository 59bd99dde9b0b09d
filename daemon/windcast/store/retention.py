"""Deletes what is older than `[state]` keeps. Age is counted in stored steps, so no gap or clock can empty it."""

from collections.abc import Iterator

from windcast.config import Config
from windcast.core.times import BEFORE_ALL, DAY
from windcast.store.database import Database

MAX_WAITING_WEATHER = 200_000
"""Runs that have come since the last telemetry."""

_YEAR = 365 * DAY
_ROWS = 200
_READINGS = 20_000


def prune(database: Database, config: Config) -> Iterator[None]:
    """Yields after each small piece of work, so that the caller can commit and see to its messages."""
    state, seconds = config.state, config.farm.step_seconds

    def oldest_kept(column: str, table: str, keep: float) -> int:
        query = f"SELECT DISTINCT {column} FROM {table} ORDER BY {column} DESC LIMIT 1 OFFSET ?"
        found: int | None = database.value(query, min(int(keep // seconds), 2**62) - 1)
        return BEFORE_ALL if found is None else found

    def delete(table: str, selection: str, bound: float) -> Iterator[None]:
        rows = f"SELECT rowid FROM {table} WHERE {selection}"
        while database.value(f"SELECT EXISTS ({rows})", bound):
            database.write(f"DELETE FROM {table} WHERE rowid IN ({rows})", bound)
            yield

    yield from _prune_readings(
        database, oldest_kept("step", "kept_history", min(state.keep_readings, state.keep_history))
    )
    # What the older snapshot has not seen is needed to replay from it.
    seen = f"event <= {database.get('snapshot_floor', 0):d}"
    if (first := oldest_kept("step", "kept_history", state.keep_history)) > BEFORE_ALL:
        yield from delete("history", f"step < ? AND {seen} LIMIT {_ROWS}", first)
        yield from delete("aside_readings", f"step < ? LIMIT {_READINGS}", first)
        yield from delete("asides", "last < ? AND NOT EXISTS (SELECT 1 FROM history WHERE step <= last)", first)
        # A forecast that was issued shortly before the first step is still about it.
        old = f"time < ?1 AND issued NOT BETWEEN ?1 AND ?1 + {state.keep_history + _YEAR} AND {seen} LIMIT {_ROWS}"
        yield from delete("weather_runs", old, first * seconds - 2 * DAY)
        newer = "SELECT 1 FROM plans AS newer WHERE id = plans.id AND (time, event) > (plans.time, plans.event)"
        over = f"(until < ?1 OR coalesce(available, power_limit) IS NULL OR EXISTS ({newer} AND time < ?1))"
        yield from delete(
            "plans", f"time < ?1 AND {over} AND {seen} ORDER BY time, event LIMIT {_ROWS}", first * seconds
        )
    waiting = "time >= coalesce((SELECT max(time) FROM kept_history), -9e999)"
    yield from delete("weather_runs", f"{waiting} ORDER BY issued LIMIT {_ROWS} OFFSET ?", MAX_WAITING_WEATHER)
    for table, kept in (("forecasts", "kept_forecasts"), ("outcomes", "outcomes")):
        yield from delete(table, f"origin < ? LIMIT {_ROWS}", oldest_kept("origin", kept, state.keep_forecasts))
    yield from delete(
        "schedules", f"until < ? LIMIT {_ROWS}", oldest_kept("origin", "kept_forecasts", state.keep_forecasts)
    )
    yield from delete(
        "sent", f"start < ? LIMIT {_ROWS}", database.value("SELECT coalesce(min(start), 0) FROM schedules WHERE frozen")
    )
    while database.shrink():
        yield


def _prune_readings(database: Database, first: int) -> Iterator[None]:
    if first > database.get("readings_from", BEFORE_ALL):
        database.set("readings_from", first)
    # A late reading stays until its step has taken it in.
    old = "step < ? AND step NOT IN (SELECT step FROM late)"
    while edge := database.value(
        f"SELECT max(step) + 1 FROM (SELECT step FROM readings WHERE {old} ORDER BY step LIMIT ?)", first, _READINGS
    ):
        database.write(f"DELETE FROM readings WHERE {old}", edge)
        yield
