"""The problem of a state folder that cannot be written."""

from windcast.health.problems import Symptom


def disk_symptom(fault: str) -> Symptom:
    advice = "Messages wait at the broker, and no forecast goes out. Free some space, or replace the disk."
    return Symptom("storage", None, f"The daemon {fault}. {advice}")
