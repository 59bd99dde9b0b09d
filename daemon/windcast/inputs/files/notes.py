"""What the readers tell the user: what they skipped, assumed or doubt."""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from windcast.core.errors import InputError
from windcast.core.plurals import counted
from windcast.core.spelling import printable

_LONGEST_QUOTE = 80
_MOST_NOTES = 60


class Option(NamedTuple):
    """One way to read a file: a key under `[files]`, its value, and what the file then says."""

    key: str
    value: object
    shown: str


class AmbiguousError(InputError):
    """A file leaves a question open. `init` asks it, or takes the only option as a guess."""

    def __init__(self, question: str, advice: str, options: Iterable[Option]) -> None:
        super().__init__(f"{question}; {advice}")
        self.question, self.options = question, list(options)

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, self.args


def quoted(text: str) -> str:
    return f'"{printable(text[:_LONGEST_QUOTE])}{"..." if len(text) > _LONGEST_QUOTE else ""}"'


def listed(texts: Iterable[str], most: int = 8) -> str:
    shown = list(islice(texts, most + 1))
    return ", ".join(map(quoted, shown[:most])) + (", ..." if len(shown) > most else "")


class Notes:
    """One line for each kind of fault in a file, however often it occurs."""

    def __init__(self) -> None:
        self._said: dict[str, None] = {}
        self._tallies: dict[tuple[str, str, str], tuple[int, str]] = {}

    def say(self, source: str, *texts: str) -> None:
        self._said |= dict.fromkeys(f"{source}: {text}" for text in texts)

    def tally(self, source: str, noun: str, fate: str, line: int, example: str | None = None, count: int = 1) -> None:
        """Count towards "SOURCE: 3 NOUNs FATE (first at line 7: EXAMPLE)"."""
        before, first = self._tallies.get((source, noun, fate), (0, ""))
        first = first or f"line {line}" + ("" if example is None else f": {quoted(example)}")
        self._tallies[source, noun, fate] = before + count, first

    def lines(self) -> list[str]:
        tallies = [
            f"{source}: {counted(count, noun)} {fate} ({'first at ' if count > 1 else ''}{first})"
            for (source, noun, fate), (count, first) in self._tallies.items()
        ]
        return _shortened(tallies) + _shortened(list(self._said))

    def error(self, message: str) -> InputError:
        """An error that carries the notes so far, as they often hold its cause."""
        return InputError("\n  ".join([message, *self.lines()]))


def _shortened(lines: list[str]) -> list[str]:
    """Hundreds of files tend to share their faults: show the first of each wording, and count the rest."""
    if len(lines) <= _MOST_NOTES:
        return lines
    alike: dict[str, list[str]] = {}
    for line in lines:
        wording = line.partition(": ")[2].partition("(")[0]
        alike.setdefault("".join(filter(str.isalpha, wording)), []).append(line)
    return [first + (f"; and {len(rest):,} more notes like it" if rest else "") for first, *rest in alike.values()]
