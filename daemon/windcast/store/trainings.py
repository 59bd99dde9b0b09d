"""Trainings, each known by the digests of its files."""

import json

from windcast.store.database import Database


def begin_training(database: Database, digests: set[str], *, is_whole: bool, has_weather: bool) -> int:
    """Take back earlier trainings on these same files, which other settings may have stamped differently.

    Returns the new one's id. It can be recognised later only if the digests are of the whole of its input.
    """
    for earlier, files in database.read("SELECT id, files FROM trainings"):
        if (known := set(json.loads(files))) and known <= digests:
            for table in ("history", "asides", "plans"):
                database.write(f"DELETE FROM {table} WHERE training = ?", earlier)
            if has_weather:
                database.write("DELETE FROM weather_runs WHERE training = ?", earlier)
            database.write("DELETE FROM trainings WHERE id = ?", earlier)
    files = json.dumps(sorted(digests) if is_whole else [])
    return database.insert("trainings", files)
