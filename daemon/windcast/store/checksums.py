"""A checksum in each row. SQLite notices damage to its own structure, but not to what a row says."""

import sqlite3
import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

_NUMBER = struct.Struct("<d")


def checksum(*values: object) -> int:
    """The same for values on their way in and as they are stored, where a number's type may differ and NaN is NULL."""
    crc = 0
    for value in values:
        if isinstance(value, bytes):
            crc = zlib.crc32(value, crc + 1)
        elif isinstance(value, str):
            crc = zlib.crc32(value.encode(), crc + 1)
        elif value is None or value != value:
            crc = zlib.crc32(b"\0", crc)
        else:
            crc = zlib.crc32(_NUMBER.pack(value or 0), crc)
    return crc


class CheckedTable(NamedTuple):
    name: str
    columns: list[str]
    """Those that the checksum covers: all but itself and an id that SQLite chooses."""
    texts: set[str]
    key: list[str]

    def checksum(self, row: str = "") -> str:
        """SQL for a row's checksum. Text goes as bytes, since damaged text may not be UTF-8."""
        values = (f"CAST({row}{name} AS BLOB)" if name in self.texts else f"{row}{name}" for name in self.columns)
        return f"checksum({', '.join(values)})"

    def is_sound(self, row: str = "") -> str:
        """SQL. Readings from before there were checksums are taken on trust, as they are many and soon deleted."""
        unchecked = f" OR {row}crc IS NULL" * self.name.endswith("readings")
        return f"({row}crc IS {self.checksum(row)}{unchecked})"


def checked_tables(connection: sqlite3.Connection) -> dict[str, CheckedTable]:
    """Those with a column `crc`."""
    connection.create_function("checksum", -1, checksum, deterministic=True)
    tables = {}
    for name, definition in connection.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
        fields = connection.execute("SELECT name, type, pk FROM pragma_table_info(?)", [name]).fetchall()
        if any(column == "crc" for column, _, _ in fields):
            chosen = ("crc",) if name == "sites" or "id INTEGER PRIMARY KEY" not in definition else ("crc", "id")
            key = [column for column, _, place in sorted(fields, key=lambda field: field[2]) if place]
            tables[name] = CheckedTable(
                name,
                [column for column, _, _ in fields if column not in chosen],
                {column for column, kind, _ in fields if kind == "TEXT"},
                key if "WITHOUT ROWID" in definition else ["rowid"],
            )
    return tables


def follow_updates(connection: sqlite3.Connection, tables: Iterable[CheckedTable]) -> None:
    """Have this connection renew the checksum of a row that it changes, unless the row was damaged before."""
    for table in tables:
        row = " AND ".join(f"{name} = NEW.{name}" for name in table.key)
        connection.execute(
            f"CREATE TEMP TRIGGER seal_{table.name} AFTER UPDATE OF {', '.join(table.columns)} ON {table.name} "
            f"WHEN {table.is_sound('OLD.')} "
            f"BEGIN UPDATE {table.name} SET crc = {table.checksum('NEW.')} WHERE {row}; END"
        )
