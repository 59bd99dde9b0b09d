"""The questions that `init` has about columns, beyond those that the readers have."""

import re

import numpy as np

from windcast.inputs.files import physics, vocabulary
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.signals import Candidate, Chooser
from windcast.inputs.files.notes import AmbiguousError, Option, listed
from windcast.inputs.files.survey.draft import one_or_several
from windcast.inputs.files.survey.site_names import is_measured, likeliest_template
from windcast.inputs.files.units import is_power_unit, unit_of


def ask_power(frames: list[Frame], chooser: Chooser) -> None:
    is_named = any("power" in dict(frame.choices) for frame in frames)
    found = [(frame, _power_options(frame, chooser, is_named)) for frame in frames]
    sure = [str(options[0].value) for _, options in found if len(options) == 1]
    for frame, options in sorted(found, key=lambda table: -len(table[1])):
        if len(options) > 1 or (options and options[0].shown):
            for_all = [o._replace(value=o.value and one_or_several([str(o.value), *sure])) for o in options]
            advice = "name it with files.columns.power, or a mast's wind with files.columns.wind_speed"
            raise AmbiguousError(f"{frame.table.label} does not show which column is power", advice, for_all)


def _power_options(frame: Frame, chooser: Chooser, found_elsewhere: bool) -> list[Option]:
    """A sole option shows why it is a guess, if it is one."""
    series = frame.series
    unknown = [c for c in _spare(frame) if not chooser.fits(c) and (not c.unit or unit_of("power", c.unit))]
    if choice := series[0].choices.get("power"):
        is_unnamed = series[0].site is None and not chooser.fits(choice.candidate)
        rivals = [c for c in choice.rivals if not re.search(r"(?<![A-Za-z])L[123]\b", c.template)]  # Not its phases.
        candidates = [choice.candidate, *(unknown if is_unnamed else rivals)]
        if len(candidates) == 1 or (not choice.tied and _agree(candidates)):
            return [Option("columns.power", choice.candidate.setting, "")]
        if frame.site and len({re.sub(r"\d+", "", c.template) for c in candidates}) == 1 and _agree(candidates):
            net = min(candidates, key=lambda c: np.nansum(c.values()))
            return [Option("columns.power", net.setting, f"the lowest of {_headings(candidates)}, which agree")]
    elif series[0].choices and found_elsewhere:
        return []
    else:
        is_mast = "wind_speed" in series[0].choices or "wind_u" in series[0].choices
        candidates = [c for c in unknown if not is_mast or _may_be_power(c, frame)]
        if len(candidates) == 1 and (candidates[0].unit or not is_mast):
            return [Option("columns.power", candidates[0].setting, "no heading names power, and only this may be it")]
    options = [Option("columns.power", c.setting, c.shown()) for c in candidates]
    sample = frame.table.sample(200)
    stamps = list(zip(*(sample[at] for at in frame.time.columns), strict=True))
    if len(options) > 1 and (frame.tag is not None or len(set(stamps)) > 0.9 * len(stamps)):
        template, labels = likeliest_template(candidates)
        options.insert(0, Option("columns.power", template, f"a site each: {listed(labels)}"))
    if choice and not vocabulary.WIND & choice.candidate.words:
        options += [Option("columns.power", c.setting, c.shown()) for c in unknown[:5] if c not in candidates]
    if options and not choice and is_mast:
        options.append(Option("columns.power", False, "none of them, as the file is a mast's"))
    return options


def _spare(frame: Frame) -> list[Candidate]:
    return [c for c in frame.unread if is_measured(c) and not c.words & vocabulary.OTHER]


def _headings(candidates: list[Candidate]) -> str:
    return listed((c.column.heading for c in candidates), 4)


def _agree(candidates: list[Candidate]) -> bool:
    """Whether they are one power as several sensors see it, so that it matters little which is read."""
    first, *others = (c.values() for c in candidates)
    close = (abs(first - other) <= 0.1 * np.nanmax(first) for other in others)
    return all(physics.correlation(first, other) > 0.99 for other in others) and all(x.mean() > 0.9 for x in close)


def _may_be_power(candidate: Candidate, frame: Frame) -> bool:
    """Whether it has the unit of power, or rises with the wind."""
    if candidate.unit:
        return is_power_unit(candidate.unit)
    winds = (one.choices["wind_speed"].candidate for one in frame.series[:3] if "wind_speed" in one.choices)
    return any(physics.correlation(wind.values(), candidate.values()) > physics.CLOSELY for wind in winds)


def ask_wind(frame: Frame) -> None:
    """Power follows a measured wind much more closely than a forecast of it, whatever their headings."""
    if frame.series[0].site is not None or not {"power", "wind_speed"} <= frame.series[0].choices.keys():
        return
    power, read = (frame.series[0].choices[signal].candidate for signal in ("power", "wind_speed"))
    words = vocabulary.NAMES["wind_speed"] | vocabulary.HINTS["wind_speed"]
    winds = [c for c in _spare(frame) if c.words & words and not c.words & {"generator", "gen"}]
    winds = [c for c in winds if not physics.objection("wind_speed", c.values())]
    miss, *misses = (1 - np.nan_to_num(physics.correlation(power.values(), c.values())) for c in (read, *winds))
    if closer := [c for c, own in zip(winds, misses, strict=True) if own < min(miss / 2, miss - 0.01)]:
        raise AmbiguousError(
            f"{frame.table.label}: power follows {_headings(closer)} more closely than {_headings([read])}",
            "name the measured wind with files.columns.wind_speed",
            (Option("columns.wind_speed", c.setting, c.shown()) for c in (*closer, read)),
        )
