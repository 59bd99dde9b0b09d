"""The daemon on a simulated farm of 134 turbines, beside a bare paho client on the same Mosquitto. Needs Linux.

    python -m tests.benchmarks.ingest [rate] [latency] [load]

rate     Both drain the same queued messages, in turns. The daemon also decodes, journals and syncs them, and has
         two weather sources and a day-ahead schedule.
latency  A step's last record is sent, and a subscriber waits for its last forecast. The bare client, given the same
         message, only publishes as many ready-made ones of the same size.
load     `windcast run` with a trained state, two weather sources, a day-ahead schedule and a message a second from each
         turbine: CPU, memory, bytes written and start-up.
"""

import argparse
import json
import multiprocessing
import os
import random
import re
import statistics
import tempfile
import time
from itertools import groupby
from pathlib import Path

import numpy as np

from tests.support.broker import Mosquitto, Peer, wait_until
from tests.support.daemon import Daemon, messages_of, sections, windcast
from tests.support.farms import write_farm
from windcast.config import load_config
from windcast.config.mqtt import MqttConfig
from windcast.core.topics import Topics
from windcast.mqtt.client import make_client
from windcast.service.service import Service

SITES = 134
SOURCES = ("first", "second")
HISTORY = 300
FULL_MEMORY = 3200
"""Steps after which the short-range networks' memories are full."""
SPAWN = multiprocessing.get_context("spawn")


def trained_farm(folder, port, extra="", steps=HISTORY, **keys):
    farm = write_farm(folder, steps, SITES, dropouts=False, extra=sections(port) + extra, **keys)
    windcast("train", farm.config_path, farm.telemetry_path, "--weather", farm.weather_path, check=True)
    return farm


def day_ahead(gate):
    return f'[[schedules]]\nname = "day_ahead"\nperiod = "15min"\ngate = "{gate}"\n'


