"""`windcast forget`."""

import math
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from windcast.commands.options import ConfigArgument, time_option
from windcast.core.errors import InputError
from windcast.core.plurals import counted

if TYPE_CHECKING:
    from windcast.config import Config


def register(app: typer.Typer) -> None:
    app.command()(forget)


def forget(
    config_path: ConfigArgument,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first time to forget.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Keep this time and later.")] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only this site's history.")] = None,
    show: Annotated[bool, typer.Option("--list", help="Show what is set aside.")] = False,
    undo: Annotated[int | None, typer.Option("--restore", metavar="ID", help="Bring back what was set aside.")] = None,
) -> None:
    """Set wrong history aside, and relearn without it. Stop the daemon first."""
    from windcast.config import load_config
    from windcast.service.training import relearn
    from windcast.store.excluded import ExcludedHistory
    from windcast.store.folder import explained, locked, require_state
    from windcast.store.journal import Journal

    config = load_config(config_path)
    if show + (undo is not None) + bool(start or end or site) != 1 or bool(start) != bool(end) or (site and not start):
        raise InputError("give --from and --to, or --list, or --restore")
    require_state(config.state)
    if show:
        _list(config)
        return
    seconds, zone = config.farm.step_seconds, config.farm.timezone
    with locked(config.state), explained(config.state), closing(Journal(config)) as journal:
        excluded = ExcludedHistory(journal)
        if undo is not None:
            excluded.restore(undo)
            done = f"restored what was set aside as {undo}"
        else:
            first, last = time_option("--from", start, zone, 0), time_option("--to", end, zone, 0)
            if first >= last:
                raise InputError("--from must be earlier than --to")
            if site is not None and site not in journal.database.site_ids:
                raise InputError(f"--site: there is no site {site!r}; choose from {', '.join(config.site_names[:20])}")
            aside = excluded.add("forgotten", int(first // seconds), math.ceil(last / seconds) - 1, site)
            if not (steps := sum(one.steps for one in excluded.all() if one.id == aside)):
                raise InputError("nothing is stored between --from and --to; nothing has changed")
            done = f"set {counted(steps, 'step')} aside{f' for {site}' if site else ''}; --restore {aside} undoes it"
        journal.commit()
        relearn(config, journal, lambda stage, share: None)
        print(f"{config.farm.name}: {done}. The model has learned {counted(len(journal.history), 'step')}.")


def _list(config: "Config") -> None:
    from windcast.core.times import iso_time
    from windcast.store.excluded import ExcludedHistory
    from windcast.store.folder import explained
    from windcast.store.journal import Journal

    seconds = config.farm.step_seconds
    with explained(config.state), closing(Journal(config, writable=False)) as journal:
        lines = [
            f"{one.id}: {iso_time(one.first * seconds)} to {iso_time((one.last + 1) * seconds)}, "
            f"{counted(one.steps, 'step')}, {one.site or 'all sites'}: {one.reason}"
            for one in ExcludedHistory(journal).all()
        ]
    print("\n".join(lines) or "Nothing is set aside.")
