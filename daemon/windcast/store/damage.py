"""Finds the journal's damaged rows, and moves them out of the way so that the rest stays in use."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from windcast.core.plurals import counted
from windcast.store.checksums import CheckedTable
from windcast.store.database import DamagedJournalError, Database

_SMALL = ("meta", "sites", "layouts", "asides", "late", "sent", "schedule_scores", "trainings")
_PAGE = 100
_READINGS_PER_PAGE = 2000
_NEWEST_PAGES = 5
_KEPT = 1000

DamagedRow = tuple[str, tuple[Any, ...]]
"""Its table and its key."""


def scan(database: Database, *, quick: bool = False) -> Iterator[list[DamagedRow]]:
    """Yields after each small piece of work. A `quick` scan takes only the newest rows of the large tables."""
    for table in database.tables.values():
        for number, page in enumerate(_pages(database, table), 1):
            yield [(table.name, key) for key in page]
            if quick and table.name not in _SMALL and number == _NEWEST_PAGES:
                break


def describe(rows: Counter[str]) -> str:
    return f"{counted(rows.total(), 'damaged row')}, in {' and '.join(sorted(rows))}"


def remove(database: Database, rows: list[DamagedRow]) -> None:
    """Move them to the table `damaged`, and make anew what can be known without them."""
    if any(name == "sites" for name, _ in rows):
        raise DamagedJournalError("a site's name or number has changed")
    for name in {name for name, _ in rows}:
        database.write(f"REINDEX {name}")  # An index may still have the row's sound values.
    for name, key in rows:
        table = database.tables[name]
        content = " || ',' || ".join(f"quote(CAST({column} AS BLOB))" for column in table.columns)
        chosen = f"FROM {name} WHERE ({_key(table)}) = ({', '.join('?' * len(key))})"
        database.write(f"INSERT INTO damaged SELECT NULL, ?, {content} {chosen}", name, *key)
        if not database.write(f"DELETE {chosen}", *key).rowcount:
            raise DamagedJournalError(f"a row of {name} cannot be found by its key")
    database.write("DELETE FROM damaged WHERE id <= (SELECT max(id) FROM damaged) - ?", _KEPT)
    found = Counter(name for name, _ in rows)
    if "layouts" in found:
        for name in ("forecasts", "outcomes"):
            database.write(f"DELETE FROM {name} WHERE layout NOT IN (SELECT id FROM layouts)")
    if "meta" in found:
        _rebuild_meta(database)
    if "plans" in found:
        database.set("plans_in_doubt", True)
    database.set("damage", [None, f"The journal had {describe(found)}. What was in them is lost."])


def removed(database: Database) -> Counter[str]:
    """The rows that have been moved away so far, by table."""
    return Counter(dict(database.read("SELECT source, count(*) FROM damaged GROUP BY source")))


def structural_faults(database: Database) -> list[str]:
    """What SQLite's own check finds, which reads the whole file."""
    return [text for (text,) in database.read("PRAGMA integrity_check(3)") if text != "ok"]


def _key(table: CheckedTable) -> str:
    return ", ".join(f"CAST({name} AS BLOB)" if name in table.texts else name for name in table.key)


def _pages(database: Database, table: CheckedTable) -> Iterator[list[tuple[Any, ...]]]:
    """The keys of the damaged rows, newest first."""
    key, order = _key(table), ", ".join(f"{name} DESC" for name in table.key)
    size = _READINGS_PER_PAGE if table.name.endswith("readings") else _PAGE
    before: tuple[Any, ...] = ()
    while True:
        older = f"WHERE ({key}) < ({', '.join('?' * len(before))})" if before else ""
        query = f"SELECT {table.is_sound()}, {key} FROM {table.name} {older} ORDER BY {order} LIMIT {size}"
        rows = database.read(query, *before)
        yield [row[1:] for row in rows if not row[0]]
        if len(rows) < size or rows[-1][1:] == before:
            return
        before = rows[-1][1:]


def _rebuild_meta(database: Database) -> None:
    """The other keys have a harmless default."""
    database.forget_known()
    events = " UNION ALL ".join(f"SELECT event, time FROM {name}" for name in ("history", "weather_runs", "plans"))
    number, time = database.read(f"SELECT coalesce(max(event), 0), coalesce(max(time), -9e999) FROM ({events})")[0]
    step = database.value("SELECT max(step) FROM kept_history")
    known = {
        "events": [max(number, database.get("snapshot_floor", 0)), time],
        "steps": {} if step is None else {"closed": step, "time": time},
        "published": database.value("SELECT coalesce(max(id), 0) FROM forecasts"),
        "published_schedules": database.value("SELECT coalesce(max(id), 0) FROM schedules"),
    }
    for key, value in known.items():
        if database.get(key) is None:
            database.set(key, value)
