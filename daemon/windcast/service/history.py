"""Files as the weather and the deliveries that the daemon would have got."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from windcast.config import Config
from windcast.core.deadlines import MOMENT
from windcast.core.errors import InputError
from windcast.core.records import Delivery, Reading, ReadingColumns, WeatherPoint
from windcast.core.times import DAY, iso_time
from windcast.health.problems import ProblemList
from windcast.health.timing import TimingWatch
from windcast.inputs.files import read_telemetry, read_weather
from windcast.steps.cell_store import RecentCells
from windcast.steps.collector import StepCollector
from windcast.steps.columns import steps_from_columns

_RUN = 64
_WEATHER_BATCH = 10_000
# No lag reaches this far back. Years of weather before the first step would otherwise pile up in the engine.
_WEATHER_EXPIRY = 31 * DAY


class History:
    """Iterate once. A delivery comes after all the weather that had arrived by its time, and before any other."""

    def __init__(self, config: Config, telemetry: Sequence[Path], weather: Sequence[Path] = ()) -> None:
        self._config = config
        self.paths, self.has_weather = telemetry, bool(weather)
        self._telemetry = read_telemetry(config, telemetry)
        self._weather = read_weather(config, weather, self._telemetry) if weather else None
        self._points = iter(self._weather or ())
        self._waiting = next(self._points, None)
        self._rows_read = 0
        self._problems: dict[tuple[str, str | None], str] = {}

    @property
    def has_arrivals(self) -> bool:
        return self._telemetry.has_arrivals

    @property
    def notes(self) -> list[str]:
        """What the readers skipped or doubted, and the problems that the daemon would have raised, for the user."""
        return [*self._telemetry.notes, *(self._weather.notes if self._weather else ()), *self._problems.values()]

    @property
    def share_done(self) -> float:
        return min(self._rows_read / max(self._telemetry.rows, 1), 1.0)

    def __iter__(self) -> Iterator[Delivery | list[WeatherPoint]]:
        deliveries, any_steps = self._as_arrived() if self.has_arrivals else self._punctual(), False
        # Built a run at a time, as taking turns with the engine at every step keeps evicting both from the cache.
        while run := list(islice(deliveries, _RUN)):
            for delivery in run:
                while self._waiting and arrival_of(self._waiting) <= delivery.time:
                    if points := list(islice(self._arrived_by(delivery.time), _WEATHER_BATCH)):
                        yield points
                any_steps = any_steps or bool(delivery.steps)
                yield delivery
        if not any_steps:
            raise self.no_values()

    def no_values(self) -> InputError:
        files = ", ".join(map(str, self.paths))
        return InputError("\n  ".join([f"{files}: no values for any site of the config", *self.notes]))

    def later_weather(self) -> Iterator[WeatherPoint]:
        """After iterating: the points that came after the last delivery, of use to a model that will carry on."""
        if self._waiting:
            yield self._waiting
            yield from self._points

    def _punctual(self) -> Iterator[Delivery]:
        seconds = self._config.farm.step_seconds
        steps = steps_from_columns(self._config, self._counted_columns())
        return (Delivery(step.start + seconds, [step]) for step in steps)

    def _as_arrived(self) -> Iterator[Delivery]:
        collector, seconds = StepCollector(self._config, RecentCells(), {}), self._config.farm.step_seconds
        watch, problems, previous = TimingWatch(self._config), ProblemList(), None
        for reading in self._counted_readings():
            assert reading.arrived is not None
            if not reading.values:
                continue
            arrived = round(reading.arrived, 3)
            if previous is not None and arrived // seconds != previous // seconds:
                # The daemon forecasts through a silence. Only its first day is made up for here.
                for moment in range(int(previous) + seconds, int(min(arrived, previous + DAY)), seconds):
                    yield from collector.until(moment)
                for problem in problems.update(watch.faults(), arrived)[0]:
                    self._problems.setdefault(problem[:2], f"from {iso_time(arrived)}: {problem.message}")
            yield from collector.until(arrived)
            number, previous = collector.builder.number(reading.time), arrived
            if collector.add(number, reading, max(arrived, round(collector.time + MOMENT, 3))):
                watch.hear(number, reading, arrived, arrived)
                yield from collector.completed()
        while collector.sizes:
            last = collector.deadlines.deadline(max(collector.sizes))
            yield from collector.until(max(last, collector.next_checkpoint) + MOMENT)

    def _arrived_by(self, time: float) -> Iterator[WeatherPoint]:
        while (point := self._waiting) and arrival_of(point) <= time:
            self._waiting = next(self._points, None)
            if point.time > time - _WEATHER_EXPIRY:
                yield point

    def _counted_columns(self) -> Iterator[ReadingColumns]:
        for batch in self._telemetry.columns():
            yield batch
            self._rows_read += len(batch.times)

    def _counted_readings(self) -> Iterator[Reading]:
        for reading in self._telemetry:
            self._rows_read += 1
            yield reading


def arrival_of(point: WeatherPoint) -> float:
    return point.issued if point.arrived is None else point.arrived
