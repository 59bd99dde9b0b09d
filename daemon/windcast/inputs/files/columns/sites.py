"""The configured sites, by the names that files give them."""

import re
import unicodedata
from collections.abc import Sequence
from os.path import commonprefix
from typing import NamedTuple

from windcast.config import Config
from windcast.core.spreadsheet import as_text
from windcast.inputs.files.words import LONGEST_LABEL, key, split

WHOLE_FARM = -1
_EDGE = " _-.,()[]"
_LONGEST_NAME = 12
_DATES = re.compile(r"(?<!\d)(?:(?:19|20)\d\d(?:[-_.]\d\d){1,2}|(?:\d\d[-_.]){2}(?:19|20)\d\d)(?!\d)")


class Mention(NamedTuple):
    site: int
    before: str
    name: str
    after: str

    @property
    def template(self) -> str:
        return f"{self.before}{{site}}{self.after}"


def without_dates(name: str) -> str:
    return _DATES.sub("", name)


def in_file_names(origins: Sequence[tuple[str, ...]]) -> list[str]:
    """For each table, the part of its sheet's, file's or folder's name that sets it apart."""
    for level in zip(*origins, strict=False):
        labels = _distinctive([without_dates(name).strip(_EDGE) for name in level])
        if len(set(map(key, labels))) > 1 and all(labels):
            return labels
    return [_undated(without_dates(origins[0][0])) or "site"] * len(origins)


def shared_ends(names: list[str]) -> tuple[str, str]:
    """The whole words that all begin with, and end with."""
    prefix, suffix = commonprefix(names), commonprefix([name[::-1] for name in names])[::-1]  # noqa: RUF071
    return re.sub(r"[^\W_]*$", "", prefix), re.sub(r"^[^\W_]*", "", suffix)


def _distinctive(names: list[str]) -> list[str]:
    prefix, suffix = shared_ends(names)
    labels = [_undated(name.removeprefix(prefix).removesuffix(suffix)) for name in names]
    if all(label[:1].isdigit() for label in labels):
        word = re.search(r"[^\W_]*[\W_]*$", prefix)
        return [f"{word[0] if word else ''}{label}" for label in labels]
    return labels


def _undated(name: str) -> str:
    stamp = r"(?:19|20)\d\d(?:\d\d){0,5}"
    return re.sub(rf"^(?:{stamp}[\W_]+)+|(?:(?:^|[\W_]+){stamp})+$", "", name.strip(_EDGE)).strip(_EDGE)


class Sites:
    """A site is its place in the config."""

    def __init__(self, config: Config) -> None:
        self.configs = config.sites
        self.names = config.site_names
        places = {name: at for at, name in enumerate(self.names)}
        former = {name: at for at, site in enumerate(config.sites) for name in site.formerly}
        aliases = {label: places[name] for label, name in config.files.sites.items()}
        labels = {as_text(name): at for name, at in (former | places).items()} | former | places | aliases
        self._exact = {unicodedata.normalize("NFC", label): at for label, at in labels.items()} | labels
        alike: dict[str, set[int]] = {}
        for label, at in labels.items():
            alike.setdefault(key(label), set()).add(at)
        self._loose = {spelling: found.pop() for spelling, found in alike.items() if len(found) == 1}

    def named(self, label: str) -> int | None:
        """The site of a cell. Case, punctuation and leading zeros count only where they tell two sites apart."""
        label = label.strip()[:LONGEST_LABEL]
        exact = self._exact.get(label, self._exact.get(unicodedata.normalize("NFC", label)))
        if exact is not None or "+" in label:  # T+1 is a lead.
            return exact
        return self._loose.get(key(re.sub(r"^(\d+)\.0$", r"\1", label)))

    def mentioned(self, text: str) -> Mention | None:
        """The site whose name is part of a heading or a file name. Of several the longest, unless that ties."""
        if (site := self.named(text)) is not None:
            return Mention(site, "", text, "")
        words = split(text)
        for length in range(min(len(words), _LONGEST_NAME), 0, -1):
            spans = [(first.start, last.end) for first, last in zip(words, words[length - 1 :], strict=False)]
            cuts = [(text[:start], text[start:end], text[end:]) for start, end in spans]
            found = [Mention(site, *cut) for cut in cuts if (site := self.named(cut[1])) is not None]
            if found:
                return found[0] if len({mention.site for mention in found}) == 1 else None
        return None

    def unmentioned(self, text: str) -> str:
        mention = self.mentioned(text)
        return mention.before + mention.after if mention else text
