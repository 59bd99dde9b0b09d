"""Keeps the farm's list of problems: gathers the symptoms, logs each problem once, and stores them across restarts."""

import logging
from collections.abc import Callable, Iterable, Iterator

from windcast.config import Config
from windcast.core.records import Step
from windcast.core.status import ServiceStatus
from windcast.core.times import DAY
from windcast.engine.forecasts import Diagnostics, Forecasts
from windcast.health.plans import plan_fault
from windcast.health.plant import PlantWatch
from windcast.health.problems import ProblemList, Symptom
from windcast.health.storage import disk_symptom
from windcast.health.timing import TimingWatch
from windcast.health.values import ValueWatch
from windcast.health.weather import weather_faults
from windcast.model.status import ModelStatus
from windcast.store.journal import Journal

log = logging.getLogger(__name__)

_LOGGED_AGAIN = ("schedule", "storage", "model")
_MOST_RESETS = 3  # of one part of the model, in as many steps
_DAMAGE_SECONDS = DAY  # for which damage is listed


class Watch:
    def __init__(self, config: Config, journal: Journal, status: ServiceStatus) -> None:
        self._farm, self._database, state = config.farm, journal.database, journal.database.get("watch")
        self.timing, self.values, self._plant = TimingWatch(config), ValueWatch(config), PlantWatch(config)
        self._problems, self._status = ProblemList(state["problems"] if state else ()), status
        self._settings = config.farm.model_dump(include={"stamp", "sampling", "timezone", "clock"})
        if state:
            self.values.set_state(state["values"])
            if "plant" in state:
                self._plant.set_state(state["plant"])
            # What was seen under other settings says nothing about these.
            if state["settings"] == self._settings:
                self.timing.set_state(state["timing"])
        self._unlogged, self._changed = True, False
        self._resets: dict[tuple[str, str], tuple[int, int]] = {}
        status.last_reading = self.timing.last_heard()

    def see(self, step: Step) -> None:
        self.values.see(step)
        self._changed = True

    def see_forecasts(self, forecasts: Forecasts) -> None:
        self.values.see_flags(forecasts)
        self._plant.see(forecasts)
        self._changed = True

    def store(self) -> None:
        """Call it before each commit."""
        if self._changed:
            watches = {
                "timing": self.timing.get_state(),
                "values": self.values.get_state(),
                "plant": self._plant.get_state(),
            }
            self._database.set("watch", watches | {"settings": self._settings, "problems": self._problems.current})
            self._changed = False

    def review(self, now: float, held: Callable[[str], float], listening: bool, others: Iterable[Symptom]) -> None:
        """Renew the list. Silence is judged only while `listening`, and by how long a site's values are `held`."""
        status, allowed = self._status, self.timing.allowed_silences(held)
        self.timing.start(now)
        if listening:
            silences = list(self.timing.silences(now, allowed))
        else:
            heard = self.timing.last_heard()
            silences = [
                Symptom(kind, site, message)
                for kind, site, since, message in self._problems.current
                if kind == "silent" and (heard.get(site, 0) if site else max(heard.values(), default=0)) <= since
            ]
        found = [*silences, *self.timing.faults(), *self.values.faults(), *others]
        self._plant.dismiss(one.site for one in found if one.kind == "unit")  # Such a site only looks stopped.
        found += self._plant.faults()
        before = {problem[:2]: problem.message for problem in self._problems.current}
        begun, ended = self._problems.update(found, now)
        # One entry holds all the faults of its kind, and each of these is worth a line.
        begun += (
            one
            for one in self._problems.current
            if one.kind in _LOGGED_AGAIN and before.get(one[:2], one.message) != one.message
        )
        for problem in self._problems.current if self._unlogged else begun:
            if problem.kind != "broker":  # The link logs its own, as they happen.
                log.warning("problem (%s): %s", problem.kind, problem.message)
        for problem in ended:
            log.info("the %s problem%s has ended", problem.kind, f" at {problem.site}" if problem.site else "")
        self._unlogged = False
        status.problems, status.allowed_silence = tuple(self._problems.current), allowed
        status.last_reading, status.delays = self.timing.last_heard(), self.timing.delays()
        self._changed |= bool(begun or ended)

    def of_model(self, model: ModelStatus | None) -> Iterator[Symptom]:
        if model:
            self._status.weather_reach = {source: end - model.origin for source, end in model.weather.reach.items()}
            yield from weather_faults(self._farm, model.origin, model.weather, model.weather_needed)
            yield from map(plan_fault, model.contradicted)

    def see_resets(self, diagnostics: dict[str, Diagnostics]) -> None:
        """Take the model's diagnostics after a step."""
        for signal, found in diagnostics.items():
            for part, count in found.resets.items():
                before, streak = self._resets.get((signal, part), (count, 0))
                self._resets[signal, part] = count, streak + 1 if count > before else 0

    def of_failures(self, failure: str | None) -> Iterator[Symptom]:
        if failure:
            advice = "A stand-in forecasts meanwhile, and the model is tried again. See the log."
            yield Symptom("model", None, f"{failure[0].upper()}{failure[1:]}. {advice}")
        elif parts := sorted({part for (_, part), (_, streak) in self._resets.items() if streak >= _MOST_RESETS}):
            yield Symptom("model", None, f"The model's {', '.join(parts)} fails at every step. See the log.")

    def of_storage(self, now: float, disk_fault: str | None) -> Iterator[Symptom]:
        if disk_fault:
            yield disk_symptom(disk_fault)
        since, text = self._database.get("damage", [None, ""])
        if text and since is None:
            self._database.set("damage", [since := now, text])
        if text and abs(now - since) < _DAMAGE_SECONDS:
            yield Symptom("storage", None, f"{text} Check the disk and the plans, and keep a backup.")
