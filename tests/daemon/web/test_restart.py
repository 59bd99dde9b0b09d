"""What a real daemon shows before and after a kill -9."""

import json
import re
import time

import pytest

from tests.support.broker import Peer, embedded
from tests.support.daemon import Daemon, messages_of, sections
from tests.support.farms import write_farm

pytestmark = pytest.mark.system

STEPS = 320  # more than a snapshot's worth, and into the third day
SCHEDULE = '[[schedules]]\nname = "day_ahead"\ngate = "11:00"\n'
SCORES = (
    r"^windcast_(?:error|skill|lost|interval|scored|unscored|matured|provider|schedule|forecast\{|forecast_quantile).*$"
)
ROUTES = (
    "/api/forecasts",
    "/api/history?site=T1",
    "/api/scores",
    "/api/schedules/day_ahead",
    "/api/problems",
    "/api/losses",
)


def shown(daemon):
    """Everything but the ages, which go on growing."""
    page = daemon.get("/?range=3d")[1]
    panels = re.sub(r"\d+ (s|min)( \d+ s)? ago", "", page[page.index('<section id="verdict"') : page.index("<footer")])
    metrics = re.findall(SCORES, daemon.get("/metrics")[1], re.MULTILINE)
    return {"page": panels, "metrics": metrics} | {route: json.loads(daemon.get(route)[1]) for route in ROUTES}


def test_the_page_the_api_and_the_scores_are_as_before_without_a_new_step(tmp_path):
    with embedded(tmp_path / "broker") as port, Peer(port) as gateway:
        farm = write_farm(tmp_path, STEPS, dropouts=False, extra=sections(port) + SCHEDULE)
        with Daemon(farm.config_path, farm.config.http.port) as daemon:
            daemon.wait_ready()
            gateway.send(messages_of(farm.config, farm.readings, farm.weather))
            first_horizon = "/api/scores?horizon=1"
            daemon.wait(lambda: sum(day["pairs"] for day in json.loads(daemon.get(first_horizon)[1])) == STEPS - 1)
            daemon.wait(lambda: shown(daemon) == (time.sleep(3) or shown(daemon)))  # Some parts lag a second.
            before = shown(daemon)
            daemon.kill()
            daemon.start()
            daemon.wait_ready()
            after = shown(daemon)
    assert "Skill by day" in before["page"]
    assert any(line.startswith("windcast_schedule_rmse") for line in before["metrics"])
    assert len(before["metrics"]) > 100
    assert len(before["/api/forecasts"]) == len(farm.config.sites) + 1
    for name in before:
        assert after[name] == before[name], name
