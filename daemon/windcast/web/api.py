"""The read-only API. Each answer is JSON, or a table of the same as CSV."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from windcast.core.errors import InputError
from windcast.core.local_time import spell_local
from windcast.core.records import TOTAL
from windcast.core.spreadsheet import as_csv, as_text
from windcast.core.times import DAY, iso_time
from windcast.mqtt.payloads import ForecastEncoder, encode_problems
from windcast.mqtt.schedule_payloads import encode_schedule
from windcast.reports import loss_file, schedule_file
from windcast.reports.forecast_file import quantile_column
from windcast.scoring.daily import by_month, scored
from windcast.scoring.intervals import main_interval
from windcast.scoring.losses import DAY_PATTERN, MONTH_PATTERN, LossPeriod, by_period, loss_places, loss_series
from windcast.store.series import StoredSeries
from windcast.web.archive import UnavailableError
from windcast.web.query import Query, one_of
from windcast.web.reader import FarmReader, FarmRequest
from windcast.web.server import NAMED, Response
from windcast.web.unclipped import Unclipper

MAX_ROWS = 20_000
MAX_LOSS_ROWS = 100_000
JSON = "application/json"

_CSV = "text/csv; charset=utf-8"
_PAYLOAD_KEYS = ("status", "shift", "issued", "revision", "data_age_seconds", "weather", "unit")


def forecasts(farm: FarmReader, request: FarmRequest) -> Response:
    query, issue, payloads = Query(farm.config, request.query, ["site", "signal"]), farm.snapshot.issue, []
    chosen = np.isin(np.arange(len(farm.snapshot.series)), query.rows())
    if issue:
        issue = issue._replace(forecasts=issue.forecasts._replace(issued=issue.forecasts.issued & chosen))
        payloads = [payload for _, payload in ForecastEncoder(farm.config).encode(issue)]
    if not query.is_csv:
        return Response(b"[%b]\n" % b",\n".join(payloads), content_type=JSON)
    columns = ["origin", "time", "site", "signal", "horizon", "point", *_quantile_columns(farm), "ramp_up", "ramp_down"]
    rows = (
        [
            *(payload["origin"], entry["time"], payload["site"], payload["signal"], entry["horizon"], entry["point"]),
            *(*entry["quantiles"].values(), entry.get("ramp_up"), entry.get("ramp_down")),
            *(payload[key] for key in _PAYLOAD_KEYS),
        ]
        for payload in map(json.loads, payloads)
        for entry in payload["horizons"]
    )
    return _table(farm, query, [*columns, *_PAYLOAD_KEYS], rows)


def history(farm: FarmReader, request: FarmRequest) -> Response:
    query = Query(farm.config, request.query, ["site", "signal", "horizon", "from", "to"])
    row, horizons, step = query.row(), query.horizons(), farm.config.farm.step_seconds
    start, end, (site, signal, unit, _) = query.time("from"), query.time("to"), farm.snapshot.series[row]
    if start is not None and end is not None and start >= end:
        raise InputError(f"from, {iso_time(start)}, is not before to, {iso_time(end)}")
    with farm.archive.journal() as journal:
        stored, unclipper = StoredSeries(journal, farm.config, row), Unclipper(journal, farm.config)
        first, last = stored.span()
        if end is None:
            end = min(last, farm.snapshot.now)
        if start is None:
            start = end - min(DAY, MAX_ROWS // len(horizons) * step)
        times = range(math.ceil(max(start, first) / step) * step, math.ceil(min(end, last)), step)
        if (count := len(times) * len(horizons)) > MAX_ROWS:
            advice = "ask for a shorter range" + " or one horizon" * (len(horizons) > 1)
            raise InputError(f"that would be {count:,} rows, and the limit is {MAX_ROWS:,}; {advice}")

        def rows() -> Iterator[list[object]]:
            for time in farm.paced(times):
                for horizon in horizons:
                    _, actual, point, provider, quantiles = stored.step(time, horizon)
                    if not (math.isnan(actual) and math.isnan(point)):
                        origin = iso_time(time - horizon * step)
                        numbers = point, *quantiles, actual, provider
                        measured = unclipper.one_series(time, row, actual)
                        yield [origin, iso_time(time), site, signal, horizon, *numbers, unit, measured]

        numbers = ["point", *_quantile_columns(farm), "actual", "provider"]
        columns = ["origin", "time", "site", "signal", "horizon", *numbers, "unit", "measured"]
        return _table(farm, query, columns, rows())


def scores(farm: FarmReader, request: FarmRequest) -> Response:
    if "schedule" in request.query:
        return _schedule_scores(farm, request)
    query, timezone = (
        Query(farm.config, request.query, ["site", "signal", "horizon", "period"]),
        farm.config.farm.timezone,
    )
    row, monthly = query.row(), query.choice("period", ["day", "month"]) == "month"
    site, signal, unit, capacity = farm.snapshot.series[row]
    interval, scale = main_interval(farm.config.farm.quantiles), capacity or 1

    def rows() -> Iterator[list[object]]:
        for horizon in query.horizons():
            days = farm.days(row, horizon)
            for one in scored(by_month(days, timezone) if monthly else days):
                period = spell_local(one.start, timezone, "%Y-%m" if monthly else "%Y-%m-%d")
                errors = one.rmse * scale, one.bias * scale, one.persistence_rmse * scale
                shares = one.skill, one.provider_skill, interval and interval.nominal, one.coverage
                yield [period, site, signal, horizon, one.pairs, *errors, *shares, unit]

    numbers = ["pairs", "rmse", "bias", "persistence_rmse", "skill", "provider_skill", "nominal", "coverage"]
    return _table(farm, query, ["period", "site", "signal", "horizon", *numbers, "unit"], rows())


def losses(farm: FarmReader, request: FarmRequest) -> Response:
    """Of each site, or of the one that is named, which may be a sum of sites."""
    query = Query(farm.config, request.query, ["site", "period", "from", "to"])
    sites, places = list(loss_series(farm.config).values()), None
    if request.query.get("site"):
        powers = {one.site: one for one in farm.snapshot.series if one.signal == "power"}
        sites = [powers[query.choice("site", list(powers))]]
        places = loss_places(farm.snapshot.rows, sites[0].site)
    start, end = query.time("from") or 0, query.time("to") or math.inf
    pattern = {"day": DAY_PATTERN, "month": MONTH_PATTERN}[period := query.choice("period", ["day", "month"])]
    with farm.archive.journal() as journal:
        periods = by_period(farm.paced(journal.losses.days(start, end)), farm.config.farm.timezone, pattern)
        if places is not None:
            periods = (LossPeriod(name, sums[places].sum(axis=0, keepdims=True)) for name, sums in periods)
        rows = list(islice(loss_file.loss_records(periods, sites), MAX_LOSS_ROWS + 1))
    if len(rows) > MAX_LOSS_ROWS:
        raise InputError(
            f"that would be over {MAX_LOSS_ROWS:,} rows; ask for one site, for months, or with from and to"
        )
    return _table(farm, query, [period, *loss_file.COLUMNS], rows)


def schedule(farm: FarmReader, request: FarmRequest) -> Response:
    query, entries = (
        Query(farm.config, request.query, ["site", "name"]),
        {one.name: one for one in farm.config.schedules},
    )
    name = one_of("schedule", request.query["name"], entries)
    site = query.choice("site", sorted(entries[name].sites, key=lambda site: site != TOTAL))
    latest = next((one for one in farm.snapshot.schedules if (one.name, one.site) == (name, site)), None)
    if latest is None:
        raise UnavailableError(f"the schedule {name!r} has not been issued yet")
    if query.is_csv:
        return Response(as_csv(schedule_file.table([latest], latest.levels)), content_type=_CSV)
    return Response(encode_schedule(farm.config.farm.name, latest) + b"\n", content_type=JSON)


def problems(farm: FarmReader, request: FarmRequest) -> Response:
    query, entries = Query(farm.config, request.query, []), json.loads(encode_problems(farm.snapshot.status.problems))
    return _table(farm, query, ["kind", "site", "since", "message"], (list(entry.values()) for entry in entries))


ROUTES: Mapping[str, Callable[[FarmReader, FarmRequest], Response]] = {
    "/api/forecasts": forecasts,
    "/api/history": history,
    "/api/scores": scores,
    "/api/losses": losses,
    f"/api/schedules{NAMED}": schedule,
    "/api/problems": problems,
}


def _schedule_scores(farm: FarmReader, request: FarmRequest) -> Response:
    """Over all months, and then by month."""
    query = Query(farm.config, request.query, ["schedule", "site"])
    entries = {one.name: one for one in farm.config.schedules}
    name = one_of("schedule", request.query["schedule"], entries)
    sites = [query.choice("site", entries[name].sites)] if "site" in request.query else entries[name].sites
    with farm.archive.journal() as journal:
        scorer = journal.schedules.scorer()
    found = [one for one in (*scorer.scores(), *scorer.scores(by_month=True)) if one.name == name and one.site in sites]
    return _table(farm, query, *schedule_file.score_table(found))


def _quantile_columns(farm: FarmReader) -> list[str]:
    return [quantile_column(level) for level in farm.config.farm.quantiles]


def _table(farm: FarmReader, query: Query, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Response:
    """A number that is not known becomes null, or an empty cell."""
    known = (
        [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row] for row in farm.paced(rows)
    )
    if not query.is_csv:
        records = ",\n".join(json.dumps(dict(zip(columns, row, strict=True))) for row in known)
        return Response(f"[{records}]\n".encode(), content_type=JSON)
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in known)
    return Response(file.getvalue().encode(errors="replace"), content_type=_CSV)
