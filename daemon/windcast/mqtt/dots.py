"""Names with a dot, on a broker that takes the dot for a slash.

RabbitMQ does: it delivers `telemetry/WEA.01` as `telemetry/WEA/01`, and only to filters that fit the latter.
"""

import re
from collections.abc import Sequence

from windcast.config import Config
from windcast.config.patterns import TopicPattern, covers
from windcast.core.topics import Topics, topic_level


class DottedNames:
    def __init__(self, config: Config, subscriptions: Sequence[str]) -> None:
        self._subscriptions = subscriptions
        root = Topics(config.mqtt.prefix, config.farm.name).root
        names = [*config.site_names, *(name for source in config.inputs for name in source.rename)]
        sites = [topic_level(name) for name in names if "." in name]
        levels = {level for topic in (root, *subscriptions, *sites) for level in topic.split("/") if "." in level}
        self._dotted = {level.replace(".", "/"): level for level in sorted(levels, key=len, reverse=True)}
        self._slashed = re.compile(f"(?<![^/])({'|'.join(map(re.escape, self._dotted))})(?![^/])")
        self._root = f"{root}/"
        around_site = [(f"{root}/{folder}/", "") for folder in ("telemetry", "weather", "plan")]
        around_site += [sides for source in config.inputs if (sides := _around_site(source.topic))]
        # One filter serves all sites whose names begin alike, as brokers limit their number.
        stems = [site.partition(".")[0] + "/+" * site.count(".") for site in sites]
        wanted = (before + stem + after for before, after in around_site for stem in stems)
        self.filters = [each for each in dict.fromkeys(wanted) if not self._is_subscribed(each)]
        """Those that such a broker needs as well. On any other they bring nothing."""

    def restore(self, topic: str) -> str:
        """The topic as it was published."""
        if not self._dotted or "." in topic:
            return topic
        restored = self._slashed.sub(lambda found: self._dotted[found[0]], topic)
        if restored == topic or not self._is_subscribed(restored):
            return topic
        return restored if restored.startswith(self._root) or not self._is_subscribed(topic) else topic

    def _is_subscribed(self, topic: str) -> bool:
        return any(covers(each, topic) for each in self._subscriptions)


def _around_site(pattern: str) -> tuple[str, str] | None:
    """An input's filter before and after the level that is the site's name."""
    if "{site}" not in (levels := pattern.split("/")):
        return None
    at, wild = levels.index("{site}"), TopicPattern(pattern).filter.split("/")
    return "/".join([*wild[:at], ""]), "/".join(["", *wild[at + 1 :]])
