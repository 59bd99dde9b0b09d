"""Whether a backtest's schedules had weather and, where they had none, the likely reason."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from windcast.core.local_time import spell_local
from windcast.core.times import DAY
from windcast.engine.blocks import ForecastBlock
from windcast.market.schedule import Schedule


class ScheduleWeather:
    def __init__(self, timezone: str) -> None:
        self._timezone = timezone
        self._guided_days: set[int] = set()
        """Since the epoch: those on which a forecast had weather."""
        self._issues: Counter[str] = Counter()
        self._lacking: dict[str, Counter[tuple[int, str]]] = defaultdict(Counter)
        """By name: the issues that lacked weather, by the day of their middle and their `weather`."""
        self._last_origins: dict[str, int] = {}
        self._daily: set[str] = set()

    def add_block(self, block: ForecastBlock) -> None:
        self._guided_days.update((block.origin[block.weather > 0] // DAY).tolist())

    def add_schedule(self, schedule: Schedule) -> None:
        if self._last_origins.get(schedule.name) == schedule.origin:
            return  # The same issue, for another site.
        self._last_origins[schedule.name] = schedule.origin
        self._issues[schedule.name] += 1
        if schedule.frozen:
            self._daily.add(schedule.name)
        if schedule.weather != "ok":
            self._lacking[schedule.name][(schedule.start + schedule.end) // 2 // DAY, schedule.weather] += 1

    def cautions(self, has_files: bool) -> Iterator[str]:
        """A rolling schedule without weather files gets none: for a few hours ahead, that is a usual way to run."""
        if has_files and not self._guided_days:
            yield (
                "No forecast used the weather files. They may cover other months than the telemetry, "
                "or the model found them no better than the climate."
            )
        for name, lacking in self._lacking.items():
            if has_files or name in self._daily:
                yield f"{self._extent(name, lacking)} {self._reason(name, lacking, has_files)}"

    def _extent(self, name: str, lacking: Counter[tuple[int, str]]) -> str:
        none = sum(count for (_, weather), count in lacking.items() if weather == "none")
        parts = {"no weather": none, "weather for only a part of their span": lacking.total() - none}
        counts = " and ".join(f"{count:,} had {words}" for words, count in parts.items() if count)
        days = dict.fromkeys(
            spell_local((pick(lacking)[0] + 0.5) * DAY, self._timezone, "%-d %b %Y") for pick in (min, max)
        )
        return f"Of the {self._issues[name]:,} issues of {name}, {counts} ({' to '.join(days)})."

    def _reason(self, name: str, lacking: Counter[tuple[int, str]], has_files: bool) -> str:
        if not has_files:
            return "No weather file was given, so they say little more than the climate does."
        if 2 * sum(count for (day, _), count in lacking.items() if day in self._guided_days) < lacking.total():
            return "The weather files have nothing usable for most of those days."
        if name in self._daily:
            return (
                "The files cover those days, but only in runs that came after the gate. "
                "Check when the provider issues its runs, and how far they reach."
            )
        return "The files cover those days, but the runs end too early."
