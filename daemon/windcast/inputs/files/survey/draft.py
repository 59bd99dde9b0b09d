"""A config in the making, with a remark on each key, and its TOML."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from windcast.config import Config
from windcast.config.load import validate_config
from windcast.config.weather import COMMENTED_BLOCK
from windcast.core.spelling import printable

_REMARK_COLUMN = 32


@dataclass
class Entries:
    values: dict[str, Any] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)

    def put(self, name: str, value: object, remark: str = "") -> None:
        self.values[name], self.remarks[name] = value, remark

    def guess(self, name: str, value: object, reason: str) -> None:
        self.put(name, value, f"GUESS: {reason}")

    def doubt(self, name: str, reason: str) -> None:
        earlier = self.remarks.get(name, "").removeprefix("GUESS: ")
        self.guess(name, self.values[name], f"{earlier}; {reason}" if earlier else reason)

    def lines(self) -> list[str]:
        entries = (
            (f"{_key(name)} = {toml_value(value)}", self.remarks.get(name)) for name, value in self.values.items()
        )
        return [f"{entry:<{_REMARK_COLUMN}}  # {printable(remark)}" if remark else entry for entry, remark in entries]


@dataclass
class Draft:
    farm: Entries = field(default_factory=Entries)
    sites: dict[str, Entries] = field(default_factory=dict)
    files: Entries = field(default_factory=Entries)
    columns: Entries = field(default_factory=Entries)
    weather_columns: Entries = field(default_factory=Entries)
    aliases: Entries = field(default_factory=Entries)
    findings: list[str] = field(default_factory=list)

    @property
    def guesses(self) -> int:
        sections = (self.farm, *self.sites.values(), self.files, self.columns, self.weather_columns)
        return sum(remark.startswith("GUESS") for section in sections for remark in section.remarks.values())

    def has(self, key: str) -> bool:
        """`key` is under `[files]`, such as "columns.power"."""
        section, _, name = key.rpartition(".")
        return name in getattr(self, section or "files").values

    def settle(self, key: str, value: object, remark: str = "") -> None:
        section, _, name = key.rpartition(".")
        getattr(self, section or "files").put(name, one_or_several(value) if isinstance(value, list) else value, remark)

    def config(self) -> Config:
        sites = [site.values for site in self.sites.values()] or [{"name": "no site yet"}]
        files = {
            **self.files.values,
            "columns": self.columns.values,
            "weather_columns": self.weather_columns.values,
            "sites": self.aliases.values if self.sites else {},
        }
        return validate_config({"farm": self.farm.values, "sites": sites, "files": files}, "the config for these files")

    def toml(self) -> str:
        sections = [
            ("[farm]", self.farm),
            ("[files]", self.files),
            ("[files.columns]", self.columns),
            ("[files.weather_columns]", self.weather_columns),
            ("[files.sites]", self.aliases),
            *(("[[sites]]", site) for site in self.sites.values()),
        ]
        top = [f"# {printable(line)}" for line in ("Check each line that is marked GUESS.", *self.findings)]
        blocks = [top, *([title, *entries.lines()] for title, entries in sections if entries.values)]
        if all("latitude" in site.values for site in self.sites.values()):
            blocks.append(COMMENTED_BLOCK.splitlines())
        return "\n\n".join(map("\n".join, blocks)) + "\n"


def one_or_several(values: Iterable[str]) -> str | list[str]:
    unique = list(dict.fromkeys(values))
    return unique[0] if len(unique) == 1 else unique


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(name)} = {toml_value(inner)}" for name, inner in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = json.dumps(value, ensure_ascii=False, default=str)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
