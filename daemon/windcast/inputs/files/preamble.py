"""What a file says about itself above its headings."""

import re
from typing import NamedTuple

from windcast.inputs.files.numbers import read_number
from windcast.inputs.files.tables.table import Row
from windcast.inputs.files.words import key

_SITE_KEYS = (
    "turbine",
    "turbinename",
    "windturbine",
    "wtg",
    "wea",
    "anlage",
    "device",
    "mast",
    "station",
    "stationname",
)
_ZONE_KEYS = ("timezone", "zeitzone", "tz", "fuseauhoraire", "zonahoraria")


class Preamble(NamedTuple):
    site: str | None
    timezone: str | None
    stamp: str | None
    position: tuple[float, float] | None
    logger: bool
    """A Campbell Scientific TOA5 file."""


def read_preamble(rows: list[Row]) -> Preamble:
    """
    >>> read_preamble([["# Turbine: WT 2"], ["Latitude = S 33.5"], ["Longitude", "18.25"]])[:4]
    ('WT 2', None, None, (-33.5, 18.25))
    """
    filled = [cells for row in rows if (cells := [cell.strip() for cell in row if cell.strip()])]
    facts: dict[str, str] = {}
    for cells, below in zip(filled, [*filled[1:], []], strict=False):
        if len(cells) == len(below) > 2:
            # A small table of its own, with names above values.
            facts = {key(name): value for name, value in zip(cells, below, strict=True)} | facts
        if len(cells) <= 3 and (match := re.match(r"[#\s]*([^:=\t]+)[:=\t]\s*(.+)", "\t".join(cells))):
            facts.setdefault(key(match[1]), match[2].replace("\t", ",").strip())
    logger = bool(filled) and filled[0][0] == "TOA5" and len(filled[0]) > 1
    site = filled[0][1] if logger else next((facts[name] for name in (*_SITE_KEYS, "sitename") if name in facts), None)
    edge = re.search(r"time ?stamps? indicates? the (beginning|start|end)", " ".join(map(" ".join, filled)).lower())
    latitude, longitude = _degrees(facts.get("latitude", ""), 90), _degrees(facts.get("longitude", ""), 180)
    return Preamble(
        site,
        next((facts[name] for name in _ZONE_KEYS if name in facts), None),
        edge and ("end" if edge[1] == "end" else "start"),
        (latitude, longitude) if latitude is not None and longitude is not None and (latitude or longitude) else None,
        logger,
    )


def _degrees(text: str, limit: float) -> float | None:
    match = re.fullmatch(r"([NSEW]?)\s*(-?\d+(?:[.,]\d+)?)\s*°?\s*([NSEW]?)", text)
    value = read_number(match[2].replace(",", ".")) if match else None
    if match is None or value is None or abs(value) > limit:
        return None
    return -value if match[1] + match[3] in ("S", "W") else value
