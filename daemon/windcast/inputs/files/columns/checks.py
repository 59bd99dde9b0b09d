"""Refuses a reading of a table that lacks what is needed, and reports the guesses in one that does not."""

from windcast.config import Config
from windcast.config.files import IGNORED
from windcast.core.errors import InputError
from windcast.core.signals import DERIVED
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.forecasts import FORECAST_SIGNALS
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.headings import HINTED, words_of
from windcast.inputs.files.notes import AmbiguousError, Notes, Option, listed, quoted


def check_table(frame: Frame, config: Config, chooser: Chooser, notes: Notes) -> None:
    label = frame.label
    if not frame.series[0].choices:
        wanted = "wind_speed" if chooser.forecast else config.sites[0].targets[0]
        raise InputError(
            f"{label} has no column that is known as a signal or names a site: "
            f"{listed(candidate.column.heading for candidate in frame.candidates)}; "
            f'under [{chooser.section}], name one, as in {wanted} = "HEADING"'
        )
    if chooser.forecast:
        _check_issue(frame, config, notes)
    elif frame.table.find("issued") is not None:
        notes.say(label, "is read as measurements, though it has issue times; give forecasts with --weather")
    for series in frame.series:
        for signal, choice in series.choices.items():
            heading, setting = quoted(choice.candidate.column.heading), f"{chooser.section}.{signal}"
            if choice.tied and (signal == "power" or (chooser.forecast and signal in FORECAST_SIGNALS)):
                key = setting.removeprefix("files.")
                raise AmbiguousError(
                    f"{label}: {signal} may be {heading} or {choice.named_rivals()}",
                    f"choose with {setting}. If each is a site's, list the sites by these names, or map them in "
                    "[files.sites]",
                    (Option(key, c.setting, c.shown()) for c in (choice.candidate, *choice.rivals)),
                )
            fit = chooser.fits(choice.candidate).get(signal)
            vague = not fit or (fit.score < HINTED and signal == "wind_speed")
            vague &= signal not in (*DERIVED, *chooser.configured)
            if choice.doubt or choice.unit_guessed or (vague and series.site is None):
                how = f" in {choice.unit}, by the size of its values" if choice.unit_guessed else ""
                how += f", though {choice.doubt}" if choice.doubt else ""
                notes.say(label, f"column {heading} is taken to be {signal}{how} ({setting})")
            if choice.rivals and series is frame.series[0] and (choice.tied or signal in ("power", "wind_speed")):
                notes.say(label, f"{signal} is read from {heading}, not {choice.named_rivals()} ({setting})")


def _check_issue(frame: Frame, config: Config, notes: Notes) -> None:
    label, stamps = frame.table.label, frame.table.named((frame.issued or frame.time).columns)
    if frame.has_leads:
        hours = sorted(abs(c.lead or 0) / 3600 for c in frame.candidates)
        role = "the issue" if any((c.lead or 0) > 0 for c in frame.candidates) else "the time that is forecast"
        notes.say(
            label, f"its headings are leads of {hours[0]:g} to {hours[-1]:g} hours, and {listed(stamps)} is {role}"
        )
    elif frame.issued is None and config.files.weather_lead is None:
        raise AmbiguousError(
            f"{label} does not say when each forecast was issued",
            "name the column with files.weather_columns.issued or lead, or say how far ahead they were known, as in "
            '[files] weather_lead = "12h"',
            (Option("weather_lead", lead, f"each was known {lead} before its time") for lead in ("1h", "12h", "24h")),
        )
    if config.files.weather_delay is None and starts_runs(frame):
        problem = f"{quoted(stamps[0])} is when a run starts, and a run is published hours after its start"
        notes.say(label, f'{problem}; against hindsight, give the delay, as in [files] weather_delay = "5h"')


def starts_runs(frame: Frame) -> bool:
    stamps = frame.table.named((frame.issued or frame.time).columns)
    return not frame.arrived and not vocabulary.RUN_START.isdisjoint(words_of(" ".join(stamps)))


def check_signals(frames: list[Frame], chooser: Chooser, notes: Notes) -> None:
    first, found = frames[0], {signal for frame in frames for signal, _ in frame.choices}
    if chooser.forecast and not found & FORECAST_SIGNALS and not first.table.is_export:
        raise InputError(
            f"{first.table.label} has no column that is known as wind or power: {listed(first.table.headings, 20)}; "
            f"name one with {chooser.section}.wind_speed or {chooser.section}.power"
        )
    if {"wind_speed", "wind_direction"} <= found:
        found |= {"wind_u", "wind_v"}
    for signal, setting in chooser.configured.items():
        if signal not in found and setting.column != (IGNORED,):
            problem = f"has no column {listed(setting.column)} ({chooser.section}.{signal})"
            if signal == "power":
                headings = listed((candidate.column.heading for candidate in first.candidates), 20)
                raise InputError(f"{first.table.label} {problem}, only {headings}")
            notes.say(first.table.label, problem)
