"""The deployment files, checked as far as they can be without a container engine, Grafana or a cluster."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support.broker import USERS, Mosquitto, Peer, password_of, wait_until
from tests.support.monitors import named_config, watched
from windcast.config import load_config
from windcast.web.metrics import farm_families

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
ALERTS = (DEPLOY / "prometheus/alerts.yml").read_text()
DOCKERFILE = (DEPLOY / "container/Dockerfile").read_text()
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def run(*command, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(command, env={**os.environ, "PATH": path, **variables}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_dashboards_are_current():
    built = runpy.run_path(str(DEPLOY / "grafana/build.py"))["DASHBOARDS"]
    stored = {path.stem: json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").iterdir()}
    assert stored == built, "run: python deploy/grafana/build.py"


def test_every_bar_gauge_has_a_minimum():
    dashboards = (json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").iterdir())
    gauges = [panel for dashboard in dashboards for panel in dashboard["panels"] if panel["type"] == "bargauge"]
    assert gauges
    assert all(gauge["fieldConfig"]["defaults"]["min"] <= 0 for gauge in gauges)


def test_alerts_and_dashboards_use_only_metrics_that_are_served():
    families = farm_families(watched(named_config("T1"))[0].snapshot())
    endings = {"counter": "_total", "histogram": "_bucket"}
    queries = ALERTS + "".join(path.read_text() for path in (DEPLOY / "grafana/dashboards").iterdir())
    assert set(re.findall(r"windcast_\w+", queries)) <= {one.name + endings.get(one.type, "") for one in families}


def test_every_alert_has_an_action_a_test_and_a_line_in_the_manual():
    tests, manual = (DEPLOY / "prometheus/alerts.test.yml").read_text(), (ROOT / "docs/operating.md").read_text()
    for rule in (rule for group in yaml.safe_load(ALERTS)["groups"] for rule in group["rules"]):
        assert rule["annotations"]["action"]
        assert f'alertname="{rule["alert"]}"' in tests
        assert f"`{rule['alert']}`" in manual


def test_the_containers_variables_are_config_keys(monkeypatch):
    image = dict(re.findall(r"(WINDCAST_\w+)=(\S+)", DOCKERFILE))
    for name, value in (image | SERVICES["windcast"]["environment"]).items():
        monkeypatch.setenv(name, value)
    config = load_config(DEPLOY / "farm.toml")
    assert config.mqtt.host in SERVICES
    assert f"user {config.mqtt.username}\n" in (DEPLOY / "mosquitto/acl").read_text()
    assert f"state:{config.state.dir}" in SERVICES["windcast"]["volumes"]
    assert f'"windcast:{config.http.port}"' in (DEPLOY / "prometheus/prometheus.yml").read_text()


def test_what_is_mounted_or_copied_exists():
    for service in SERVICES.values():
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service["volumes"] if volume.startswith("."))
    context = (DEPLOY / "container/Dockerfile.dockerignore").read_text().split()
    for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.MULTILINE):
        for source in line.split()[:-1]:
            assert (ROOT / source).exists()
            assert f"!{source}" in context


@pytest.mark.system
@pytest.mark.parametrize(
    ("checker", "file"),
    [
        ("promtool check config", "prometheus/prometheus.yml"),
        ("promtool check rules", "prometheus/alerts.yml"),
        ("promtool test rules", "prometheus/alerts.test.yml"),
        ("hadolint", "container/Dockerfile"),
        ("check-jsonschema --builtin-schema vendor.compose-spec", "compose.yaml"),
        ("kubernetes-validate --strict", "kubernetes/windcast.yaml"),
    ],
)
def test_each_file_passes_its_checker(checker, file):
    run(*checker.split(), DEPLOY / file)


@pytest.mark.system
def test_the_unit_is_valid_and_hardened(tmp_path):
    # systemd-analyze wants the command to exist, so the unit is checked with this environment's.
    unit = tmp_path / "windcast.service"
    text = (DEPLOY / "systemd/windcast.service").read_text()
    unit.write_text(text.replace("/opt/windcast/bin", str(Path(sys.executable).parent)))
    assert unit.name not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@pytest.mark.system
def test_the_generated_passwords_and_the_acl_keep_the_roles_apart(tmp_path):
    variables = ("DAEMON_PASSWORD", "GATEWAY_PASSWORD", "CONSUMER_PASSWORD")
    passwords = tmp_path / "generated"
    run(
        "sh", DEPLOY / "mosquitto/passwords.sh", passwords, **dict(zip(variables, map(password_of, USERS), strict=True))
    )
    ends = ("telemetry/T1", "plan/T1", "forecast/T1/power", "schedule/intraday/total", "problems", "status")
    telemetry, plan, *outputs, status = topics = [f"windcast/f/{end}" for end in ends]

    def peer(user):
        return Peer(broker.port, "windcast/#", username=user, password=password_of(user))

    with (
        Mosquitto(tmp_path, secured=True, password_file=passwords) as broker,
        peer("windcast") as daemon,
        peer("gateway") as gateway,
        peer("consumer") as consumer,
    ):
        for name, sender in (("consumer", consumer), ("gateway", gateway), ("daemon", daemon)):
            sender.send((topic, name) for topic in topics)
        wait_until(lambda: all((status, b"daemon") in one.messages for one in (daemon, gateway, consumer)))
    assert consumer.messages == [(plan, b"gateway"), *((topic, b"daemon") for topic in (plan, *outputs, status))]
    assert gateway.messages == [(status, b"daemon")]
    assert daemon.messages == [(telemetry, b"gateway"), *consumer.messages]


@pytest.mark.system
def test_the_entrypoint_hands_numba_a_copy_of_the_kernels(tmp_path):
    entrypoint = shutil.copy(DEPLOY / "container/entrypoint.sh", tmp_path)
    (tmp_path / "kernels/module").mkdir(parents=True)
    (tmp_path / "kernels/module/kernel.nbi").touch()
    assert "windcast status" in run("sh", entrypoint, "schema", "status", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert (tmp_path / "cache/module/kernel.nbi").exists()


@pytest.mark.system
def test_the_unit_gets_over_bytecode_that_was_cut_short(tmp_path):
    unit = (DEPLOY / "systemd/windcast.service").read_text()
    (before,) = re.findall(r"^ExecStartPre=-(.*)", unit, re.MULTILINE)
    before = before.replace("/opt/windcast/bin", str(Path(sys.executable).parent))
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(tmp_path / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}

    def starts():
        command = [sys.executable, "-m", "windcast", "--version"]
        return subprocess.run(command, env=environment, capture_output=True).returncode == 0

    assert starts()
    (bytecode,) = tmp_path.rglob("windcast/cli.*.pyc")
    os.truncate(bytecode, 100)
    assert not starts()
    subprocess.run(before.replace("/var/cache/windcast", str(tmp_path)), shell=True, env=environment, check=True)
    assert starts()
