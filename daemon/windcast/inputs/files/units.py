"""Units in headings. Files have two more measures of power: each interval's energy, and a share of capacity."""
# ruff: noqa: RUF001

import re

from windcast.core.signals import INPUTS
from windcast.core.units import POWER_UNITS, SPELLINGS, plain_spelling

SHARES = frozenset(SPELLINGS["fraction"].values())
ENERGY = tuple(f"{unit}h" for unit in POWER_UNITS)

_UNITS = {
    name: SPELLINGS[signal.quantity] | (SPELLINGS["fraction"] if signal.quantity == "power" else {})
    for name, signal in INPUTS.items()
}
_UNITS["power"] |= {unit.lower(): unit for unit in ENERGY}
_OF_OTHER_THINGS = (
    "gw gwh v kv volts a amps hz rpm 1/min var kvar mvar kvarh va kva mva mm kg/m3 g/kg nm knm mm/s2 m/s2 h s"
)
_ALL = {spelling for units in _UNITS.values() for spelling in units} | set(_OF_OTHER_THINGS.split())
_BRACKETED = re.compile(r"[(\[{（]([^()\[\]{}（）]*)[)\]}）]")
_LAST_WORD = re.compile(r"(?:(?:[\s_,]+in)?[\s_,]+|\s/\s?)((?:deg[\s_])?[^\s_,]+)\s*$", re.IGNORECASE)
_LETTER_UNIT = re.compile(r"(power[\s_]+w|temp\w*[\s_]+[cfk])$", re.IGNORECASE)


def is_unit(text: str) -> bool:
    return plain_spelling(text) in _ALL


def unit_of(signal: str, text: str) -> str | None:
    """The unit that `text` spells, if `signal` can be measured in it."""
    return _UNITS[signal].get(plain_spelling(text))


def is_power_unit(text: str) -> bool:
    return unit_of("power", text) in (*POWER_UNITS, *ENERGY)


def unit_names(signal: str) -> list[str]:
    return list(dict.fromkeys(_UNITS[signal].values()))


def split_unit(heading: str) -> tuple[str, str]:
    """A heading without its unit, and the unit.

    >>> split_unit("Power (kW)"), split_unit("ws_mph"), split_unit("Blade A")
    (('Power', 'kW'), ('ws', 'mph'), ('Blade A', ''))
    """
    for match in reversed(list(_BRACKETED.finditer(heading))):
        if is_unit(match[1]):
            return (heading[: match.start()] + heading[match.end() :]).strip(), match[1]
    # A letter by itself more often names a blade or a sensor than a unit.
    last = _LAST_WORD.search(heading)
    if last and is_unit(last[1]) and (len(last[1]) > 1 or last[1] in "%°" or _LETTER_UNIT.search(heading)):
        return heading[: last.start()], last[1]
    return heading, ""
