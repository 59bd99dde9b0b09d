"""What headings say of a forecast: its lead, its quantile or its weather model."""

import re
from itertools import pairwise

from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.signals import Candidate
from windcast.inputs.files.headings import KNOWN, matches, phrases
from windcast.inputs.files.times.issues import lead_reader
from windcast.inputs.files.units import split_unit

FORECAST_SIGNALS = {"power", "wind_speed", "wind_u"}
_LEAD = re.compile(
    r"(?i:(?:(?<![a-z])[thd] ?)?\+ ?|(?:lead|step|horizon|previous[ _]day)[ _]?)(\d+(?: ?(?:h|min|d)(?![a-z]))?)"
    r"|(?<=[ _])[fh]?((?<=[fh])\d+$|\d+ ?h(?![a-z]))(?:[ _]ahead)?"
)
_QUANTILE = re.compile(r"(?<![a-z\d])[pq][ _]?(?:0\.)?(\d\d?)(?![a-z\d])|(?<![\d.])(\d\d?) ?%", re.IGNORECASE)


def leads_in(headings: list[str]) -> dict[int, tuple[str, float]]:
    """By place, the heading without its lead, and that lead. Empty unless wind or power is given for several.

    >>> leads_in(["Time", "Wind speed T+1", "Wind speed T+2"])
    {1: ('Wind speed', 3600.0), 2: ('Wind speed', 7200.0)}
    """
    found = {}
    for at, heading in enumerate(headings):
        if match := _LEAD.search(heading):
            seconds = lead_reader("", "d" if re.search(r"(?i)day|d ?\+", match[0]) else "h")(match[1] or match[2])
            found[at] = heading.replace(match[0], "").replace("()", "").strip(" _"), seconds
    leads = {lead for rest, lead in found.values() if not rest or FORECAST_SIGNALS & matches(rest, "", True).keys()}
    return found if len(leads) > 1 else {}


def quantiles_in(headings: list[str]) -> dict[int, int]:
    """By place, the percentage. P10 is one beside P90, unless P11 shows that they are counted."""
    found = {at: int(m[1] or m[2]) for at, heading in enumerate(headings) if (m := _QUANTILE.search(heading))}
    levels = set(found.values())
    paired = any(100 - level in levels for level in levels - {50})
    return found if paired and not any(level + 1 in levels for level in levels) else {}


def model_of(candidate: Candidate) -> str:
    """The words of a heading that say nothing of a signal, and their numbers, as of "ws_100m_ecmwf_ifs025"."""
    name, plain = split_unit(candidate.meaning)[0], KNOWN - vocabulary.MODELS
    words = phrases(name)
    own = [word for word in words if word.text not in plain and not word.text.isdigit()]
    numbered = ((word, number) for word, number in pairwise(words) if word in own and number.text.isdigit())
    own += [number for word, number in numbered if number.start == word.end or word.text in vocabulary.MEMBER]
    return name[min(word.start for word in own) : max(word.end for word in own)] if own else ""
