"""Messages as the page shows them: with local times, and with a link on each site that they name."""

import re

from markupsafe import Markup, escape

from windcast.core.local_time import spell_local
from windcast.core.records import TOTAL, Problem
from windcast.core.stamps import from_text
from windcast.web.choice import PageChoice
from windcast.web.monitor import FarmSnapshot

# Messages give their times in UTC, for logs and subscribers.
_TIME = re.compile(r"2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\dZ")
_NO_QUANTITY = r"(?!%| (?:s|min|h|d|of|sites?|steps?|problems?|[kMG]?Wh?|m/s|°C|[A-Z][a-z]{2})\b)"


class Prose:
    def __init__(self, snapshot: FarmSnapshot, choice: PageChoice) -> None:
        self._timezone, self._choice = snapshot.farm.timezone, choice
        self._sites = {one.site for one in snapshot.series} - {TOTAL}
        # Sites are often called 1, 2, 3, and those must not be found in "1 h" or "2 of 3 sites".
        longest_first = sorted(self._sites, key=len, reverse=True)
        names = "|".join(re.escape(name) + _NO_QUANTITY * name.isdecimal() for name in longest_first)
        self._names = re.compile(rf"(?<![\w-])(?<!\d[.,:])({names})(?![\w-]|[.,:]\d)")

    def problem(self, problem: Problem) -> Markup:
        message = _TIME.sub(self._local_time, problem.message)
        if problem.site in self._sites and problem.site not in self._names.findall(message):
            message = f"{problem.site}: {message}"
        return self.linked(message)

    def linked(self, text: str) -> Markup:
        parts = self._names.split(text)
        return Markup().join(self._link(part) if place % 2 else escape(part) for place, part in enumerate(parts))

    def _link(self, site: str) -> Markup:
        address = self._choice.link(view=None, site=site, signal=None)
        return Markup('<a href="{0}" data-key="{1}">{1}</a>').format(address, site)

    def _local_time(self, match: re.Match[str]) -> str:
        stamp = from_text(match[0])
        return spell_local(stamp[0], self._timezone) if stamp else match[0]
