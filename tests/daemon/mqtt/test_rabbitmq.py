"""RabbitMQ takes a dot for a slash, and gives no retained message to a wildcard."""

import pytest

from tests.support.broker import Peer
from tests.support.links import configured, linked, until
from tests.support.rabbitmq import rabbitmq
from windcast.inputs.messages import Decoder
from windcast.service.broker_checks import check_broker

pytestmark = pytest.mark.system
INPUTS = [{"topic": "gateway/{site}/data", "format": "json"}, {"topic": "spBv1.0/G/#", "format": "sparkplug"}]


def test_dotted_names_retained_plans_and_check(tmp_path):
    retained = [("windcast/f/plan/WEA.01", b"1"), ("windcast/f/weather/T 2", b"2")]
    topics = ["windcast/f/telemetry/WEA.01", "gateway/WEA.01/data", "spBv1.0/G/DDATA/E/WEA.01"]
    live = [(topic, b"3") for topic in topics]
    with rabbitmq(tmp_path) as port, Peer(port) as peer:
        config = configured(port, ["WEA.01", "T 2"], INPUTS)
        peer.send(retained, retain=True)
        with linked(config, filters=Decoder(config).subscriptions) as link:
            until(link, lambda: len(link.inbox) == 2)
            peer.send(live)
            until(link, lambda: len(link.inbox) == 5)
            assert {link.inbox.take()[:2] for _ in range(5)} == {*retained, *live}
            for _ in range(2):
                others = [finding for finding in check_broker(config) if finding.verdict != "ok"]
                assert "FAIL" not in dict(others)
                assert "get WEA.01 as WEA/01" in others[-2].text
                assert "no retained message to a filter with + or #" in others[-1].text
