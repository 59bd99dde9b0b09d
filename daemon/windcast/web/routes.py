"""The daemon's HTTP routes."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

from prometheus_client import Metric, generate_latest

from windcast.config.http import HttpConfig
from windcast.core.errors import InputError
from windcast.web import api
from windcast.web.archive import UnavailableError
from windcast.web.metrics import farm_families, merge_families
from windcast.web.monitor import FarmSnapshot, Monitor
from windcast.web.page import render_page
from windcast.web.query import one_of
from windcast.web.reader import FarmReader, FarmRequest
from windcast.web.server import Response, Route, serve
from windcast.web.throttle import ReaderThrottle

PAGE = "/"


def serve_http(http: HttpConfig, monitors: Sequence[Monitor]) -> AbstractContextManager[str]:
    """Serve these farms while the context is open, and yield the page's URL."""
    by_name = {monitor.name: monitor for monitor in monitors}

    def busy() -> bool:
        return any(monitor.busy for monitor in monitors)

    def metrics(_: Mapping[str, str]) -> Response:
        with ReaderThrottle(busy) as throttle:
            families = merge_families(throttle.paced(farm_families(monitor.snapshot())) for monitor in monitors)
            return metrics_response(throttle.paced(families))

    def health(_: Mapping[str, str]) -> Response:
        return _verdict(snapshot for monitor in monitors if (snapshot := monitor.snapshot()).stalled)

    def readiness(_: Mapping[str, str]) -> Response:
        return _verdict(snapshot for monitor in monitors if (snapshot := monitor.snapshot()).problem is not None)

    routes = farm_routes(lambda: list(by_name), lambda name, request: answer(by_name[name], request, busy))
    return serve(http, routes | {"/metrics": metrics, "/healthz": health, "/readyz": readiness})


def farm_routes(names: Callable[[], list[str]], ask: Callable[[str, FarmRequest], Response]) -> dict[str, Route]:
    """The routes that are about one farm. `ask` gets that farm's `answer`, from wherever it runs."""

    def route(path: str, query: Mapping[str, str]) -> Response:
        farms = names()
        if not farms:
            return refusal("no farm is being served", HTTPStatus.SERVICE_UNAVAILABLE)
        if path != PAGE and len(farms) > 1 and "farm" not in query:
            return refusal(f"several farms are served here; name one, as in farm={farms[0]}", HTTPStatus.BAD_REQUEST)
        try:
            name = one_of("farm", query.get("farm", farms[0]), farms)
        except InputError as error:
            return refusal(str(error), HTTPStatus.NOT_FOUND if path == PAGE else HTTPStatus.BAD_REQUEST)
        return ask(name, FarmRequest(path, query, farms))

    return {path: partial(route, path) for path in (PAGE, *api.ROUTES)}


def answer(monitor: Monitor, request: FarmRequest, busy: Callable[[], bool] = lambda: False) -> Response:
    """`busy` says whether a service in this process is at work."""
    with ReaderThrottle(busy) as throttle:
        farm = FarmReader(monitor, throttle)
        if request.path == PAGE:
            return Response(
                render_page(farm, request).encode(errors="replace"), content_type="text/html; charset=utf-8"
            )
        try:
            return api.ROUTES[request.path](farm, request)
        except InputError as error:
            return refusal(str(error), HTTPStatus.BAD_REQUEST)
        except UnavailableError as error:
            return refusal(str(error), HTTPStatus.SERVICE_UNAVAILABLE)


def refusal(cause: str, status: HTTPStatus) -> Response:
    return Response(json.dumps({"error": cause}).encode() + b"\n", status, api.JSON)


def metrics_response(families: Iterable[Metric]) -> Response:
    return Response(generate_latest(_Collected(families)), content_type="text/plain; version=0.0.4; charset=utf-8")


class _Collected(NamedTuple):
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def _verdict(failing: Iterable[FarmSnapshot]) -> Response:
    problems = "".join(f"{snapshot.farm.name}: {snapshot.problem}\n" for snapshot in failing)
    return (
        Response(problems.encode(errors="replace"), HTTPStatus.SERVICE_UNAVAILABLE) if problems else Response(b"ok\n")
    )
