"""A disk that can fill up and flip bits, under the real SQLite."""

import errno
import sqlite3
import struct
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from unittest.mock import patch

from windcast.store.database import FILE_NAME
from windcast.store.snapshots import Snapshots

ANYWHERE, ANYWHERE_SHARE = "any place", 0.3
_HEADER_BYTES = 100  # A higher format number there is a reason not to start.


class Disk:
    def __init__(self, folder, at_commit):
        """`at_commit` is called just before and just after each commit that writes, and may end the process."""
        self.folder, self.is_full, self._at_commit = folder, False, at_commit

    @contextmanager
    def in_place(self):
        disk, write = self, Snapshots.write

        class Connection(sqlite3.Connection):
            def commit(self):
                if not (self.in_transaction and self.execute("PRAGMA database_list").fetchone()[2]):
                    super().commit()  # Nothing is written, or only to memory.
                    return
                if disk.is_full:
                    self.rollback()
                    error = sqlite3.OperationalError("database or disk is full")
                    error.sqlite_errorcode = sqlite3.SQLITE_FULL
                    raise error
                disk._at_commit()
                super().commit()
                disk._at_commit()

        with ExitStack() as stack:
            stack.enter_context(patch("sqlite3.connect", partial(sqlite3.connect, factory=Connection)))
            stack.enter_context(patch("windcast.service.loop.probe", lambda _: self._refuse_if_full()))
            stack.enter_context(
                patch.object(Snapshots, "write", lambda *given: self._refuse_if_full() or write(*given))
            )
            yield

    def flip_a_bit(self, chance):
        """In a snapshot, anywhere in the journal, or in a value of some row. Returns `ANYWHERE`, a table or None."""
        if chance.random() < ANYWHERE_SHARE:
            data = bytearray((self.folder / FILE_NAME).read_bytes())
            at = chance.choice([at for at, byte in enumerate(data) if byte and at >= _HEADER_BYTES])
            data[at] ^= 1 << chance.randrange(8)
            (self.folder / FILE_NAME).write_bytes(data)
            return ANYWHERE
        if chance.random() < 0.15 and (snapshots := sorted(self.folder.glob("*.snapshot"))):
            path = chance.choice(snapshots)
            data = path.read_bytes()
            path.write_bytes(data[:100] + flipped(data[100:], chance))
            return None
        journal = sqlite3.Connection(self.folder / FILE_NAME, isolation_level=None)
        with closing(journal), suppress(sqlite3.DatabaseError):  # It may be damaged already.
            tables = [name for (name,) in journal.execute("SELECT name FROM sqlite_master WHERE sql LIKE '%crc%'")]
            table = chance.choice([name for name in tables if journal.execute(f"SELECT 1 FROM {name}").fetchone()])
            return table if flip_in_a_row(journal, table, chance) else None
        return None

    def _refuse_if_full(self):
        if self.is_full:
            raise OSError(errno.ENOSPC, "No space left on device")


def flip_in_a_row(journal, table, chance):
    """False if that would have clashed with another row."""
    columns = journal.execute("SELECT name, pk FROM pragma_table_info(?)", [table]).fetchall()
    key = [name for name, place in columns if place] or ["rowid"]
    column = chance.choice([name for name, place in columns if not place])
    journal.text_factory = lambda data: data.decode(errors="replace")
    rows = journal.execute(f"SELECT {column}, {', '.join(key)} FROM {table} WHERE length({column})").fetchall()
    if not rows:
        return False
    value, *found = chance.choice(rows)
    if isinstance(value, int):
        new = value ^ 1 << chance.randrange(40)
    elif isinstance(value, float):
        (new,) = struct.unpack("d", flipped(struct.pack("d", value or 1.0), chance))
    else:
        new = flipped(value if isinstance(value, bytes) else value.encode(), chance)
    setting = "CAST(? AS TEXT)" if isinstance(value, str) else "?"
    chosen = " AND ".join(f"{name} = ?" for name in key)
    return journal.execute(f"UPDATE OR IGNORE {table} SET {column} = {setting} WHERE {chosen}", [new, *found]).rowcount


def flipped(data, chance):
    at = chance.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]
