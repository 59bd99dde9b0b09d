"""Past runs, each dated when it could first have been used.

The Single Runs API has whole runs. Where it has none, the Previous Runs API has what was forecast for each hour one,
two, three and four days before, from which a run can be pieced together that knows nothing later than its start.
The Historical Forecast API is not used: it joins the first hours of each run, which would flatter a backtest.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

from windcast.core.errors import WindcastError
from windcast.core.plurals import counted
from windcast.core.spelling import spell_duration
from windcast.core.times import DAY, iso_time
from windcast.weather.feed import Run
from windcast.weather.open_meteo.api import HubRun, OpenMeteo
from windcast.weather.open_meteo.hub_wind import Heights, Profiles, spell_heights
from windcast.weather.open_meteo.models import whole_runs_from
from windcast.weather.open_meteo.transport import DeclinedError, FetchError, LimitError

CYCLE = 6 * 3600
MARGIN = 3600.0
"""On top of the latest run's delay: runs differ, servers catch up, and the daemon polls."""
UNKNOWN_DELAY = 9 * 3600.0
RETRY_SECONDS = (2.0, 10.0, 30.0)
LONGEST_WAIT = 3600.0
_OLDEST = 1514764800
"""2018-01-01. Neither archive has anything earlier."""
_BATCH = 14 * DAY
_MOST_FAILURES = 12
"""Requests in a row that the server fails, after which a model is left alone for the rest of a batch."""
_MOST_NOTES = 5
_PREVIOUS_DAYS = (1, 2, 3, 4)


def past_runs(api: OpenMeteo, start: float, end: float, say: Callable[[str], None]) -> Iterator[Run]:
    """In order of issue, beginning with the run that was the newest at `start`. A model's fault is raised last."""
    archives = [_Archive(api, model, say) for model in api.entry.models]
    start, end = max(start, _OLDEST), min(end, time.time())
    for first in range(int(start), math.ceil(end), _BATCH):
        runs, last = [], min(first + _BATCH, end)
        for archive in archives:
            earliest = (math.floor if first <= start else math.ceil)((first - archive.delay) / CYCLE)
            try:
                runs += archive.fetch(range(earliest * CYCLE, math.ceil(last - archive.delay), CYCLE))
            except LimitError as error:
                rest = f"The output stops at {iso_time(first)}; fetch the rest with that as --from."
                raise WindcastError(f"{archive.source}: {error}. {rest}") from None
        yield from sorted(runs, key=lambda run: run[0].issued)
        if last < end and runs:
            say(f"fetched up to {iso_time(last)}")
    for archive in archives:
        for note in archive.notes():
            say(f"{archive.source}: {note}")
    if faults := [fault for archive in archives if (fault := archive.fault())]:
        raise WindcastError("\n  ".join(faults))


