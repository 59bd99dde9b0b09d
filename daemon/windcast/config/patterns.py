"""The topic patterns, tag patterns and templates of `[[inputs]]`."""

import re
from collections.abc import Callable

MAX_TAG_LENGTH = 256
MAX_WILDCARDS = 4
"""In one tag pattern or topic level."""

Lookup = Callable[[str], object]
"""Gives what a message has under a name, or None."""

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def _split(text: str) -> list[str]:
    """Literal text and the names of placeholders, by turns."""
    parts = _PLACEHOLDER.split(text)
    if any(brace in literal for literal in parts[::2] for brace in "{}"):
        raise ValueError(f"{text!r} has a brace that is not part of a placeholder like {{site}}")
    return parts


class Pattern:
    """`*` matches any text; `{name}` matches some, as little as it can, and captures it."""

    def __init__(self, text: str) -> None:
        parts = _split(text)
        self.names = parts[1::2]
        if len(self.names) + "".join(parts[::2]).count("*") > MAX_WILDCARDS:
            raise ValueError(f"{text!r} has more than {MAX_WILDCARDS} wildcards")
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"{text!r} uses a placeholder twice")
        self.is_literal = not self.names and "*" not in text
        literals = (".*".join(map(re.escape, literal.split("*"))) for literal in parts[::2])
        # Whether there is a match at all is told without backtracking, by taking each literal where it first fits.
        first, *rest = re.split(r"(\*|\{[^{}]+\})", text)
        gaps = [
            (".*?" if gap == "*" else ".+?") + re.escape(after)
            for gap, after in zip(rest[::2], rest[1::2], strict=True)
        ]
        possible = re.escape(first) + "".join(f"(?>{gap})" for gap in gaps[:-1]) + "".join(gaps[-1:])
        self._match = re.compile(rf"(?={possible}\Z)" + "(.+?)".join(literals), re.DOTALL).fullmatch

    def match(self, text: str) -> dict[str, str] | None:
        found = self._match(text)
        return dict(zip(self.names, found.groups(), strict=True)) if found else None


class TopicPattern:
    """An MQTT topic filter whose levels may hold placeholders."""

    def __init__(self, text: str) -> None:
        levels = text.split("/")
        if not text or not text.isprintable():
            raise ValueError("a topic must not be empty or hold control characters")
        if levels[0] == "$share":
            raise ValueError("a shared subscription would give the daemon only some of the messages")
        if "#" in levels[:-1] or any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
            raise ValueError(f"in {text!r}, + must fill a level, and # the last one")
        if "*" in text:
            raise ValueError(f"{text!r} has a *; in a topic, + stands for one level and # for all the rest")
        patterns = [Pattern(level) for level in levels]
        self._capturing = [(index, pattern) for index, pattern in enumerate(patterns) if pattern.names]
        self.names = [name for pattern in patterns for name in pattern.names]
        self.filter = "/".join("+" if pattern.names else level for level, pattern in zip(levels, patterns, strict=True))

    def match(self, topic: str) -> dict[str, str] | None:
        if not covers(self.filter, topic):
            return None
        levels = topic.split("/")
        captures: dict[str, str] = {}
        for index, pattern in self._capturing:
            if (found := pattern.match(levels[index])) is None:
                return None
            captures |= found
        return captures


def covers(topic_filter: str, other: str) -> bool:
    """Whether a filter matches a topic, or all that another filter does."""
    if other.startswith("$") and topic_filter[0] in "+#":
        return False
    levels, others = topic_filter.split("/"), other.split("/")
    if levels[-1] == "#":
        levels.pop()
        others = others[: len(levels)]
    return len(levels) == len(others) and all(
        level == theirs or (level == "+" and theirs != "#") for level, theirs in zip(levels, others, strict=True)
    )


class Template:
    """Text whose placeholders are filled from a message."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._start, *rest = _split(text)
        self.names = rest[::2]
        self._rest = list(zip(self.names, rest[1::2], strict=True))

    def fill(self, lookup: Lookup) -> str | None:
        """None if the message has no text or whole number for a placeholder."""
        text = self._start
        for name, literal in self._rest:
            value = lookup(name)
            if type(value) is not str and (type(value) is not int or value.bit_length() > 64):
                return None
            # Cut where it is too long to match, so that a huge field is not copied for every tag.
            text += (value[: MAX_TAG_LENGTH + 1] if isinstance(value, str) else str(value)) + literal
        return text
