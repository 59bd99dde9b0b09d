import socket
import threading
import time
from urllib.parse import urlsplit
from urllib.request import urlopen

from tests.support.monitors import watched
from windcast.config.http import HttpConfig
from windcast.simulation import simulated_config
from windcast.web import serve_http, throttle
from windcast.web.throttle import ReaderThrottle


def test_a_reader_stands_back_until_the_services_round_has_ended(monkeypatch):
    monkeypatch.setattr(throttle, "LONGEST_WAIT_SECONDS", 60)
    monkeypatch.setattr(throttle, "PATIENCE_SECONDS", 60)
    monkeypatch.setattr(throttle, "SLICE_SECONDS", -1)
    monkeypatch.setattr("windcast.web.monitor._LONGEST_ROUND", 600)
    (monitor, status), done, asked = watched(simulated_config(1), 0), [], threading.Event()

    def busy():
        if monitor.busy:
            asked.set()
        return monitor.busy

    def read():
        with ReaderThrottle(busy) as turn:
            for item in turn.paced("ab"):
                done.append(item)
                status.heartbeat = time.monotonic()

    reader = threading.Thread(target=read)
    reader.start()
    assert asked.wait(60)
    assert done == ["a"]
    monitor.rest()
    reader.join()
    assert done == ["a", "b"]


def test_a_request_stops_waiting_for_a_service_that_never_rests(monkeypatch):
    monkeypatch.setattr(throttle, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(throttle, "SLICE_SECONDS", -1)
    looks = []
    with ReaderThrottle(lambda: looks.append(1) or True) as turn:
        assert list(turn.paced(range(100))) == list(range(100))
    assert len(looks) < 130


def test_a_client_that_does_not_read_its_answer_holds_nobody_up():
    with serve_http(HttpConfig(port=0), [watched(simulated_config(40), 3)[0]]) as url, socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        slow.connect(("127.0.0.1", urlsplit(url).port))
        slow.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        assert slow.recv(1) == b"H"
        assert not throttle._TURN.locked()
        with urlopen(f"{url}api/problems", timeout=60) as response:
            assert response.read() == b"[]\n"
