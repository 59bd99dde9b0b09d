"""Puts files' history into the state, and relearns the model from all that is then stored."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.records import Delivery, Plan, Step
from windcast.core.times import iso_time
from windcast.service.durable_model import DurableModel
from windcast.service.history import History, arrival_of
from windcast.store.events import Position
from windcast.store.excluded import ExcludedHistory
from windcast.store.folder import explained, locked
from windcast.store.journal import Journal
from windcast.store.retention import prune
from windcast.store.trainings import begin_training

OnProgress = Callable[[str, float], None]


class Trained(NamedTuple):
    added: int
    unfinished: int
    """Steps left out because the wall clock has not reached their end."""
    learned: int
    last_origin: int


def train(config: Config, history: History, now: float, on_progress: OnProgress, plans: Sequence[Plan] = ()) -> Trained:
    """The files' values replace stored ones. They go in whole or not at all, and a second run replaces the first."""
    seconds = config.farm.step_seconds
    with locked(config.state), explained(config.state), closing(Journal(config)) as journal:
        training = _begin_training(journal, history.paths, history.has_weather)
        stored, added, unfinished = journal.history.last(), set[int](), set[int]()
        for plan in plans:
            issued = min(plan.issued, now) if config.farm.clock == "wall" else plan.issued
            # It is replayed a step early, so that it comes before the first origin that knows it.
            journal.plans.add(plan._replace(issued=issued), issued - seconds, training)
        for item in history:
            if not isinstance(item, Delivery):
                for arrival, points in groupby(item, arrival_of):
                    journal.weather.add(points, arrival, training)
                continue
            steps = []
            for step in item.steps:
                number = step.start // seconds
                if config.farm.clock == "wall" and step.start + seconds > now:
                    unfinished.add(number)  # Sealing it would make live readings late.
                    continue
                is_first = number not in added
                steps.append(_over_stored(journal, step, number, training) if is_first and number <= stored else step)
                added.add(number)
            if steps:
                time = min(item.time, now) if config.farm.clock == "wall" else item.time
                journal.history.add(Delivery(time, steps), training)
                on_progress("Storing", history.share_done)
        if not added:
            raise InputError(f"all of the files' steps end after the present, {iso_time(now)}; check [farm] timezone")
        journal.events.move_to(Position(journal.history.latest_time(), journal.events.last.number))
        journal.weather.add(history.later_weather(), None, training)
        journal.weather.bring_forward(journal.events.last.time)
        journal.plans.bring_forward(journal.events.last.time)
        journal.seal_through(journal.history.last(), unseal=True)
        journal.events.outdate_snapshots()
        journal.commit()
        relearn(config, journal, on_progress)
        result = Trained(len(added), len(unfinished), len(journal.history), journal.history.last() * seconds)
        for _ in prune(journal.database, config):
            journal.commit()
        journal.commit()
        return result


def relearn(config: Config, journal: Journal, on_progress: OnProgress) -> None:
    """Bring the model and its snapshot up to date with a changed history."""
    with closing(DurableModel(config, journal, Counter())) as model:
        for _ in model.replay():
            done, total = model.relearning or (0, 0)
            on_progress("Learning", done / max(total, 1))
        journal.scores.forget()
        journal.commit()
        model.write_snapshot()
        model.store_outlook()
    journal.commit()


def _begin_training(journal: Journal, paths: Sequence[Path], has_weather: bool) -> int:
    files, digests = [path for path in paths if path.is_file()], set()
    for path in files:
        with path.open("rb") as file:
            digests.add(hashlib.file_digest(file, "sha256").hexdigest())
    return begin_training(journal.database, digests, is_whole=len(files) == len(paths), has_weather=has_weather)


def _over_stored(journal: Journal, step: Step, number: int, training: int) -> Step:
    """Where a file has no value, a stored one stays."""
    for stored in journal.history.steps(number, number):
        ExcludedHistory(journal).add("replaced by training", number, number, training=training)
        return step._replace(values=np.where(np.isnan(step.values), stored.values, step.values))
    return step