class _Archive:
    """One model's runs, batch by batch in order of time. Runs are named by their start."""

    def __init__(self, api: OpenMeteo, model: str, say: Callable[[str], None]) -> None:
        self._api, self._model, self._say = api, model, say
        self.source = api.entry.source_of(model)
        # The archives do not say when a run became available, so each is taken to be as late as the latest.
        self._latest = last = api.last_run(model)
        self.delay = math.ceil((last.available - last.initialised) / 600) * 600 + MARGIN if last else UNKNOWN_DELAY
        self._whole: list[int] = []
        self._pieced = 0
        self._missing: list[int] = []
        self._failed: set[int] = set()
        """Those that the server may have, but failed to give."""
        self._heights: list[tuple[float, Heights]] = []
        """Each change, with the time of issue."""
        self._declined: DeclinedError | None = None
        self._failure: FetchError | None = None
        self._failures = 0
        self._failing: set[str] = set()
        self._hopeless = False

    def fetch(self, starts: Sequence[int]) -> list[Run]:
        """Raises LimitError if the service will not answer for hours."""
        self._failures = min(self._failures, _MOST_FAILURES - 1)
        found = {} if self._hopeless else self._single_runs(starts)
        gaps = []
        for start in starts:
            if start in found:
                self._whole.append(start)
            elif not self._whole or start - self._whole[-1] >= DAY:  # Until then the last whole run is the fresher.
                gaps.append(start)
        if gaps and not self._hopeless:
            pieced = self._pieced_runs(gaps)
            self._pieced += len(pieced)
            found |= pieced
        self._missing += [start for start in starts if start not in found]
        for start, run in sorted(found.items()):
            if not self._heights or self._heights[-1][1] != run.wind.heights:
                self._heights.append((start + self.delay, run.wind.heights))
        return [run.points for run in found.values()]

    def notes(self) -> Iterator[str]:
        if runs := len(self._whole) + self._pieced:
            assumed = "" if self._latest else ", as the server does not say how long this model takes"
            delay = spell_duration(self.delay)
            yield f"{counted(runs, 'run')}, each taken to have been available {delay} after its start{assumed}"
        if self._pieced:
            yield f"{self._pieced:,} of them are pieced together, and are up to a day staler"
        # A model that runs twice a day does not lack the runs between.
        hours = {start % DAY for start in self._whole}
        absent = [each for each in self._missing if each not in self._failed and (each % DAY in hours or not hours)]
        if absent:
            yield f"neither archive has {counted(len(absent), 'run')}"
        if (self._pieced or absent) and not self._hopeless:
            yield f"the service keeps whole runs from {iso_time(whole_runs_from(self._model))[:10]}"
        changes = list(zip(self._heights, self._heights[1:], strict=False))
        for (_, before), (issued, after) in changes[:_MOST_NOTES]:
            yield (
                f"the height changes at {iso_time(issued)}: the wind is from {spell_heights(before)} before, and from "
                f"{spell_heights(after)} after, so its level may jump"
            )
        if len(changes) > _MOST_NOTES:
            yield f"the height changes {counted(len(changes) - _MOST_NOTES, 'more time')}"

    def fault(self) -> str | None:
        if failed := sorted(self._failed.intersection(self._missing)):
            first, last = (iso_time(start + self.delay) for start in (failed[0], failed[-1]))
            return (
                f"{self.source}: {self._failure}. That cost {counted(len(failed), 'run')} of this model, from {first} "
                f"to {last}; all else that was found is in the output."
            )
        if not self._whole and not self._pieced:
            return f"no runs of {self.source} were found for these dates. {self._declined or ''}"
        return None

    def _single_runs(self, starts: Sequence[int]) -> dict[int, HubRun]:
        """Every run is asked for, so a hole hides none. Only before the archive begins will a sample do."""
        runs: dict[int, HubRun | None] = {}
        if starts and not self._whole and starts[-1] < whole_runs_from(self._model):
            midnights = [start for start in starts if start % DAY == 0]
            earliest = starts[0]
            for sample in dict.fromkeys([*midnights[::2], *midnights[-1:]] or starts):
                runs[sample] = self._single_run(sample)
                if runs[sample]:
                    break
                earliest = sample
            else:
                return {}
            starts = [start for start in starts if start >= earliest]
        runs |= {start: self._single_run(start) for start in starts if start not in runs}
        return {start: run for start, run in runs.items() if run}

    def _single_run(self, start: int) -> HubRun | None:
        try:
            (by_place,) = self._ask({"run": iso_time(start)[:16], "forecast_days": self._api.days}, "single-runs")
            # A server that is too old for `run` ignores it, and answers with what it knows today.
            if not start <= min(by_place[0], default=start) < start + CYCLE:
                raise DeclinedError("the server does not keep single runs")
            return self._api.run(self._model, start + self.delay, by_place)
        except LimitError:
            raise
        except DeclinedError as error:
            self._declined = error
        except FetchError:
            self._failed.add(start)
        return None

    def _pieced_runs(self, starts: Sequence[int]) -> dict[int, HubRun]:
        last = starts[-1] + _PREVIOUS_DAYS[-1] * DAY
        span = {"start_date": iso_time(starts[0])[:10], "end_date": iso_time(last)[:10]}
        self._failures = min(self._failures, _MOST_FAILURES - 1)
        try:
            by_age = self._ask(span, "previous-runs", [f"_previous_day{days}" for days in _PREVIOUS_DAYS])
        except LimitError:
            raise
        except DeclinedError as error:
            # What both archives say alike is not about the dates, but the key or the model's name.
            self._hopeless = not self._whole and self._declined is not None and error.reason == self._declined.reason
            self._declined = error
            return {}
        except FetchError:
            self._failed.update(starts)
            return {}
        runs = {}
        for start in starts:
            by_place = [_known_at(start, ages) for ages in zip(*by_age, strict=True)]
            with suppress(DeclinedError):
                runs[start] = self._api.run(self._model, start + self.delay, by_place)
        return runs

    def _ask(self, span: Mapping[str, object], archive: str, suffixes: Sequence[str] = ("",)) -> list[list[Profiles]]:
        """Once an archive has failed in spite of all retries, requests to it get none until one has worked."""
        if self._failure and self._failures >= _MOST_FAILURES:
            raise self._failure
        pauses = list(RETRY_SECONDS)
        while True:
            try:
                replies = self._api.ask(self._model, span, archive, suffixes)
            except DeclinedError:
                self._failures = 0
                raise
            except LimitError as error:
                if not pauses or error.wait > LONGEST_WAIT:
                    raise
                pauses.pop(0)
                self._wait(error, error.wait)
            except FetchError as error:
                if not pauses or archive in self._failing:
                    self._failing.add(archive)
                    self._failure, self._failures = error, self._failures + 1
                    raise
                self._wait(error, pauses.pop(0))
            else:
                self._failures = 0
                self._failing.discard(archive)
                return replies

    def _wait(self, error: FetchError, seconds: float) -> None:
        self._say(f"{self.source}: {error}. Trying again in {spell_duration(seconds)}.")
        time.sleep(seconds)


def _known_at(start: int, by_age: Sequence[Profiles]) -> Profiles:
    """Each hour's freshest value from a run that began at `start` or before."""
    known: Profiles = {}
    for days, profiles in reversed(list(zip(_PREVIOUS_DAYS, by_age, strict=True))):
        known |= {hour: profile for hour, profile in profiles.items() if hour - days * DAY <= start}
    return known