def sample(topics, site, moment, chance):
    values = {
        "power": chance.uniform(0, 3000),
        "wind_speed": chance.uniform(3, 14),
        "wind_direction": chance.uniform(0, 360),
    }
    body = {"time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment))}
    return topics.telemetry(site), json.dumps(body | {key: round(value, 2) for key, value in values.items()})


def timed(progress, total):
    """Messages a second and a CPU second, from the first tenth on, so that start-up is left out."""
    marks = []
    for goal in (total // 10, total):
        while progress() < goal:
            time.sleep(0.01)
        marks.append((progress(), time.perf_counter(), time.process_time()))
    count, wall, cpu = np.subtract(marks[1], marks[0])
    return count / wall, count / cpu


def drain_bare(port, total):
    received = []
    client = make_client(MqttConfig(port=port), "bare")
    client.manual_ack_set(False)
    client.on_message = lambda *_: received.append(None)
    client.loop_start()
    rates = timed(received.__len__, total)
    client.disconnect()
    client.loop_stop()
    return rates


def drain_daemon(config_path, total):
    with Service(load_config(config_path)) as service:
        return timed(lambda: service.status.received, total)


def rate(folder, broker, seconds=600, turns=3):
    farm = trained_farm(folder, broker.port, day_ahead("12:00"), sampling="instant")
    topics, chance, results = Topics("windcast", farm.config.farm.name), random.Random(0), []
    with (
        Daemon(farm.config_path, farm.config.http.port) as daemon,
        Peer(broker.port, f"{topics.root}/telemetry/+", session="bare"),
    ):
        daemon.wait_ready()
        daemon.stop()
    for turn in range(turns):
        start = farm.readings[-1].time + 900 + turn * seconds
        with Peer(broker.port) as gateway:
            gateway.send((topics.weather(None), weather_run(source, start, chance)) for source in SOURCES)
            gateway.send(
                sample(topics, site, start + at, chance) for at in range(seconds) for site in farm.config.site_names
            )
        with SPAWN.Pool(1, maxtasksperchild=1) as pool:
            bare = pool.apply(drain_bare, (broker.port, seconds * SITES))
            results.append((*bare, *pool.apply(drain_daemon, (farm.config_path, seconds * SITES))))
    bare_wall, bare_cpu, wall, cpu = map(statistics.median, zip(*results, strict=True))
    print(f"rate: {wall:,.0f} messages/s against {bare_wall:,.0f} bare, {wall / bare_wall:.0%} (target: 80% or more)")
    print(f"  per CPU second: {cpu:,.0f} against {bare_cpu:,.0f}, {cpu / bare_cpu:.0%}")


def answer_bare(port, payloads):
    client = make_client(MqttConfig(port=port))

    def answer(*_):
        for index, payload in enumerate(payloads):
            client.publish(f"bare/simulated/forecast/T{index}/power", payload, 1, retain=True)

    client.on_connect = lambda *_: client.subscribe("bare/trigger", 1)
    client.on_subscribe = lambda *_: client.publish("bare/simulated/forecast/ready", b"", 1)
    client.on_message = answer
    client.loop_forever()


def latency(folder, broker, trials=500):
    farm = trained_farm(folder / "start", broker.port)
    longer = write_farm(folder / "longer", HISTORY + trials + 1, SITES, dropouts=False)
    steps = [list(step) for _, step in groupby(longer.readings[len(farm.readings) :], lambda one: one.time)]
    client, heard = make_client(MqttConfig(port=broker.port)), []
    client.on_message = lambda _, __, message: heard.append(message.payload)
    client.reconnect()
    client.subscribe("+/simulated/forecast/#", 1)

    def listen(count=np.inf, seconds=120):
        deadline = time.perf_counter() + seconds
        while len(heard) < count and time.perf_counter() < deadline:
            client.loop(0.01)

    def round_trip(topic, payload):
        listen(seconds=0.05)
        heard.clear()
        started = time.perf_counter()
        client.publish(topic, payload, 1)
        listen(SITES + 1)
        assert len(heard) == SITES + 1
        return 1000 * (time.perf_counter() - started)

    def close(step):
        weather = [point for point in longer.weather if point.issued == step[0].time]
        *others, last = messages_of(farm.config, step, weather)
        for topic, payload in others:
            client.publish(topic, payload, 1)
        listen(seconds=0.05)
        return round_trip(*last), last[1]

    with Daemon(farm.config_path, farm.config.http.port) as daemon:
        daemon.wait_ready()
        _, trigger = close(steps[0])
        bare = SPAWN.Process(target=answer_bare, args=(broker.port, list(heard)), daemon=True)
        bare.start()
        listen(SITES + 2)
        times = [(close(step)[0], round_trip("bare/trigger", trigger)) for step in steps[1:]]
        bare.kill()
    for level, (ours, theirs) in zip((50, 99), np.percentile(times, (50, 99), axis=0), strict=True):
        target = " (target: at most 3)" * (level == 99)
        print(f"latency, p{level}: {ours:.1f} ms against {theirs:.1f} ms bare, {ours / theirs:.2f} times{target}")


def cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def bytes_written(pid):
    """What the process has sent towards the disk, in whole pages."""
    return int(re.search(r"^write_bytes: (\d+)", Path(f"/proc/{pid}/io").read_text(), re.MULTILINE)[1])


def megabytes(pid, field="VmHWM"):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def weather_run(source, now, chance):
    points = [
        {"time": now // 3600 * 3600 + 3600 * hour, "wind_speed": chance.uniform(5, 11), "wind_direction": 240}
        for hour in range(-2, 60)
    ]
    return json.dumps({"issued": now - 7200, "source": source, "points": points})


def load(folder, broker, seconds=1200):
    """Two whole steps in real time. The gate falls among them, if training takes under a quarter of an hour."""
    gate = time.strftime("%H:%M", time.gmtime(time.time() + 900))
    farm = trained_farm(folder, broker.port, day_ahead(gate), FULL_MEMORY, sampling="instant", clock="wall")
    topics, chance, sites = Topics("windcast", farm.config.farm.name), random.Random(0), farm.config.site_names
    daemon = Daemon(farm.config_path, farm.config.http.port)
    with Peer(broker.port, topics.forecast("total", "power")) as gateway, daemon:
        daemon.wait_ready()
        for source in SOURCES:
            gateway.send([(topics.weather(None), weather_run(source, time.time(), chance))])
        pid, began = daemon.process.pid, time.time()
        used, written = cpu_seconds(pid), bytes_written(pid)
        for index in range(seconds * SITES):
            time.sleep(max(0, began + index / SITES - time.time()))
            gateway.client.publish(*sample(topics, sites[index % SITES], time.time(), chance), 1)
            if index % (15 * SITES) == 0:
                daemon.get("/metrics")
        share = (cpu_seconds(pid) - used) / (time.time() - began)
        written = (bytes_written(pid) - written) / (time.time() - began) * 86400
        wait_until(lambda: len(gateway.messages) >= 2)
        peak, of_files, weather = megabytes(pid), megabytes(pid, "RssFile"), gateway.payloads()[-1].get("weather")
        daemon.kill()
        began = time.perf_counter()
        daemon.start()
        daemon.wait_ready()
        ready, used = time.perf_counter() - began, cpu_seconds(daemon.process.pid)
        peak = max(peak, megabytes(daemon.process.pid))
    snapshot = max(path.stat().st_size for path in farm.config.state.dir.glob("*.snapshot"))
    print(f"load: {share:.1%} of a core (target: under 25%), with /metrics scraped every 15 s; weather {weather}")
    print(f"memory: {peak:.0f} MB at its peak (target: under 400), of which {of_files:.0f} are mapped files")
    print(f"written: {written / 1e9:.1f} GB a day; a snapshot has {snapshot / 1e6:.0f} MB")
    print(f"ready after a kill: {ready:.1f} s, {used:.1f} s of CPU (target: within 5)")


def main():
    parts = {"rate": rate, "latency": latency, "load": load}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    names = parser.parse_args().parts or parts
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in names:
        with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
            parts[name](Path(folder) / "farm", broker)


if __name__ == "__main__":
    main()
