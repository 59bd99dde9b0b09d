import gzip
import re
import socket
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.monitors import named_config, random_forecasts, watched
from windcast.config.http import HttpConfig
from windcast.core.errors import WindcastError
from windcast.core.status import ServiceStatus
from windcast.engine.forecasts import Issue
from windcast.web import Monitor, serve_http
from windcast.web.connections import MAX_CONNECTIONS
from windcast.web.metrics import farm_families
from windcast.web.server import Response, serve

ANY_PORT = HttpConfig(port=0)


def get(url, **options):
    try:
        with urlopen(Request(url, **options), timeout=60) as response:
            return response.status, response.read()
    except HTTPError as error:
        return error.code, error.read()


def scrape(*monitors):
    with serve_http(ANY_PORT, monitors) as url:
        return list(text_string_to_metric_families(get(f"{url}metrics")[1].decode()))


def values(families, name, **labels):
    samples = (sample for family in families for sample in family.samples if sample.name == f"windcast_{name}")
    return [sample.value for sample in samples if labels.items() <= sample.labels.items()]


def test_metrics_carry_each_forecast_under_its_own_labels():
    name = 'T"2\\ <é>'
    config = named_config("T1", name)
    history = list(random_forecasts(config, 40))
    families = scrape(watched(config)[0])
    assert values(families, "actual", site="T1") == [history[-1].actual[0]]
    assert values(families, "forecast", site=name, horizon="6") == [history[-1].point[1, 3]]
    assert values(families, "forecast_quantile", site="T1", horizon="2", level="0.9") == [
        history[-1].quantiles[0, 1, 5]
    ]
    assert values(families, "matured_forecast", site="total", horizon="6") == pytest.approx([history[-7].point[2, 3]])
    bounds = values(families, "matured_interval", site="total", horizon="3", interval="90")
    assert bounds == pytest.approx(history[-4].quantiles[2, 2, [0, -1]].tolist())
    assert values(families, "step_duration_seconds_bucket")[:3] == [0, 40, 40]
    assert not values(families, "forecast", signal="possible_power")
    assert all(np.isfinite(sample.value) for family in families for sample in family.samples)


def test_several_farms_share_each_family():
    families = scrape(*(watched(named_config("T1", farm=farm))[0] for farm in ("north", "south")))
    assert len({family.name for family in families}) == len(families)
    assert values(families, "ready", farm="north") == values(families, "ready", farm="south") == [1]


def test_counters_start_at_zero_and_count_a_flag_once():
    config = named_config("T1")
    monitor = Monitor(config, ServiceStatus())
    assert set(values(scrape(monitor), "messages_rejected_total")) == {0}
    (forecasts,) = random_forecasts(config, 1)
    forecasts.flags[0] = 0b10
    for revision in range(2):
        monitor.record(Issue(forecasts, 0, revision=revision), 0.001)
    monitor.settle(forecasts)
    families = scrape(monitor)
    assert values(families, "flagged_steps_total", site="T1", flag="frozen") == [1]
    assert sum(values(families, "flagged_steps_total")) == 1


def test_the_manual_lists_exactly_the_metrics_served():
    manual = (Path(__file__).parents[3] / "docs/metrics.md").read_text(encoding="utf-8")
    families = farm_families(watched(named_config("T1"))[0].snapshot())
    served = {family.name + ("_total" if family.type == "counter" else "") for family in families}
    assert set(re.findall(r"^\| `(windcast_\w+)`", manual, re.MULTILINE)) == served


def test_a_lost_broker_fails_readiness_and_only_a_stall_fails_health(monkeypatch):
    north, _ = watched(named_config("T1", farm="north"))
    south, status = watched(named_config("T1", farm="south"))
    with serve_http(ANY_PORT, [north, south]) as url:
        assert get(f"{url}healthz") == get(f"{url}readyz") == (200, b"ok\n")
        status.problem = "no broker"
        assert get(f"{url}healthz")[0] == 200
        assert get(f"{url}readyz") == (503, b"south: no broker\n")
        # The monotonic clock of a machine that has just started is below the usual limit.
        monkeypatch.setattr("windcast.web.monitor.STALL_SECONDS", 30)
        status.heartbeat = time.monotonic() - 31
        assert get(f"{url}healthz") == get(f"{url}readyz") == (503, b"south: the service loop has stalled\n")


def test_the_server_only_reads():
    with serve_http(ANY_PORT, [watched(named_config("T1"))[0]]) as url:
        assert get(url, data=b"x")[0] == 501
        assert get(f"{url}state")[0] == get(f"{url}?farm=other")[0] == 404
        assert get(url, method="HEAD") == (200, b"")
        assert b"Farm total" in gzip.decompress(get(url, headers={"Accept-Encoding": "gzip"})[1])


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(WindcastError, match=f"{port}: Address already"), serve_http(HttpConfig(port=port), []):
            pass


def connect(url, first_bytes):
    client = socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)
    client.sendall(first_bytes)
    return client


@pytest.mark.parametrize("sent", [b"", b"GET /large HTTP/1.1\r\nX: ", b"GET /large HTTP/1.1\r\n\r\n"])
def test_clients_that_stall_in_asking_or_in_reading_do_not_keep_others_out(sent, caplog):
    large = Response(bytes(16 << 20))
    routes = {"/large": lambda _: large, "/healthz": lambda _: Response(b"ok")}
    with serve(ANY_PORT, routes) as url, ExitStack() as clients:
        for _ in range(MAX_CONNECTIONS + 5):
            clients.enter_context(connect(url, sent))
        assert get(f"{url}healthz") == (200, b"ok")
    assert caplog.text.count("slow HTTP client") == 1


def test_a_trickle_does_not_extend_the_deadline_and_a_slow_answer_is_not_held_against_the_client(monkeypatch, caplog):
    monkeypatch.setattr("windcast.web.connections.REQUEST_SECONDS", 0.5)
    asked = []
    routes = {"/": lambda query: asked.append(query) or time.sleep(0.8) or Response(b"ok")}
    with serve(ANY_PORT, routes) as url, connect(url, b"GET /?slow=1 HTTP/1.1\r\nX: ") as slow:
        sent = 0
        with suppress(ConnectionError):
            while sent < 1000:
                sent += slow.send(b"a")
                time.sleep(0.02)
        assert sent < 1000
        assert get(url) == (200, b"ok")
    assert asked == [{}]
    assert "request was not whole" in caplog.text
