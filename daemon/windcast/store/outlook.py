"""The model's latest far forecast, which a stand-in continues."""

import json

import numpy as np

from windcast.engine.outlook import FarOutlook
from windcast.store.database import Database


class StoredOutlook:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, outlook: FarOutlook) -> None:
        head = outlook.origin, outlook.sites, outlook.spread_sites, outlook.levels, outlook.weather.tolist()
        numbers = np.append(outlook.point, outlook.offsets).astype("<f4")
        self.forget()
        self._database.insert("outlook", json.dumps(head), numbers.tobytes())

    def load(self) -> FarOutlook | None:
        for head, data in self._database.read("SELECT head, data FROM outlook"):
            origin, sites, spread_sites, levels, weather = json.loads(head)
            point, offsets = np.split(np.frombuffer(data, "<f4").astype(np.float64), [len(sites) * len(weather)])
            offsets = offsets.reshape(len(spread_sites), len(weather), len(levels))
            return FarOutlook(
                origin, sites, point.reshape(len(sites), -1), spread_sites, levels, offsets, np.array(weather)
            )
        return None

    def forget(self) -> None:
        self._database.write("DELETE FROM outlook")
