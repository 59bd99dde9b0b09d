import time

from tests.support.broker import Peer, embedded, free_port, wait_until
from tests.support.daemon import messages_of
from tests.support.open_meteo import weather_config
from windcast.core.records import Reading
from windcast.service.ingest import Ingest
from windcast.service.service import Service


def test_fetched_weather_reaches_the_forecasts(server, tmp_path, monkeypatch):
    taken, take = [], Ingest.weather
    monkeypatch.setattr(Ingest, "weather", lambda *arguments: taken.append(take(*arguments)) or taken[-1])
    with embedded(tmp_path / "broker") as port, Peer(port, "windcast/moor/forecast/total/power") as peer:
        config = weather_config(
            server.entry(),
            farm={"name": "moor", "step": "1h", "clock": "event", "sampling": "interval"},
            mqtt={"port": port},
            http={"port": free_port()},
            state={"dir": tmp_path / "state"},
        )
        with Service(config) as service:
            wait_until(lambda: service.status.connected and taken)
            start = time.time() // 3600 * 3600
            peer.send(messages_of(config, [Reading(start, site, {"power": 900}) for site in config.site_names]))
            assert wait_until(peer.payloads)[0]["weather"] == "ok"
            assert list(wait_until(lambda: service.status.weather_reach)) == ["ecmwf_ifs025"]
