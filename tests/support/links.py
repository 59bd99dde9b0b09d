"""The daemon's link by itself, against a real broker."""

from contextlib import contextmanager

from tests.support.broker import wait_until
from windcast.config import Config
from windcast.mqtt.link import Link
from windcast.mqtt.outbox import Outgoing
from windcast.service.broker_checks import check_broker

FORECAST, STATUS, TELEMETRY = "windcast/f/forecast/K1/power", "windcast/f/status", "windcast/f/telemetry/K1"


def configured(port, sites=("K1",), inputs=(), **mqtt):
    tables = {"farm": {"name": "f", "step": "10min"}, "sites": [{"name": site, "capacity": 2000} for site in sites]}
    return Config.model_validate({**tables, "inputs": inputs, "mqtt": {"port": port, **mqtt}})


@contextmanager
def linked(config, earlier=(), filters=("windcast/f/telemetry/+",)):
    link = Link(config, list(filters))
    link.start()
    link.remember(earlier)
    try:
        until(link, lambda: link.online)
        yield link
    finally:
        link.close(1)


def until(link, condition):
    return wait_until(lambda: link.poll(0.01) or condition(), 30, lambda: link.troubles())


def deliver(link, *messages):
    """Send (topic, payload) pairs, and return whether each was confirmed."""
    receipts = {}
    link.send(link.online, [Outgoing(*message, True, token) for token, message in enumerate(messages)])
    until(link, lambda: receipts.update(link.take_receipts()) or len(receipts) == len(messages))
    return [receipts[token] for token in range(len(messages))]


def troubles(link):
    return " ".join(text for _, _, text in link.troubles())


def failures(config):
    return " ".join(text for verdict, text in check_broker(config) if verdict == "FAIL")
