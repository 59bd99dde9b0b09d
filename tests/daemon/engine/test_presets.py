"""The papers' presets in the config, and the deep experts in the daemon."""

import math
import subprocess
import sys
import time
from typing import get_args

import numpy as np
import pytest

from tests.support.broker import Peer, embedded, wait_until
from tests.support.daemon import Daemon, messages_of, rows_of_file, rows_of_payloads, sections, windcast
from tests.support.farms import _write_csv, write_farm
from tests.support.fits import is_worker, workers_of
from windcast.config import load_config
from windcast.config.model import EXPERT_NAMES, ModelConfig
from windcast.core.errors import InputError
from windcast.core.times import iso_time
from windcast.service.backtest import run_backtest
from windcast.service.service import Service
from windcast.store.snapshots import Snapshots
from windcast_online import Forecaster, Settings
from windcast_online.core.presets import PRESETS
from windcast_online.farm.registry import EXPERTS
from windcast_online.papers.batch import worker as workers
from windcast_online.papers.experts import PAPER_EXPERTS


def config_with(folder, model):
    path = folder / "farm.toml"
    path.write_text(f'[farm]\nname = "x"\nstep = "1h"\n[[sites]]\nname = "a"\n[model]\n{model}\n')
    return load_config(path)


def test_the_config_offers_every_expert_and_preset():
    assert set(EXPERT_NAMES) == set(EXPERTS | PAPER_EXPERTS)
    assert set(get_args(ModelConfig.model_fields["preset"].annotation)) == set(PRESETS)


def test_a_key_beside_a_preset_overrides_it(tmp_path, monkeypatch):
    monkeypatch.setenv("WINDCAST_MODEL__PRESET", "alhajj")
    model = config_with(tmp_path, "shifts = false").model
    assert (model.experts, model.shifts, model.error_density) == (("alhajj",), False, "gaussian")
    assert Settings(**model.model_dump(exclude={"preset"})) == Settings.preset("alhajj", shifts=False)


@pytest.mark.parametrize("model", ['preset = "lw"', "preset = [1]", "qin_networks = []", "retrain_days = 0"])
def test_a_wrong_value_is_named(tmp_path, model):
    with pytest.raises(InputError, match=f"model.{model.split()[0]}: "):
        config_with(tmp_path, model)


@pytest.mark.parametrize("model", ['preset = "qin"', 'experts = ["ridge", "zhou"]'])
def test_without_pytorch_the_error_names_the_extra(tmp_path, monkeypatch, model):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"pip install 'windcast\[deep\]'"):
        config_with(tmp_path, model)
    with pytest.raises(ImportError, match=r"windcast\[deep\]"):
        Forecaster(["a"], step_seconds=600, settings=Settings.preset("zhou"))


@pytest.mark.system
def test_only_the_worker_imports_pytorch(tmp_path):
    farm = write_farm(tmp_path, 260, extra='[model]\npreset = "zhou"\nzhou_clusters = 2\n')
    command = [sys.executable, "-X", "importtime", "-m", "windcast", "backtest", farm.config_path, farm.telemetry_path]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "deep.layers" in imports and "torch" not in imports and "worker failed" not in imports


def swinging_farm(folder, steps, extra):
    """Its power is a wave, so that each fit is sure to improve on the last."""
    farm = write_farm(folder, steps, dropouts=False, extra=extra)
    for reading in farm.readings:
        reading.values["power"] = round(1000 + 700 * math.sin(reading.time / 1800), 1)
    _write_csv(farm.telemetry_path, ["time"], farm.readings)
    return farm


def network_weights(config):
    snapshots = Snapshots(config.state.dir)
    with snapshots.opened(snapshots.positions()[0]) as snapshot:
        arrays = dict(snapshot.arrays)
    return np.concatenate([array.ravel() for name, array in sorted(arrays.items()) if ".weights.simo." in name])


@pytest.fixture
def port(tmp_path):
    with embedded(tmp_path / "broker") as port:
        yield port


def test_a_backlog_that_waits_for_a_fit_is_no_stall_and_can_be_stopped(tmp_path, port, monkeypatch):
    monkeypatch.setattr(workers, "_COMMAND", [sys.executable, "-c", "import time; time.sleep(900)"])
    waiting, result = [], workers.FitWorker.result
    monkeypatch.setattr(workers.FitWorker, "result", lambda worker: waiting.append(worker) or result(worker))
    farm = write_farm(tmp_path, 240, 1, dropouts=False, extra=sections(port) + '[model]\npreset = "lv"\n')
    with Peer(port, "windcast/+/status") as peer, Service(farm.config) as service:
        wait_until(lambda: peer.payloads("status"))
        peer.send(messages_of(farm.config, farm.readings))
        wait_until(lambda: waiting, 240)
        since = time.monotonic()
        wait_until(lambda: service.status.heartbeat > since)
    assert service.failure is None and waiting[0].key is None


@pytest.mark.system
def test_a_trained_daemon_killed_while_retraining_publishes_what_a_backtest_does(tmp_path, port):
    """The fits are cut at steps 199 and 343, and take effect at 235 and 379."""
    extra = sections(port) + '[model]\npreset = "qin"\nqin_networks = ["simo"]\nretrain_days = 1\n'
    farm, start = (swinging_farm(tmp_path / str(steps), steps, extra) for steps in (400, 250))
    run_backtest(farm.config, [farm.telemetry_path], [farm.weather_path], forecasts=tmp_path / "backtest.csv")
    trained = windcast("train", farm.config_path, start.telemetry_path, "--weather", farm.weather_path)
    assert trained.returncode == 0, trained.stderr
    first_weights = network_weights(farm.config)

    def feed(first, last):
        readings = farm.readings[3 * first : 3 * last]
        peer.send(messages_of(farm.config, readings))
        origin = iso_time(readings[-1].time)
        daemon.wait(lambda: sum(one["origin"] == origin for one in peer.payloads("/forecast/")) >= 4)

    with (
        Peer(port, "windcast/+/forecast/#", session="consumer") as peer,
        Daemon(farm.config_path, farm.config.http.port) as daemon,
    ):
        daemon.wait_ready()
        feed(250, 346)
        (worker,) = daemon.wait(lambda: workers_of(daemon.process.pid))
        daemon.kill()
        wait_until(lambda: not is_worker(worker))
        daemon.start()
        daemon.wait_ready()
        feed(346, 400)
        (worker,) = workers_of(daemon.process.pid)
        daemon.stop()
        assert not is_worker(worker)
        published = rows_of_payloads(peer.payloads("/forecast/"))

    since = iso_time(farm.readings[3 * 250].time)
    expected = {key: row for key, row in rows_of_file(tmp_path / "backtest.csv").items() if key[0] >= since}
    assert len({key[0] for key in expected}) == 150
    assert {key: published.get(key) for key in expected} == expected
    assert not np.array_equal(network_weights(farm.config), first_weights)
    assert "relearning" not in daemon.log
