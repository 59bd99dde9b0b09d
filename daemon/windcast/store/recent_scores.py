"""The sums behind the daemon's recent scores, kept so that a start need not score the past again."""

import io

import numpy as np

from windcast.store.database import Database
from windcast.store.day_scores import forget_days
from windcast_online.host import State


class StoredScores:
    def __init__(self, database: Database) -> None:
        self._database = database

    def load(self, fingerprint: str) -> State | None:
        """Those that were saved under another config are of no use."""
        query = f"SELECT data FROM blobs WHERE key = ? AND {self._database.tables['blobs'].is_sound()}"
        saved = self._database.value(query, f"scores {fingerprint}")
        return dict(np.load(io.BytesIO(saved))) if saved else None

    def save(self, fingerprint: str, state: State) -> None:
        file = io.BytesIO()
        np.savez_compressed(file, allow_pickle=False, **state)
        self._forget_recent()
        self._database.insert("blobs", f"scores {fingerprint}", file.getvalue())

    def forget(self) -> None:
        """The outcomes have changed, so whatever can be scored again will be."""
        self._forget_recent()
        forget_days(self._database)

    def _forget_recent(self) -> None:
        self._database.write("DELETE FROM blobs WHERE key LIKE 'scores %'")
