"""What can be kept in mind of any number of records."""

import numpy as np

from windcast.core.times import DAY
from windcast.inputs.files.records import Records, fields_of, signals_of, usual_interval

_SAMPLE = 1 << 16
_LEAST_OF_A_SITE = 1000


class Overview:
    def __init__(self, kind: np.dtype[np.void], sites: int) -> None:
        self.rows = 0
        self.has_arrivals = False
        self.days: set[int] = set()
        """Those with a record, counted from 1970."""
        self.head: Records = np.empty(0, kind)
        """The first records."""
        self.sample: Records = np.empty(0, kind)
        """Of each site, all its records or an even draw from them."""
        self.sites_with: dict[str, set[int]] = {signal: set() for signal in signals_of(self.head)}
        self._quota = max(_SAMPLE // sites, _LEAST_OF_A_SITE)
        self._counts = np.zeros(sites + 1)  # The last is the whole farm's, which is site -1.
        self._lots = np.empty(0)
        self._random = np.random.default_rng(0)

    def add(self, records: Records) -> None:
        self.rows += len(records)
        self.has_arrivals |= "stated" in fields_of(records) and bool(records["stated"].any())
        self.days.update(np.unique(records["time"] // DAY).astype(int).tolist())
        if len(self.head) < _SAMPLE:
            self.head = np.concatenate([self.head, records[: _SAMPLE - len(self.head)]])
        for signal, sites in self.sites_with.items():
            sites.update(np.unique(records["site"][np.isfinite(records[signal])]).tolist())
        self._counts += np.bincount(records["site"] % len(self._counts), minlength=len(self._counts))
        shares, lots = self._quota / np.maximum(self._counts, 1), self._random.random(len(records))
        kept, drawn = self._lots < shares[self.sample["site"]], lots < shares[records["site"]]
        self.sample = np.concatenate([self.sample.compress(kept), records.compress(drawn)])
        self._lots = np.concatenate([self._lots[kept], lots[drawn]])

    @property
    def interval(self) -> float | None:
        return usual_interval(self.head["time"], self.head["site"])

    def by_site(self, signal: str) -> dict[int, Records]:
        """The sampled records that have a value of the signal, for each site that has any."""
        if signal not in self.sites_with:
            return {}
        known = self.sample.compress(np.isfinite(self.sample[signal]))
        known = known.take(np.argsort(known["site"], kind="stable"))
        sites, starts = np.unique(known["site"], return_index=True)
        return dict(zip(sites.tolist(), np.split(known, starts[1:]), strict=False))
