"""The page for people."""

import base64
import hashlib
import math
from functools import cache
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from windcast.core.local_time import spell_local
from windcast.core.plurals import counted
from windcast.core.records import TOTAL
from windcast.core.spelling import spell_amount, spell_duration, spell_number, spell_percent
from windcast.engine.forecasts import STATUSES, Diagnostics
from windcast.reports.charts import CHART_CSS
from windcast.reports.templating import templates_of
from windcast.scoring.intervals import main_interval
from windcast.web.archive import UnavailableError
from windcast.web.choice import RANGES, VIEWS, PageChoice
from windcast.web.input_names import in_words
from windcast.web.losses import loss_summary
from windcast.web.market import capping, latest_schedules, plan_in_words
from windcast.web.prose import Prose
from windcast.web.reader import FarmReader, FarmRequest
from windcast.web.schedule_view import ScheduleView
from windcast.web.site_tiles import STATUS_WORDS, site_tiles
from windcast.web.timeline import TimelineChart
from windcast.web.track_record import TrackRecord
from windcast.web.trust import judge

SITES_PER_PAGE = 150
STRONGEST_INPUTS = 10
REJECTIONS_SHOWN = 20


class LassoInput(NamedTuple):
    site: str
    name: str
    coefficient: float


def render_page(farm: FarmReader, request: FarmRequest) -> str:
    snapshot, timezone = farm.snapshot, farm.config.farm.timezone
    choice = PageChoice(snapshot, request.query)
    view = {"forecast": _forecast_view, "model": _model_view, "messages": _messages_view}[choice.view]
    pieces = _template().generate(
        snapshot=snapshot,
        farms=request.farms,
        choice=choice,
        verdict=judge(snapshot, choice.row, choice.column),
        when=lambda seconds, *pattern: spell_local(seconds, timezone, *pattern),
        prose=Prose(snapshot, choice),
        amount=lambda value: spell_amount(value, choice.series.capacity),
        **view(farm, choice),
    )
    return "".join(farm.paced(pieces))


def _forecast_view(farm: FarmReader, choice: PageChoice) -> dict[str, Any]:
    snapshot, measured = farm.snapshot, farm.measured()
    tiles = site_tiles(snapshot, measured, choice.column)
    pages = math.ceil(len(tiles) / SITES_PER_PAGE)
    page = min(max(choice.page, 1), pages)
    view: dict[str, Any] = {"chart": None, "record": None, "losses": None, "unreadable": None}
    try:
        if snapshot.now:
            view |= {"chart": TimelineChart(farm, choice), "record": TrackRecord(farm, choice)}
            view["losses"] = loss_summary(farm, choice)
    except UnavailableError as error:
        view["unreadable"] = str(error)
    return view | {
        "interval": main_interval(snapshot.farm.quantiles),
        "measured": measured,
        "schedules": [ScheduleView(farm, one) for one in latest_schedules(farm, choice.series)],
        "plans": capping(farm, choice.series, snapshot.plans),
        "all_tiles": tiles,
        "tiles": tiles[(page - 1) * SITES_PER_PAGE : page * SITES_PER_PAGE],
        "page": page,
        "pages": pages,
    }


def _model_view(farm: FarmReader, choice: PageChoice) -> dict[str, Any]:
    """A site's own inputs; for a sum, the strongest of any of its sites."""
    model = farm.snapshot.diagnostics.get(choice.series.signal.removeprefix("possible_"), Diagnostics())
    sites = farm.snapshot.sites_of(choice.series)
    inputs = [
        LassoInput(site, in_words(name), coefficient)
        for site, pairs in model.strongest_inputs.items()
        if site in sites
        for name, coefficient in pairs
    ]
    return {"model": model, "inputs": sorted(inputs, key=lambda entry: -abs(entry.coefficient))[:STRONGEST_INPUTS]}


def _messages_view(farm: FarmReader, _: PageChoice) -> dict[str, Any]:
    return {"rejected": list(farm.snapshot.status.latest_rejected)[: -REJECTIONS_SHOWN - 1 : -1]}


@cache
def _template() -> jinja2.Template:
    environment = templates_of(__package__)
    environment.filters.update(number=spell_number, duration=spell_duration, percent=_percent, counted=counted)
    environment.tests["finite"] = math.isfinite
    *sheets, script = (_asset(environment, name) for name in ("page.css", "panels.css", "losses.css", "page.js"))
    style = Markup().join([*sheets, CHART_CSS])
    policy = (
        f"default-src 'none'; connect-src 'self'; img-src data:; style-src {_hash(style)}; script-src {_hash(script)}"
    )
    environment.globals.update(RANGES=RANGES, VIEWS=VIEWS, STATUSES=STATUSES, STATUS_WORDS=STATUS_WORDS, TOTAL=TOTAL)
    environment.globals.update(plan_in_words=plan_in_words)
    return environment.get_template("page.html", globals={"style": style, "script": script, "policy": policy})


def _percent(share: float | None, signed: bool = False) -> str:
    return spell_percent(math.nan if share is None else share, signed)


def _asset(environment: jinja2.Environment, name: str) -> Markup:
    assert environment.loader
    return Markup(environment.loader.get_source(environment, name)[0])


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
