"""A real Prometheus, with the shipped config, scrapes the demo."""

import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from string import Template
from urllib.parse import urlencode, urlsplit
from urllib.request import urlopen

import pytest
import yaml

from tests.support.broker import free_port, wait_until
from tests.support.demo import running_demo

pytestmark = pytest.mark.system

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARDS = sorted((DEPLOY / "grafana/dashboards").iterdir())


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with running_demo(tmp_path_factory.mktemp("demo")) as demo:
        assert demo.process.stdout.readline()
        yield demo


@pytest.fixture(scope="module")
def ask(demo, tmp_path_factory):
    """A function that calls Prometheus's API."""
    folder, address = tmp_path_factory.mktemp("prometheus"), f"127.0.0.1:{free_port()}"
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = dict.fromkeys(config["global"], "1s")
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [urlsplit(demo.url).netloc]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))

    def ask(path, **parameters):
        with urlopen(f"http://{address}/api/v1/{path}?{urlencode(parameters)}", timeout=60) as response:
            return json.load(response)["data"]

    command = [
        "prometheus",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={address}",
    ]
    log = folder / "log"
    with log.open("w") as stderr, subprocess.Popen(command, cwd=folder, stderr=stderr) as process:
        try:
            wait_until(lambda: "Server is ready" in log.read_text(), what=log.read_text)
            wait_until(lambda: ask("query", query="windcast_skill_ratio")["result"])
            yield ask
        finally:
            process.terminate()


def test_promtool_accepts_a_live_scrape(demo, ask):
    with urlopen(f"{demo.url}metrics", timeout=60) as response:
        scrape = response.read()
    assert b"\nwindcast_skill_ratio{" in scrape
    subprocess.run(["promtool", "check", "metrics"], input=scrape, check=True)


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_every_dashboard_query_returns_data(ask, path):
    dashboard, chosen = json.loads(path.read_text()), {}
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            match = {"match[]": Template(selector).substitute(chosen)}
            offered = wait_until(lambda label=label, match=match: ask(f"label/{label}/values", **match))
            chosen[variable["name"]] = variable.get("current", {}).get("value", offered[0])
            assert chosen[variable["name"]] in offered

    def returns_data(target):
        series = ask("query", query=Template(target["expr"]).substitute(chosen))["result"]
        if "provider" in target["expr"]:  # The simulated weather has no forecast of power.
            return series == []
        if "cost{" in target["expr"] and not series:  # The demo need not have costs. The names are checked elsewhere.
            return True
        in_legend = set(re.findall(r"{{(\w+)}}", target["legendFormat"]))
        return any(math.isfinite(float(one["value"][1])) and in_legend <= one["metric"].keys() for one in series)

    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        wait_until(lambda target=target: returns_data(target), what=target["expr"])


def test_every_alert_evaluates_and_none_is_critical_on_a_healthy_farm(ask):
    def rules():
        return [rule for group in ask("rules")["groups"] for rule in group["rules"]]

    wait_until(lambda: {rule["health"] for rule in rules()} == {"ok"}, what=rules)
    # One slow scrape makes WindcastDown pending for a moment.
    wait_until(
        lambda: {one["state"] for one in rules() if one["labels"]["severity"] == "critical"} == {"inactive"}, what=rules
    )


def test_the_images_health_check_tells_a_live_daemon_from_none(demo):
    command = json.loads(re.search(r"HEALTHCHECK.*\n *CMD (.*)", (DEPLOY / "container/Dockerfile").read_text())[1])
    for port, exit_code in ((urlsplit(demo.url).port, 0), (free_port(), 1)):
        environment = {**os.environ, "WINDCAST_HTTP__PORT": str(port)}
        assert subprocess.run([sys.executable, *command[1:]], env=environment).returncode == exit_code
