"""What a reader must know before believing the report's headline."""

from collections.abc import Callable, Iterator, Sequence

from windcast.core.plurals import counted
from windcast.core.spelling import spell_duration
from windcast.core.times import DAY
from windcast.reports.report.faults import Fault

ENOUGH_DAYS = 14
"""Weather comes in spells of several days, so a shorter time holds only a few of them."""

_NAMED = 3
_GRAVE = {
    "standstill": "made no power",
    "out": "left out of the total",
    "stuck": "had a stuck {signal} reading",
}


def too_short(subject: str, seconds: float) -> Iterator[str]:
    if seconds < ENOUGH_DAYS * DAY:
        yield (
            f"Too short to judge: {subject} were scored on {spell_duration(seconds)} of data. "
            f"With less than {ENOUGH_DAYS} days, the figures mostly reflect that weather and the model's cold start."
        )


def idle_sites(names: Sequence[str]) -> Iterator[str]:
    if names:
        yield f"{named(names)} never made any power. Zeros are easy to forecast, and flatter the scores by site."


def grave_faults(faults: Sequence[Fault], idle: Sequence[str], date: Callable[[float], str]) -> Iterator[str]:
    """For each kind, its longest cases of a day or more. The table of faults has them all."""
    for kind, words in _GRAVE.items():
        found = [one for one in faults if one.kind == kind and one.spells.seconds >= DAY]
        found = [one for one in found if kind != "standstill" or not set(one.sites) <= set(idle)]
        sentences = []
        for _, signal, sites, spells, _ in found[:_NAMED]:
            start, end = spells.longest[0]
            dates = (
                f"{f'in {spells.count:,} spells, the longest ' * (spells.count > 1)}from {date(start)} to {date(end)}"
            )
            verb = ("were " if sites[1:] else "was ") * (kind == "out") + words.format(signal=signal.replace("_", " "))
            sentences.append(f"{named(sites)} {verb} for {spell_duration(spells.seconds)}, {dates}.")
        if others := {site for fault in found[_NAMED:] for site in fault.sites}:
            sentences.append(f"The table of faults has the same for {counted(len(others), 'more site')}.")
        if sentences:
            yield " ".join(sentences)


def named(sites: Sequence[str]) -> str:
    rest = f" and {counted(len(sites) - _NAMED, 'other site')}" if sites[_NAMED:] else ""
    return ", ".join(sites[:_NAMED]) + rest
