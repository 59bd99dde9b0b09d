"""Real workers, services and a broker in one process, behind the supervisor and its routes."""

import json
import pickle
from concurrent.futures import Future
from contextlib import ExitStack, closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.broker import Peer, embedded, wait_until
from tests.support.daemon import messages_of
from tests.support.fleet import write_fleet
from windcast.fleet import keeper, routes, supervisor
from windcast.fleet.routes import FleetRoutes
from windcast.fleet.run import prepare
from windcast.fleet.supervisor import Supervisor
from windcast.fleet.worker import Worker
from windcast.service.loop import Loop
from windcast.store.folder import in_use, locked


def as_sent(value):
    """Ray copies arguments and results in this way."""
    return pickle.loads(pickle.dumps(value))


class InProcess:
    def __init__(self):
        self.worker, self.reachable = Worker(), True

    def call(self, method, *arguments):
        future = Future()
        if self.reachable:
            future.set_result(as_sent(getattr(self.worker, method)(*as_sent(arguments))))
        return future

    def kill(self):
        self.worker.close()


class Rig:
    def __init__(self, folder, farms_per_worker):
        self.supervisor = Supervisor(InProcess, farms_per_worker)
        self.supervisor.place(prepare(folder, [], local=True).members)
        self.routes = FleetRoutes(self.supervisor)

    def close(self):
        self.supervisor.close()

    def get(self, path, **query):
        self.supervisor.turn()
        response = self.routes.table()[path](query)
        return response.status, response.body.decode()

    def wait_ready(self):
        wait_until(lambda: self.get("/readyz") == (200, "ok\n"), what=lambda: self.get("/readyz"))

    def samples(self, name, **query):
        families = list(text_string_to_metric_families(self.get("/metrics", **query)[1]))
        assert len({family.name for family in families}) == len(families)
        return {one.labels.get("farm"): one.value for family in families for one in family.samples if one.name == name}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with embedded(tmp_path_factory.mktemp("broker")) as port:
        yield port


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(supervisor, "POLL_SECONDS", 0)
    monkeypatch.setattr(keeper, "FIRST_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(routes, "ANSWER_SECONDS", 0.01)


def test_one_address_shows_the_farms_of_all_workers(tmp_path, port):
    farms = write_fleet(tmp_path, 3, port=port)
    with closing(Rig(tmp_path, 2)) as rig, Peer(port) as gateway:
        assert (rig.get("/readyz")[0], rig.get("/healthz")[0], rig.get("/")[0]) == (503, 200, 200)
        rig.wait_ready()
        gateway.send(messages_of(farms[1].config, farms[1].readings))
        wait_until(lambda: rig.samples("windcast_origin_timestamp_seconds") == {"f01": farms[1].readings[-1].time})
        assert "Farm total" in rig.get("/", farm="f01")[1]
        assert rig.get("/", farm="nobody")[0] == 404
        assert {one["farm"] for one in json.loads(rig.get("/api/forecasts", farm="f01")[1])} == {"f01"}
        assert json.loads(rig.get("/api/history", farm="f01")[1])[-1]["actual"] > 0
        assert rig.get("/api/problems")[0] == rig.get("/api/history", farm="f01", horizon="x")[0] == 400
        assert [farm["worker"] for farm in json.loads(rig.get("/farms")[1])["farms"]] == [1, 2, 1]

        shards = [rig.samples("windcast_ready", shard=f"{number}/4") for number in (1, 2, 3, 4)]
        assert sorted(name for shard in shards for name in shard) == ["f00", "f01", "f02"]
        assert max(map(len, shards)) < 3
        assert [rig.samples("windcast_fleet_workers", shard=shard) for shard in ("1/2", "2/2")] == [{None: 2}, {}]
        assert {rig.get("/metrics", shard=shard)[0] for shard in ("0/2", "3/2", "1", "1/0", "²/2")} == {400}

        rig.supervisor.placements["f01"].remote.reachable = False
        assert rig.samples("windcast_fleet_farm_up") == {"f00": 1, "f01": 0, "f02": 1}
        assert rig.samples("windcast_ready").keys() == {"f00", "f02"}
        assert "its worker does not answer" in rig.get("/", farm="f01")[1]
        assert rig.get("/api/forecasts", farm="f01")[0] == 503
        rig.supervisor.placements["f01"].remote.reachable = True
    assert not any(in_use(farm.config.state) for farm in farms)


def test_farms_that_fail_come_back_and_disturb_no_other(tmp_path, port, monkeypatch):
    _, held, unmounted, _ = write_fleet(tmp_path, 4, port=port)
    run, failing = Loop.round, {"f03"}

    def run_or_fail(loop):
        if loop._config.farm.name in failing:
            raise ZeroDivisionError
        return run(loop)

    monkeypatch.setattr(Loop, "round", run_or_fail)
    with closing(Rig(tmp_path, 4)) as rig, ExitStack() as stack:
        stack.enter_context(locked(held.config.state))
        unmounted.config.state.dir.rmdir()
        causes = "in use by another windcast", "f02: this node has no state folder", "ZeroDivisionError"
        wait_until(lambda: all(cause in rig.get("/readyz")[1] for cause in causes), what=lambda: rig.get("/readyz"))
        assert not unmounted.config.state.dir.exists()
        stack.close()
        unmounted.config.state.dir.mkdir()
        failing.clear()
        rig.wait_ready()
        assert (rig.samples("windcast_broker_connects_total")["f00"], rig.supervisor.restarts) == (1, 0)


def test_only_a_farm_whose_config_changed_is_restarted(tmp_path, port):
    same, changed, removed = (farm.config for farm in write_fleet(tmp_path, 3, port=port))
    prepare(tmp_path, [], local=True)
    with closing(Worker()) as worker:
        worker.assign([same, changed, removed])
        started = {name: wait_until(lambda name=name: worker.snapshot(name)).started for name in ("f00", "f01", "f02")}
        farm = changed.farm.model_copy(update={"horizons": (4,)})
        report = worker.assign(as_sent([same, changed.model_copy(update={"farm": farm})]))
        assert report.conditions.keys() == {"f00", "f01"}
        assert wait_until(lambda: worker.snapshot("f01")).farm.horizons == (4,)
        assert worker.snapshot("f00").started == started["f00"]
        wait_until(lambda: not in_use(removed.state))
