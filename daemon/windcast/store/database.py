"""The journal's SQLite file: its version, sites and transactions."""

import json
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from windcast.config import Config
from windcast.core.errors import InputError, WindcastError
from windcast.store.checksums import checked_tables, checksum, follow_updates
from windcast.store.schema import FORMAT, altered_columns, bring_up_to_date

FILE_NAME = "journal.sqlite"

Clash = Literal["ABORT", "IGNORE", "REPLACE"]
ReadBytes = Callable[[int, int], bytes]
"""From a start and a size."""


class DamagedJournalError(sqlite3.DatabaseError):
    """The journal as a whole is of no use."""

    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


class Database:
    """One connection. Writes gather in a transaction until `commit`, which returns once they are on disk."""

    def __init__(self, config: Config, *, writable: bool, holding: bool = False) -> None:
        self.holding = holding
        """While the disk fails, writes stay in memory and `commit` does nothing."""
        self._known: dict[str, str] = {}
        path = config.state.dir / FILE_NAME
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'ro'}"
        self._connection = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=10)
        try:
            found: int = self.value("PRAGMA user_version")
            self._refuse_damaged_schema(found, config)
            if writable:
                self._prepare(found, config)
            elif 0 < found < FORMAT:
                self._read_migrated_copy(found, config)
            self.tables = checked_tables(self._connection)
            if writable:
                follow_updates(self._connection, self.tables.values())
            if writable and not found and any(config.state.dir.glob("damaged-*.sqlite")):
                self.set("damage", [None, "The journal was damaged, and a new one has begun without its history."])
                self.set("follows_damaged", True)
        except BaseException:
            self.close()
            raise

    def identify_farm(self, config: Config, *, writable: bool) -> None:
        """Match the config's step, unit and sites with what is stored."""
        self._refuse_other_step(config)
        self.readings_unit: str = self.get("farm", [0, config.farm.unit])[1]
        """The unit of power in the single readings and held values. The rest is stored with its unit."""
        if writable:
            self.set("farm", [config.farm.step_seconds, self.readings_unit])
        self.site_ids: dict[str, int] = dict(self.read("SELECT name, id FROM sites"))
        """Every site that was ever configured, numbered from 0."""
        for name in config.site_names:
            if name not in self.site_ids:
                self.site_ids[name] = len(self.site_ids)
                if writable:
                    self.insert("sites", self.site_ids[name], name)
        self.site_rows = {
            self.site_ids[name]: row
            for row, site in enumerate(config.sites)
            for name in (*site.formerly, site.name)
            if name in self.site_ids
        }
        """For each id that is a configured site's, by its name or a former one, that site's place in the config."""

    def close(self) -> None:
        """What was not committed is undone."""
        self._connection.close()

    def read(self, query: str, *parameters: object) -> list[Any]:
        return self._connection.execute(query, parameters).fetchall()

    def value(self, query: str, *parameters: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.read(query, *parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def blob(self, table: str, rowid: int) -> Iterator[ReadBytes]:
        """Read parts of a row's `data` without the rest."""

        def read(start: int, size: int) -> bytes:
            data.seek(start)
            return data.read(size)

        with self._connection.blobopen(table, "data", rowid, readonly=True) as data:
            yield read

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """For a reader: nothing changes meanwhile. Be brief, since on a network file system the writer waits."""
        self._connection.execute("BEGIN")
        try:
            yield
        finally:
            self._connection.rollback()

    def write(self, statement: str, *parameters: object) -> sqlite3.Cursor:
        self._begin()
        return self._connection.execute(statement, parameters)

    def write_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        self._begin()
        self._connection.executemany(statement, rows)

    def insert(self, table: str, *values: object, clash: Clash = "ABORT") -> int:
        """Add a row with its checksum, and return its rowid. Leave out an id that SQLite chooses."""
        return self.write(self._insertion(table, clash), *values, checksum(*values)).lastrowid or 0

    def insert_many(self, table: str, rows: Iterable[Sequence[object]], clash: Clash = "ABORT") -> None:
        self.write_many(self._insertion(table, clash), ((*row, checksum(*row)) for row in rows))

    def commit(self) -> None:
        if not self.holding:
            self._connection.commit()

    def get(self, key: str, default: Any = None) -> Any:
        text = self.value("SELECT value FROM meta WHERE key = ?", key)
        return default if text is None else json.loads(text)

    def set(self, key: str, value: object) -> None:
        if (text := json.dumps(value)) != self._known.get(key):
            self.insert("meta", key, text, clash="REPLACE")
            self._known[key] = text

    def forget_known(self) -> None:
        """Keys may have been deleted, so `set` is to write each again."""
        self._known.clear()

    def shrink(self) -> bool:
        """Give some free pages back, if a quarter of the file is free. True if there may be more."""
        free: int = self.value("PRAGMA freelist_count")
        if free < max(4096, self.value("PRAGMA page_count") // 4):
            return False
        self._connection.executescript("PRAGMA incremental_vacuum(1024)")
        return bool(self.value("PRAGMA freelist_count") < free)

    def _insertion(self, table: str, clash: Clash) -> str:
        columns = self.tables[table].columns
        return f"INSERT OR {clash} INTO {table} ({', '.join(columns)}, crc) VALUES ({'?, ' * len(columns)}?)"

    def _begin(self) -> None:
        if not self._connection.in_transaction:
            self._connection.execute("BEGIN IMMEDIATE")

    def _refuse_damaged_schema(self, found: int, config: Config) -> None:
        try:
            self.read("SELECT * FROM sqlite_master")
            altered = altered_columns(self._connection, config) if found == FORMAT else []
        except (UnicodeDecodeError, sqlite3.OperationalError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) != sqlite3.SQLITE_ERROR:
                raise
            raise DamagedJournalError(f"its schema cannot be read: {error}") from None
        if altered:
            raise DamagedJournalError(f"its schema has changed at {altered[0]}")

    def _prepare(self, found: int, config: Config) -> None:
        if found > FORMAT:
            raise newer_state_error(config.state.dir, found, FORMAT)
        if found == 0:
            self.read("PRAGMA auto_vacuum = INCREMENTAL")
        # The write-ahead log needs memory shared on one host, so a network file system gets a rollback journal.
        self.read(f"PRAGMA journal_mode = {'TRUNCATE' if config.state.network else 'WAL'}")
        self.read("PRAGMA synchronous = FULL")
        self.read("PRAGMA secure_delete = OFF")  # Some builds would write every freed page once more, as zeros.
        self.read("PRAGMA journal_size_limit = 16777216")
        if self.holding:
            self.read("PRAGMA cache_spill = OFF")
        if found < FORMAT:
            bring_up_to_date(self._connection, found, config)

    def _read_migrated_copy(self, found: int, config: Config) -> None:
        """A reader may not change the file, which an older daemon may still be using."""
        with closing(self._connection) as original:
            self._connection = sqlite3.connect("", isolation_level=None)  # A temporary file.
            original.backup(self._connection)
        bring_up_to_date(self._connection, found, config)

    def _refuse_other_step(self, config: Config) -> None:
        wanted = config.farm.step_seconds
        stored = self.get("farm", [wanted])[0]
        if stored != wanted and self.value("SELECT 1 FROM history UNION ALL SELECT 1 FROM readings LIMIT 1"):
            raise InputError(
                f"the state in {config.state.dir} has steps of {stored} s, and the config has {wanted} s; "
                "restore [farm] step, or choose a new [state] dir"
            )


def newer_state_error(folder: Path, found: int, known: int) -> WindcastError:
    return WindcastError(
        f"the state in {folder} is from a newer version of windcast (format {found}; this one reads up to {known}). "
        "It has not been changed; upgrade windcast, or choose another [state] dir"
    )


def stored_format(folder: Path) -> int:
    """The journal's format, or 0 if there is none that can be read. Changes nothing that is stored."""
    path = folder.absolute() / FILE_NAME
    if not path.exists():
        return 0
    # Even a reader creates the write-ahead log's files, unless it is told that nothing changes.
    mode = "mode=ro" if path.with_name(f"{FILE_NAME}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as connection:
            return int(connection.execute("PRAGMA user_version").fetchone()[0])
    except sqlite3.DatabaseError:
        return 0


def refuse_newer_journal(folder: Path) -> None:
    if (found := stored_format(folder)) > FORMAT:
        raise newer_state_error(folder, found, FORMAT)


def is_damage(error: BaseException) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(folder: Path) -> Path:
    """Rename a damaged journal, so that a new one can begin and this one can still be salvaged."""
    name = f"damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.sqlite"
    for suffix in ("-wal", "-shm", "-journal", ""):
        if (path := folder / f"{FILE_NAME}{suffix}").exists():
            path.replace(folder / f"{name}{suffix}")
    return folder / name
