"""What is wrong with a daily schedule, in words."""

from collections.abc import Sequence
from pathlib import Path

from windcast.core.times import iso_time
from windcast.health.problems import Symptom
from windcast.market.calendar import Gate

_NAMED = 5
_TEXTS = {
    "missing": "is missing. Check the telemetry and the log, and bid by hand if need be",
    "unconfirmed": "has a revision that the broker has not confirmed in time. Check the link, and what the trader has",
    "late": "had not reached the broker by its gate, and is labelled late. Check what was bid",
    "stand_in": "is the stand-in's, as the model was not ready. Expect larger errors",
    "no_weather": "rests on no weather forecast. Expect larger errors, and check the weather feed",
    "plan": "is frozen, and does not reflect what has changed since in the plans {plans}. Trade the difference",
}


def schedule_fault(name: str, sites: Sequence[str], gate: Gate, fault: str, plans: Sequence[str] = ()) -> Symptom:
    subject = f"The schedule {name!r} of {_some(sites)}, with its gate at {iso_time(gate.time)},"
    return Symptom("schedule", None, f"{subject} {_TEXTS[fault].format(plans=_some([*map(repr, plans)]))}.")


def folder_fault(name: str, folder: Path, cause: str) -> Symptom:
    advice = "Its files are written once that is mended; until then, bid by hand if need be"
    return Symptom("schedule", None, f"The schedule {name!r} cannot be written to {folder}: {cause}. {advice}.")


def outdated_files(folder: Path, names: Sequence[str]) -> Symptom:
    found = f"At the gate, the folder {folder} had another revision of {_some(names)} than the one that stands"
    return Symptom("schedule", None, f"{found}, and keeps it. Check what was bid.")


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + " and others" * (len(names) > _NAMED)
