"""Which signals of which sites a table has: one series, or one for each site, lead or model in its headings."""

from windcast.core.signals import DERIVED
from windcast.inputs.files import vocabulary
from windcast.inputs.files.columns.forecasts import FORECAST_SIGNALS, model_of
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.signals import Candidate, Chooser, ColumnChoice, SiteColumns, stated_unit
from windcast.inputs.files.columns.sites import Sites
from windcast.inputs.files.headings import names_signal, words_of
from windcast.inputs.files.units import split_unit


def find_series(frame: Frame, sites: Sites, chooser: Chooser) -> list[SiteColumns]:
    plain = chooser.choose(frame.candidates)
    wide = _wide_series(frame, sites, chooser, plain)
    # Beside a column per turbine, a site column names the whole farm.
    if wide and not frame.names_sites:
        frame.site = ()
        return wide
    unknown = [c for c in frame.candidates if c.place in frame.numeric and _says_nothing(c.column.heading)]
    if not plain and len(unknown) == 1 and not chooser.forecast:
        target = sites.configs[0].targets[0]
        if target not in chooser.configured and all(site.targets[0] == target for site in sites.configs):
            plain = _as_target(unknown[0], target)
    return _by_lead_and_model(None, frame.candidates, chooser) or [SiteColumns(None, plain)]


def _by_lead_and_model(site: int | None, candidates: list[Candidate], chooser: Chooser) -> list[SiteColumns]:
    """Empty unless the headings of a weather file name several. What names no model is for them all."""
    if not chooser.forecast:
        return []
    winds = {model_of(c) for c in candidates if {"wind_speed", "wind_u"} & chooser.fits(c).keys()}
    models = winds if len(winds - {""}) > 1 else set()
    groups: dict[tuple[float | None, str], list[Candidate]] = {}
    for c in candidates:
        groups.setdefault((c.lead, model_of(c) if model_of(c) in models else ""), []).append(c)
    chosen = {key: chooser.choose(group) for key, group in groups.items() if len(groups) > 1}
    shared = {s: choice for s, choice in chosen.get((None, ""), {}).items() if s not in (*FORECAST_SIGNALS, "wind_v")}
    return [SiteColumns(site, shared | own, key[1]) for key, own in chosen.items() if FORECAST_SIGNALS & own.keys()]


def _says_nothing(heading: str) -> bool:
    return words_of(split_unit(heading)[0]) <= vocabulary.VALUE | vocabulary.NEUTRAL - set("abcnse")


def _as_target(candidate: Candidate, target: str) -> dict[str, ColumnChoice]:
    """A column that is headed by no signal holds the one that its unit fits, or else the forecast one."""
    for signal in (target, "power", "wind_speed"):
        if (unit := stated_unit(signal, candidate.column)) or not candidate.unit:
            return {signal: ColumnChoice(candidate, unit)}
    return {}


def _wide_series(frame: Frame, sites: Sites, chooser: Chooser, plain: dict[str, ColumnChoice]) -> list[SiteColumns]:
    by_site: dict[int, list[Candidate]] = {}
    for candidate in frame.candidates:
        heading = candidate.template
        if candidate.place in frame.numeric and heading not in DERIVED and (mention := sites.mentioned(heading)):
            # A site may be called "wind", after its file.
            if mention.name.isalpha() and names_signal(
                heading, len(mention.before), len(mention.before + mention.name)
            ):
                continue
            by_site.setdefault(mention.site, []).append(candidate._replace(template=mention.template))
    claimed = {candidate.place for candidates in by_site.values() for candidate in candidates}
    unclaimed = {signal for signal, choice in plain.items() if choice.candidate.place not in claimed}
    series = []
    for site, candidates in sorted(by_site.items()):
        choices, target = chooser.choose(candidates), sites.configs[site].targets[0]
        bare = [candidate for candidate in candidates if _says_nothing(candidate.meaning)]
        if not {"power", "wind_speed"} & choices.keys() and target not in unclaimed:
            for candidate in bare:
                # Nothing says whether a weather file's unnamed number is power or wind.
                unitless = len(bare) == 1 and not chooser.forecast
                found = _as_target(candidate, target)
                choices = {signal: choice for signal, choice in found.items() if choice.unit or unitless} | choices
        if choices:
            series += _by_lead_and_model(site, candidates, chooser) or [SiteColumns(site, choices)]
    # The 1 and 2 of "Wind speed sensor 1" and "Pitch 2" are no sites, in a table that has its own power column.
    named = {signal for one in series for signal in one.choices}
    targets = {target for site in sites.configs for target in site.targets}
    wanted = FORECAST_SIGNALS if chooser.forecast else (targets | {"wind_u"}) - (unclaimed - named)
    own_power = "power" in unclaimed and "power" not in named and "power" in targets
    return series if named & wanted and not own_power else []
