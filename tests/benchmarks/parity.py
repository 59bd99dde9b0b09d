"""Whether the daemon, fed a case through Mosquitto by `windcast replay`, publishes what `windcast backtest` writes.

python -m tests.benchmarks.parity CASE_FOLDER [--steps 600]
"""

import argparse
import gzip
import os
import sys
import tempfile
from pathlib import Path

from tests.support.broker import Mosquitto, Peer, free_port, wait_until
from tests.support.daemon import Daemon, rows_of_file, rows_of_payloads, windcast


def first_steps(source, steps):
    with gzip.open(source, "rt") as file:
        header, *lines = file
    times = set(sorted({line.partition(",")[0] for line in lines})[:steps])
    return header + "".join(line for line in lines if line.partition(",")[0] in times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    parser.add_argument("--steps", type=int, default=600)
    options = parser.parse_args()
    weather = [word for path in options.case.glob("weather.csv.gz") for word in ("--weather", path)]
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch, "broker")) as broker:
        config, telemetry, forecasts = (Path(scratch, name) for name in ("farm.toml", "telemetry.csv", "forecasts.csv"))
        config.write_text((options.case / "farm.toml").read_text())
        telemetry.write_text(first_steps(options.case / "telemetry.csv.gz", options.steps))
        http_port = free_port()
        keys = {
            "FARM__CLOCK": "event",
            "FARM__SAMPLING": "interval",
            "MQTT__PORT": broker.port,
            "HTTP__PORT": http_port,
        }
        os.environ.update({f"WINDCAST_{key}": str(value) for key, value in keys.items()})
        windcast("backtest", config, telemetry, *weather, "--forecasts", forecasts, check=True)
        expected = rows_of_file(forecasts)
        last = f'"origin":"{max(expected)[0]}"'.encode()
        with (
            Peer(broker.port, "windcast/+/forecast/#", "windcast/+/status") as peer,
            Daemon(config, http_port) as daemon,
        ):
            daemon.wait_ready()
            windcast("replay", config, telemetry, *weather, check=True)
            daemon.wait(lambda: peer.messages and last in peer.messages[-1][1])
            daemon.process.terminate()
            wait_until(lambda: b"offline" in peer.messages[-1][1])
    published = rows_of_payloads(peer.payloads("/forecast/"))
    different = sum(published.get(key) != row for key, row in expected.items())
    print(
        f"{len({key[0] for key in expected})} origins, {len(expected):,} forecasts: {different} differ or are missing"
    )
    sys.exit(1 if different else 0)


if __name__ == "__main__":
    main()
