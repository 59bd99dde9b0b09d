"""Tests of a set-up, each with what to fix. They are safe beside a running daemon."""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple

from windcast.config import Config
from windcast.core.times import iso_time
from windcast.mqtt.embedded import bind_address
from windcast.reports import schedule_folder
from windcast.store import damage
from windcast.store.database import FILE_NAME, Database
from windcast.store.folder import explained, probe, refuse_newer
from windcast.store.journal import Journal
from windcast.store.snapshots import Snapshots

_LOW_DISK = 200e6
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "ceph", "glusterfs", "lustre", "fuse.glusterfs", "fuse.sshfs")


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAIL"]
    text: str


def check_state(config: Config) -> Iterator[Finding]:
    folder = config.state.dir.absolute()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    with explained(config.state):
        refuse_newer(config.state)
        probe(existing)
        free = shutil.disk_usage(existing).free
    if not config.state.network and (kind := file_system(existing)).startswith(_NETWORK_FILE_SYSTEMS):
        yield Finding("FAIL", f"{folder} is on {kind}; set [state] network = true")
    made = "can be written" if existing == folder else "will be made"
    yield Finding("note" if free < _LOW_DISK else "ok", f"{folder} {made}; {free / 1e6:,.0f} MB are free")
    if not (folder / FILE_NAME).exists():
        return
    with explained(config.state), closing(Database(config, writable=False)) as database:
        found = Counter(table for page in damage.scan(database) for table, _ in page)
        if found:
            yield Finding("FAIL", f"the journal has {damage.describe(found)}; `run` removes them. Check the disk")
        elif faults := damage.structural_faults(database):
            yield Finding("FAIL", f"the journal is damaged ({faults[0]}); restore a backup, and check the disk")
        if removed := damage.removed(database):
            yield Finding("note", f"the journal had {damage.describe(removed)}, now in its table `damaged`")
    if not found:
        yield from _check_history(config)
    yield from _check_snapshots(folder)


def _check_history(config: Config) -> Iterator[Finding]:
    with explained(config.state), closing(Journal(config, writable=False)) as journal:
        count = len(journal.history)
        newest = f", up to {iso_time(journal.history.last() * config.farm.step_seconds)}" if count else ""
        yield Finding("ok", f"the journal holds {count:,} steps{newest}")
        if names := journal.unconfigured_sites():
            advice = "if one was renamed, give its old name under `formerly`, or its history is not used"
            yield Finding("note", f"it has sites that are not configured: {', '.join(names)}; {advice}")


def _check_snapshots(folder: Path) -> Iterator[Finding]:
    snapshots = Snapshots(folder)
    for position in snapshots.positions():
        try:
            with snapshots.opened(position):
                continue
        except FileNotFoundError:
            continue  # The daemon has just replaced it.
        except (ValueError, OSError) as error:
            yield Finding("note", f"{snapshots.path(position).name} is damaged ({error}); the daemon does without it")


def check_folders(config: Config) -> Iterator[Finding]:
    """Of the schedules. One that is missing is not made here, where it could get another owner than the daemon."""
    for folder in dict.fromkeys(entry.folder.absolute() for entry in config.schedules if entry.folder):
        try:
            existing = next(path for path in (folder, *folder.parents) if path.exists())
            schedule_folder.prepare(existing)
        except OSError as error:
            yield Finding("FAIL", f"cannot write to {folder}: {error.strerror}; mend that, or change `folder`")
        else:
            yield Finding("ok", f"{folder} {'can be written' if existing == folder else 'will be made'}")


def check_http(config: Config) -> Iterator[Finding]:
    address = f"{config.http.host}:{config.http.port}"
    try:
        bind_address(config.http.host, config.http.port)
    except (OSError, UnicodeError) as error:
        yield Finding("note", f"cannot listen on {address} just now ({error}); free it, or change [http] host or port")
    else:
        yield Finding("ok", f"{address} is free")


def file_system(path: Path, mounts: Path = Path("/proc/mounts")) -> str:
    """The type of the file system that holds a path, or nothing where the system does not say."""
    try:
        table = [line.split() for line in mounts.read_text(errors="replace").splitlines()]
    except OSError:
        return ""
    kinds = {Path(fields[1].replace("\\040", " ")): fields[2] for fields in table}
    return next((kinds[place] for place in (path.resolve(), *path.resolve().parents) if place in kinds), "")
