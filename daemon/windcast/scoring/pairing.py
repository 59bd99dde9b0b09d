"""Gives each origin the forecast that subscribers had in time, and the outcomes that its step turned out to have."""

from collections.abc import Iterator

import numpy as np

from windcast.engine.forecasts import Forecasts, Issue

MAX_WAITING = 2_000
MAX_WAITING_BYTES = 32 << 20


class Pairing:
    """Yields settled forecasts, in order of origin. All scores and forecast files are made from those.

    An origin that was not issued in time has NaN for its forecast, and one whose step never closed for its outcomes.
    """

    def __init__(self) -> None:
        self._waiting: dict[int, Forecasts] = {}

    def issue(self, issue: Issue) -> Iterator[Forecasts]:
        if issue.late:
            return
        self._waiting[issue.forecasts.origin] = issue.forecasts
        if len(self._waiting) > min(MAX_WAITING, MAX_WAITING_BYTES // issue.forecasts.quantiles.nbytes + 2):
            yield _without_outcome(self._waiting.pop(next(iter(self._waiting))))

    def outcome(self, hindsight: Forecasts) -> Iterator[Forecasts]:
        """Take the forecasts that were made when a step closed, for their outcomes."""
        yield from self.finish(hindsight.origin)
        issued = self._waiting.pop(hindsight.origin, None)
        if issued is hindsight:
            yield hindsight
        elif issued is None:
            unknown = {name: np.full_like(getattr(hindsight, name), np.nan) for name in ("point", "quantiles", "ramps")}
            yield hindsight._replace(**unknown)
        else:
            yield issued._replace(
                actual=np.where(hindsight.issued, hindsight.actual, np.nan),
                flags=hindsight.flags,
                reported=hindsight.reported,
                estimated_share=hindsight.estimated_share,
                group_estimated=hindsight.group_estimated,
            )

    def finish(self, before: float = np.inf) -> Iterator[Forecasts]:
        """Settle the origins whose steps are not going to close."""
        while self._waiting and (origin := next(iter(self._waiting))) < before:
            yield _without_outcome(self._waiting.pop(origin))


def _without_outcome(forecasts: Forecasts) -> Forecasts:
    return forecasts._replace(actual=np.full_like(forecasts.actual, np.nan))
