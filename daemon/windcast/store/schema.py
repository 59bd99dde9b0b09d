"""The journal's tables, and how each older format becomes the next."""

import json
import sqlite3
import zlib
from collections.abc import Callable
from contextlib import closing

from windcast.config import Config
from windcast.store.checksums import checked_tables

FORMAT = 3

# Steps are named by their number: the start, in seconds since the epoch, divided by the farm's step.
# What the model takes in is an event. Events are numbered as they are stored, and replayed by time, then number.
_FIRST_TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE sites (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE readings (
    step INTEGER, time REAL, site INTEGER, entry BLOB NOT NULL, arrived REAL, PRIMARY KEY (step, time, site)
) WITHOUT ROWID;
CREATE TABLE late (step INTEGER, site INTEGER, PRIMARY KEY (step, site)) WITHOUT ROWID;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE);
CREATE TABLE forecasts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, origin INTEGER NOT NULL, issued REAL NOT NULL, day INTEGER NOT NULL,
    layout INTEGER NOT NULL, data BLOB NOT NULL, revision INTEGER NOT NULL, late INTEGER NOT NULL
);
CREATE INDEX forecasts_by_origin ON forecasts (origin);
CREATE TABLE rejected (id INTEGER PRIMARY KEY, message TEXT NOT NULL);
"""
_ADDED_IN_FORMAT_2 = """
CREATE TABLE history (
    event INTEGER NOT NULL, time REAL NOT NULL, step INTEGER NOT NULL, unit TEXT NOT NULL, training INTEGER,
    data BLOB NOT NULL
);
CREATE INDEX history_by_time ON history (time, event);
CREATE INDEX history_by_step ON history (step, event);
CREATE TABLE weather_runs (
    event INTEGER PRIMARY KEY, time REAL NOT NULL, issued REAL NOT NULL, arrived REAL, source TEXT NOT NULL,
    unit TEXT NOT NULL, training INTEGER, digest BLOB NOT NULL UNIQUE, data BLOB NOT NULL
);
CREATE INDEX weather_by_time ON weather_runs (time);
CREATE TABLE outcomes (origin INTEGER PRIMARY KEY, layout INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE plans (
    event INTEGER PRIMARY KEY, time REAL NOT NULL, training INTEGER, issued REAL NOT NULL, id TEXT NOT NULL, site TEXT,
    start REAL NOT NULL, until REAL NOT NULL, available REAL, power_limit REAL, unit TEXT NOT NULL
);
CREATE INDEX plans_by_id ON plans (id, time);
CREATE INDEX plans_by_time ON plans (time);
CREATE TABLE schedules (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, site TEXT NOT NULL, origin INTEGER NOT NULL,
    start INTEGER NOT NULL, until INTEGER NOT NULL, frozen INTEGER NOT NULL, settled INTEGER NOT NULL,
    data BLOB NOT NULL, UNIQUE (name, site, origin)
);
CREATE INDEX schedules_by_end ON schedules (until);
CREATE TABLE schedule_scores (name TEXT, site TEXT, month TEXT, sums TEXT NOT NULL, PRIMARY KEY (name, site, month));
CREATE TABLE trainings (id INTEGER PRIMARY KEY AUTOINCREMENT, files TEXT NOT NULL);
CREATE TABLE asides (
    id INTEGER PRIMARY KEY AUTOINCREMENT, reason TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
    site INTEGER, through_event INTEGER NOT NULL, through_forecast INTEGER NOT NULL, training INTEGER
);
CREATE TABLE aside_readings (aside INTEGER, step INTEGER, time REAL, site INTEGER, entry BLOB NOT NULL, arrived REAL);
CREATE TABLE blobs (key TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE VIEW kept_history AS SELECT * FROM history WHERE NOT EXISTS (
    SELECT 1 FROM asides WHERE site IS NULL AND step BETWEEN first AND last AND event <= through_event
);
CREATE VIEW kept_forecasts AS SELECT * FROM forecasts WHERE NOT EXISTS (
    SELECT 1 FROM asides WHERE forecasts.id <= through_forecast
    AND origin >= first * (SELECT json_extract(value, '$[0]') FROM meta WHERE key = 'farm')
);
"""
# `sent` has each destination's last confirmed revision of a daily schedule. A plan `stands` while it is its id's last
# entry and does not cancel. Every table but `damaged` also gets the column `crc`.
_ADDED_IN_FORMAT_3 = """
CREATE TABLE sent (
    destination TEXT, name TEXT, site TEXT, start INTEGER, time REAL, withdrawn INTEGER NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (destination, name, site, start)
);
CREATE TABLE outlook (head TEXT NOT NULL, data BLOB NOT NULL);
CREATE TABLE damaged (id INTEGER PRIMARY KEY, source TEXT NOT NULL, content TEXT);
ALTER TABLE plans ADD COLUMN stands INTEGER NOT NULL DEFAULT 0;
CREATE INDEX standing_plans_by_id ON plans (id) WHERE stands;
CREATE INDEX standing_plans_by_end ON plans (until) WHERE stands;
CREATE INDEX daily_schedules ON schedules (name, site, start) WHERE frozen;
"""
MARK_STANDING_PLANS = """
UPDATE plans SET stands = NOT stands WHERE stands != (
    coalesce(available, power_limit) IS NOT NULL
    AND event = (SELECT event FROM plans AS other WHERE other.id = plans.id ORDER BY time DESC, event DESC LIMIT 1)
)
"""


def bring_up_to_date(connection: sqlite3.Connection, found: int, config: Config) -> None:
    """Make the tables of a new journal, or migrate an older one. It happens whole or not at all."""
    connection.execute("BEGIN IMMEDIATE")
    if found == 0:
        _run(connection, _FIRST_TABLES + _ADDED_IN_FORMAT_2)
    for version in range(found or 2, FORMAT):
        _MIGRATIONS[version](connection, config)
    connection.execute(f"PRAGMA user_version = {FORMAT}")
    connection.commit()


def altered_columns(connection: sqlite3.Connection, config: Config) -> list[str]:
    """Where this journal's own tables and views differ from a new one's, which only damage explains."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as new:
        bring_up_to_date(new, 0, config)
        expected = _columns(new)
    tables = {table for table, _ in expected}
    return sorted(f"{table}.{column}" for table, column in expected ^ _columns(connection) if table in tables)


def _columns(connection: sqlite3.Connection) -> set[tuple[str, str]]:
    query = "SELECT m.name, c.name FROM sqlite_master AS m, pragma_table_info(m.name) AS c"
    return set(connection.execute(query))


def _run(connection: sqlite3.Connection, script: str) -> None:
    """`executescript` would commit first."""
    for statement in script.split(";"):
        connection.execute(statement)


def _from_format_1(connection: sqlite3.Connection, config: Config) -> None:
    """Format 1 knew no arrivals, so its steps count as punctual, and its weather as having come when it was issued."""
    meta = {key: json.loads(value) for key, value in connection.execute("SELECT key, value FROM meta")}
    seconds, unit = meta.get("farm", [config.farm.step_seconds, config.farm.unit])
    _run(connection, _ADDED_IN_FORMAT_2)
    _run(
        connection,
        """
        ALTER TABLE readings ADD COLUMN arrived REAL;
        ALTER TABLE forecasts ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE forecasts ADD COLUMN late INTEGER NOT NULL DEFAULT 0;
        UPDATE forecasts SET revision = (
            SELECT count(*) FROM forecasts AS other WHERE other.origin = forecasts.origin AND other.id < forecasts.id
        ) WHERE origin IN (SELECT origin FROM forecasts GROUP BY origin HAVING count(*) > 1)
        """,
    )
    if config.farm.clock == "wall":
        connection.execute(
            "UPDATE forecasts SET late = 1 WHERE issued >= origin + ?", [2 * seconds + config.farm.grace]
        )

    # Events are numbered on from the engine's calls, so that no old snapshot passes for a new one.
    (calls,) = connection.execute("SELECT coalesce(max(id), 0) FROM calls").fetchone()
    first = max(calls, meta.get("calls_floor", 0)) + 1
    runs, end = connection.execute(
        "SELECT (SELECT coalesce(max(id), 0) FROM weather), (SELECT (max(step) + 1) * ? FROM steps)", [seconds]
    ).fetchone()
    end = float("-inf") if end is None else end
    connection.execute(
        "INSERT INTO weather_runs SELECT ? + id, min(issued, ?), issued, NULL, '', ?, NULL, digest, data FROM weather",
        [first, end, unit],
    )
    steps = connection.execute(
        "INSERT INTO history SELECT ? + row_number() OVER (ORDER BY step), (step + 1) * ?, step, ?, NULL, data "
        "FROM steps",
        [first + runs, seconds, unit],
    ).rowcount
    _run(
        connection, "DROP TABLE steps; DROP TABLE weather; DROP TABLE calls; DELETE FROM meta WHERE key = 'calls_floor'"
    )

    fields = ["issued", "status", "flags", "actual", "point", "quantiles", "ramps"]
    for layout, description in connection.execute("SELECT id, description FROM layouts").fetchall():
        text = json.dumps([*json.loads(description), unit, fields])
        connection.execute("UPDATE layouts SET description = ? WHERE id = ?", [text, layout])

    state = meta.get("steps", {})
    state |= {"time": end, "holds_heard": dict.fromkeys(state.get("holds", {}), state.pop("heard", 0))}
    if clock := state.get("clock"):
        clock |= {"newest": clock["time"], "lags": {}, "lead": 0}
    changed = {"steps": state, "events": [first + runs + steps, end], "snapshot_floor": first}
    rows = [(key, json.dumps(value)) for key, value in changed.items()]
    connection.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)


def _from_format_2(connection: sqlite3.Connection, config: Config) -> None:
    """Format 2 kept no time of confirmation, so a schedule that it took as published counts from its issue."""
    _run(connection, _ADDED_IN_FORMAT_3 + MARK_STANDING_PLANS)
    connection.create_function("can_be_read", 2, _can_be_read)
    connection.create_function("issue_of", 1, lambda data: json.loads(zlib.decompress(data).split(b"\n")[0])["issued"])
    connection.execute(
        "INSERT OR REPLACE INTO sent SELECT 'broker', name, site, start, issue_of(data), 0, data FROM schedules "
        "WHERE frozen AND id <= (SELECT CAST(value AS INTEGER) FROM meta WHERE key = 'published_schedules') "
        "AND can_be_read(data, 1) ORDER BY id"
    )
    names = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT IN ('damaged', 'sqlite_sequence')"
    for (name,) in connection.execute(names).fetchall():
        connection.execute(f"ALTER TABLE {name} ADD COLUMN crc INTEGER")
    # A row that is visibly damaged already gets no checksum, so that it is found like any other.
    packed = {"schedules": "data", "weather_runs": "data"}
    texts = {"meta": "value", "layouts": "description", "rejected": "message", "schedule_scores": "sums"}
    for name, table in checked_tables(connection).items():
        column = (packed | texts).get(name)
        readable = f"can_be_read(CAST({column} AS BLOB), {name in packed:d})" if column else "1"
        if not name.endswith("readings"):
            connection.execute(f"UPDATE {name} SET crc = {table.checksum()} WHERE {readable}")


def _can_be_read(data: bytes, is_packed: bool) -> bool:
    try:
        zlib.decompress(data) if is_packed else json.loads(data)
    except (zlib.error, ValueError, TypeError):
        return False
    return True


_MIGRATIONS: dict[int, Callable[[sqlite3.Connection, Config], None]] = {1: _from_format_1, 2: _from_format_2}
