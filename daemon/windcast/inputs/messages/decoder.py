"""Send each message to the reader for its topic."""

from zoneinfo import ZoneInfo

from windcast.config import Config
from windcast.inputs.messages import native
from windcast.inputs.messages.decoded import Decoded, RefusedError, quoted
from windcast.inputs.messages.stamps import Arrival
from windcast.topics import Topics


class Decoder:
    def __init__(self, config: Config) -> None:
        topics = Topics(config.mqtt.prefix, config.farm.name)
        self._zone = ZoneInfo(config.farm.timezone)
        self._telemetry = {topics.telemetry(site): site for site in config.site_names}
        self._weather = {topics.weather(site): site for site in (None, *config.site_names)}
        self._site_folders = (f"{topics.root}/telemetry", f"{topics.root}/weather")
        self.subscriptions = [*(f"{folder}/+" for folder in self._site_folders), topics.weather(None)]
        self.revision = 0

    def decode(self, topic: str, payload: bytes, received: float, retained: bool) -> Decoded:
        """Never raises: what cannot be used is in the result's `rejections`."""
        out = Decoded()
        arrival = Arrival(received, retained, self._zone)
        try:
            if topic in self._telemetry:
                native.read_telemetry(self._telemetry[topic], payload, arrival, out)
            elif topic in self._weather:
                native.read_weather(self._weather[topic], payload, arrival, out)
            elif (parts := topic.rpartition("/"))[0] in self._site_folders:
                out.reject("unknown_site", f"{quoted(parts[2])} is not in [[sites]]")
            else:
                out.reject("unknown_topic", "no input reads this topic")
        except RefusedError as refusal:
            out.reject(refusal.reason, refusal.detail)
        return out

    def get_state(self) -> str:
        return "{}"

    def set_state(self, state: str) -> None:
        """Restore what `get_state` gave."""
