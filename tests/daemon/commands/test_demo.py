import json
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

import jsonschema
import numpy as np
import pytest

from tests.support.broker import Peer, is_listening, wait_until
from tests.support.demo import running_demo
from windcast.core.errors import WindcastError
from windcast.demo.gateway import SEED
from windcast.demo.incidents import INCIDENTS, planned_outages
from windcast.demo.run import choose_port
from windcast.simulation import simulated_config
from windcast.simulation.farm import simulate_blocks

ROOT = Path(__file__).parents[3]


def assert_ends_cleanly(demo, folder):
    assert demo.process.wait(120) == 0
    assert not list((folder / "tmp").iterdir())
    assert not is_listening(demo.mqtt_port)
    assert not is_listening(urlsplit(demo.url).port)
    # On a busy machine the broker complains of its own slowness.
    log = re.sub(r".*embedded broker: .*(processing time|took too long).*", "", (folder / "stderr").read_text())
    assert not any(word in log for word in ("WARNING", "ERROR", "Traceback")), log


@pytest.mark.system
def test_forecasts_reach_a_pipe_the_page_and_the_example_subscriber(tmp_path):
    with running_demo(tmp_path) as demo:
        assert "forecast in 1 h" in demo.process.stdout.readline()
        with urlopen(demo.url, timeout=60) as page:
            assert b"Farm total" in page.read()
        with Peer(demo.mqtt_port, "windcast/simulated/forecast/T1/power") as peer:
            forecast = wait_until(peer.payloads)[0]
        jsonschema.validate(forecast, json.loads((ROOT / "docs/schemas/forecast.json").read_text()))
        example = [sys.executable, ROOT / "examples/subscribe.py", str(demo.mqtt_port)]
        with subprocess.Popen(example, stdout=subprocess.PIPE, text=True) as subscriber:
            line = subscriber.stdout.readline()
            subscriber.terminate()
        assert line.startswith("simulated 2024-03-")
        assert " kW {'50': [" in line
        demo.process.send_signal(signal.SIGINT)
        assert_ends_cleanly(demo, tmp_path)


@pytest.mark.system
def test_it_stops_by_itself(tmp_path):
    with running_demo(tmp_path, "--seconds=1") as demo:
        assert "forecast in 1 h" in demo.process.stdout.read()
        assert_ends_cleanly(demo, tmp_path)


@pytest.mark.system
def test_it_says_that_it_compiles_and_can_be_stopped_meanwhile(tmp_path):
    with running_demo(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "empty")) as demo:
        wait_until(lambda: "kernels to compile" in (tmp_path / "stderr").read_text())
        demo.process.terminate()
        assert_ends_cleanly(demo, tmp_path)


def test_a_taken_port_gives_way_to_a_free_one_unless_it_was_asked_for():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert choose_port(None, port, "--http-port") not in (0, port)
        with pytest.raises(WindcastError, match=f"--http-port {port}: Address already in use"):
            choose_port(port, 0, "--http-port")
    assert choose_port(None, port, "--http-port") == port


def test_the_demo_soon_has_a_planned_stop_an_unreported_one_and_a_storm():
    blocks = list(simulate_blocks(simulated_config(), 9 * 144, SEED, every=600, incidents=INCIDENTS))
    times = np.concatenate([block.stamps for block in blocks])
    stands = np.concatenate([(block.output.power == 0) & (block.air.speed > 5) for block in blocks])
    plan, (_, stop, storm) = next(planned_outages()), INCIDENTS
    assert stands[(plan.start <= times) & (times < plan.end), 2].mean() > 0.8
    assert stands[(stop.start <= times) & (times < stop.start + stop.seconds), stop.site].mean() > 0.8
    assert stands[times == storm.start + storm.seconds / 2].all()
