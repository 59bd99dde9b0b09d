"""The sites that tables speak of, when no config lists them. Sites are things that produce.

So sums, forecasts, quantiles, leads and numbered sensors are not sites.
"""

import re
from collections.abc import Iterator, Sequence

from windcast.core.signals import DERIVED
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.forecasts import FORECAST_SIGNALS, quantiles_in
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.signals import Candidate, Chooser
from windcast.inputs.files.columns.sites import shared_ends
from windcast.inputs.files.headings import KNOWN, phrases, words_of
from windcast.inputs.files.units import split_unit

_LONGEST_LABEL = 5
_SUMS = vocabulary.SUMS | {"all", "farm", "park", "plant", "windfarm", "windpark"}
_COUNTERS = frozenset(("column", "unnamed", "index", "record", "row", "sensor", "channel", "ch", "id", "no", "nr"))
_UNMEASURED = vocabulary.FUELS | vocabulary.FORECAST | {"quantile"}
_PART = "(?:l|ph|phase|ch|channel|sensor|meter|lag|lead)[ _]*"
_NOT_A_SITE = re.compile(rf"\d\s*m(?![a-z]{{2}})|^{_PART}\d+$|^20\d\d$|[\[\]+]", re.IGNORECASE)


def is_measured(candidate: Candidate) -> bool:
    """Whether it is no forecast, no quantile, no other fuel and no counter."""
    return not (candidate.words & _UNMEASURED or candidate.words <= _COUNTERS or candidate.template in DERIVED)


def producing(labels: list[str]) -> list[str]:
    """Without the sums, forecasts, quantiles and other fuels that may stand among the sites."""
    words = {label: words_of(label) for label in labels}
    winds = [label for label in labels if words[label] & vocabulary.WIND]
    if winds and any(own & vocabulary.FUELS for own in words.values()):
        labels = winds
    words |= {labels[at]: {"forecast"} for at in quantiles_in(labels)}
    others = vocabulary.FORECAST | vocabulary.SUMS
    return [x for x in labels if not (words[x] & others or (words[x] and words[x] <= _SUMS))] or labels


def in_headings(frame: Frame, chooser: Chooser) -> list[str]:
    """The sites of a wide table, where the config or the headings leave no doubt of them."""
    numeric = [c for c in frame.candidates if c.place in frame.numeric and is_measured(c)]
    templates = [name for setting in chooser.configured.values() for name in setting.column]
    if labels := list(_in_templates(templates, numeric, chooser)):
        return labels
    plain = chooser.choose([c for c in frame.candidates if c.place in frame.numeric])
    if "power" in plain and "power" in chooser.configured:
        return []
    powers, winds = (_of_one_signal(numeric, signal, chooser) for signal in ("power", "wind_speed"))
    if labels := list(powers):
        # Bare numbers may be those of sensors, and words those of two meters.
        lettered = not all(map(str.isdigit, labels)) or not (frame.site or "wind_speed" in plain)
        rest = [c for c in numeric if c.place not in powers.values() and not c.words & _SUMS]
        numbered = lettered and all(re.search(r"\d", x) for x in labels) and "power" not in chooser.choose(rest)
        if numbered or powers.keys() <= winds.keys() or vocabulary.TURBINE & words_of(labels[0]):
            return labels
    if power := plain.get("power"):
        tied = [power.candidate, *power.rivals] if power.tied else []
        return [split_unit(c.template)[0] for c in tied] if all(vocabulary.WIND & c.words for c in tied) else []
    # A number beside a wind speed is its height.
    if len(labels := [label for label in winds if not label[0].isdigit()]) > 1:
        return labels
    bare = [split_unit(c.template)[0] for c in numeric if not c.words & _SUMS]
    counted = len({re.sub(r"\d+", "", label) for label in bare}) == 1 and not _NOT_A_SITE.search(bare[0])
    return bare if counted and len(bare) > 1 and not (FORECAST_SIGNALS & plain.keys() or frame.site) else []


def _in_templates(templates: Sequence[str], candidates: list[Candidate], chooser: Chooser) -> Iterator[str]:
    for before, site, after in (template.partition("{site}") for template in templates):
        pattern = re.compile(f"{re.escape(before)}(.+){re.escape(after)}", re.IGNORECASE)
        found = [c for c in candidates if site and (before or after or not chooser.fits(c).keys() - {"power"})]
        labels = (match[1] for c in found if (match := pattern.fullmatch(c.template)))
        yield from (label for label in labels if not words_of(label) <= _SUMS)


def likeliest_template(candidates: list[Candidate]) -> tuple[str, list[str]]:
    """For columns that may be a site's each, and the names that it gives the sites."""
    before, after = shared_ends([c.template for c in candidates])
    names = [c.template.removeprefix(before).removesuffix(after) for c in candidates]
    return f"{before}{{site}}{after}", [name for name in names if not words_of(name) <= _SUMS]


def _of_one_signal(numeric: list[Candidate], signal: str, chooser: Chooser) -> dict[str, int]:
    """The most names that stand in one template for the signal, each with the place of its column."""
    groups: dict[str, dict[str, Candidate]] = {}
    for candidate in numeric:
        for template, label in _cuts(candidate.template):
            groups.setdefault(template, {})[label] = candidate._replace(template=template)

    def merit(group: dict[str, Candidate]) -> tuple[int, ...]:
        """T1 is a better name than its 1, and Turbine 1 too. Otherwise the shorter is the better."""
        label, first = next(iter(group.items()))
        if len(group) < 2 or not (fit := chooser.fits(first).get(signal)):
            return ()
        is_whole = not re.search(r"[^\W_]{site}|{site}[^\W_]", first.template)
        return len(group), fit.score, is_whole, bool(vocabulary.TURBINE & words_of(label)), -len(label)

    return {label: c.place for label, c in max(filter(merit, groups.values()), key=merit, default={}).items()}


def _cuts(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a heading into a template and a likely site's name."""
    words = phrases(heading)
    for first in range(len(words)):
        for last in range(first, min(len(words), first + _LONGEST_LABEL)):
            texts = [word.text for word in words[first : last + 1]]
            label = heading[words[first].start : words[last].end]
            common = [text for text in texts if len(text) > 1 and text in KNOWN and text not in vocabulary.SITE]
            telling = any(text.isdigit() or text not in KNOWN for text in texts) or texts[0] in vocabulary.TURBINE
            telling = telling or (last == 0 and len(label) == 1 and label in "ABCDEFGH")
            if telling and not common and not _NOT_A_SITE.search(label) and not _SUMS.issuperset(texts):
                before, after = heading[: words[first].start], heading[words[last].end :]
                if not re.match(r"\s*m(?![a-z]{2})", after) and not re.search(f"(?<![a-z]){_PART}$", before.lower()):
                    yield f"{before}{{site}}{after}", label


def natural_order(name: str) -> list[tuple[int, int, str]]:
    """T2 before T10."""
    return [(0, int(part), "") if part.isdecimal() else (1, 0, part) for part in re.split(r"(\d{1,18})", name)]
