"""A loopback server that answers as Open-Meteo documents it: forecasts, single runs, previous runs and meta.json.

Every value tells which run it is from: at 100 m the speed is `speed_of(run)`, so a test can see any hindsight.
"""

import json
import math
import re
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from windcast.config import Config

HOUR, CYCLE, DAY = 3600, 21600, 86400
DELAY = 7 * HOUR
# A model's data set in meta.json, its heights, and the northernmost latitude that it covers.
MODELS = {
    "ecmwf_ifs025": ("ecmwf_ifs025", (10, 100), 90),
    "icon_seamless": ("dwd_icon", (10, 80, 120, 180), 90),
    "ecmwf_ifs": ("ecmwf_ifs", (10, 100, 200), 90),
    "dwd_icon_seamless": ("dwd_icon", (10, 80, 120, 180), 90),
    "gfs_seamless": ("ncep_gfs025", (10, 80, 100), 90),
    "jma_gsm": (None, (10,), 90),
    "icon_d2": ("dwd_icon_d2", (10, 80, 120, 180), 58),
}


def speed_of(run):
    return 5 + run // CYCLE % 100 / 10


def weather_config(*entries, places=((54.5, 8.9), (54.504, 8.9)), **sections):
    sites = [
        {"name": f"T{number}", "capacity": 2000, "latitude": latitude, "longitude": longitude}
        for number, (latitude, longitude) in enumerate(places, start=1)
    ]
    farm = {"name": "moor", "step": "1h"}
    return Config.model_validate({"farm": farm, "sites": sites, "weather": entries, **sections})


def refusal(status, reason, **headers):
    return status, json.dumps({"error": True, "reason": reason}).encode(), headers


class OpenMeteoServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.latest = int(time.time() - DELAY) // CYCLE * CYCLE
        self.key = None
        self.has_single_run = lambda run: True
        self.previous_runs_from = 0
        self.edit = lambda name, time, value: value
        """Changes a variable's value for one hour; None removes it."""
        self.fails = lambda query: False
        self.requests = []
        """The query of each request for a forecast."""
        self.script = []
        """Answers to the next of those: (status, body, headers), None for the usual, or a function of the handler."""
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def entry(self, *models, **keys):
        return {"provider": "open-meteo", "url": self.url, "models": models or ["ecmwf_ifs025"], **keys}

    def meta(self, path):
        if path not in [f"/data/{data_set}/static/meta.json" for data_set, *_ in MODELS.values()]:
            return refusal(404, "Not Found")
        times = {"last_run_initialisation_time": self.latest, "last_run_availability_time": self.latest + DELAY}
        return 200, json.dumps({**times, "update_interval_seconds": CYCLE}).encode(), {}

    def forecast(self, query):
        if query.get("apikey") != self.key:
            return refusal(400, "The supplied API key is invalid.")
        if self.fails(query):
            return refusal(500, "Something went wrong")
        if query["models"] not in MODELS:
            return refusal(400, f"Cannot initialize MultiDomains from invalid String value {query['models']}")
        run = _seconds(query["run"]) if "run" in query else None
        if run is not None and (run % CYCLE or run > self.latest or not self.has_single_run(run)):
            return refusal(400, f"The requested model run is not available. Model: {query['models']}")
        if "start_date" in query:
            times = range(_seconds(query["start_date"]), _seconds(query["end_date"]) + DAY, HOUR)
        else:
            first = run or int(time.time()) // DAY * DAY
            times = range(first - int(query.get("past_days", 0)) * DAY, first + int(query["forecast_days"]) * DAY, HOUR)
        places = zip(query["latitude"].split(","), query["longitude"].split(","), strict=True)
        replies = [self._location(query, float(north), float(east), times, run) for north, east in places]
        body = json.dumps(replies if len(replies) > 1 else replies[0], separators=(",", ":"))
        return 200, body.replace("NaN", "nan").encode(), {}

    def _location(self, query, latitude, longitude, times, run):
        _, heights, north = MODELS[query["models"]]
        if latitude > north:
            return {"latitude": math.nan, "longitude": math.nan, "utc_offset_seconds": 0}
        unit, factor = ("m/s", 1) if query.get("wind_speed_unit") == "ms" else ("km/h", 3.6)
        unix = query.get("timeformat") == "unixtime"
        hourly = {"time": [at if unix else f"{datetime.fromtimestamp(at, UTC):%Y-%m-%dT%H:%M}" for at in times]}
        units = {"time": "unixtime" if unix else "iso8601"}
        for name in query["hourly"].split(","):
            variable, height, days = re.fullmatch(r"(\D+?)(?:_(\d+)m)?(?:_previous_day(\d))?", name).groups()
            runs = [(at - int(days) * DAY) // CYCLE * CYCLE if days else run or self.latest for at in times]
            if variable == "wind_speed" and int(height) == 100 and 120 in heights:  # The service derives it.
                units[name], values = unit, [round(factor * 1.2 * speed_of(each), 2) for each in runs]
            elif variable.startswith("wind") and int(height) not in heights:
                units[name], values = "undefined", [None] * len(times)
            elif variable == "wind_speed":
                profile = factor * math.log(int(height) / 0.1) / math.log(100 / 0.1)
                units[name], values = unit, [round(profile * (speed_of(each) + latitude // 60), 2) for each in runs]
            else:
                units[name], value = _CONSTANTS[variable]
                values = [value] * len(times)
            values = [self.edit(name, at, value) for at, value in zip(times, values, strict=True)]
            oldest = self.previous_runs_from if days else 0
            known = (oldest <= each and at < each + 6 * DAY for at, each in zip(times, runs, strict=True))
            hourly[name] = [value if there else None for value, there in zip(values, known, strict=True)]
        place = {"latitude": latitude, "longitude": longitude}
        return {**place, "utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}


_CONSTANTS = {"wind_direction": ("°", 240), "temperature": ("°C", 7.5), "surface_pressure": ("hPa", 1003.2)}


def _seconds(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        self.query = dict(parse_qsl(address.query))
        with suppress(ConnectionError):
            if address.path != "/v1/forecast":
                return self.answer(*server.meta(address.path))
            server.requests.append(self.query)
            scripted = server.script.pop(0) if server.script else None
            return scripted(self) if callable(scripted) else self.answer(*(scripted or server.forecast(self.query)))

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
