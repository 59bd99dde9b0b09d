"""The files that a backtest read."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from windcast.core.spelling import printable


class InputFiles(NamedTuple):
    telemetry: Sequence[Path] = ()
    weather: Sequence[Path] = ()
    plans: Sequence[Path] = ()

    @property
    def names(self) -> list[str]:
        return [path.absolute().name for paths in self for path in paths]

    def without_folders(self, note: str) -> str:
        """A report is passed on, and must not tell how its author's disk is laid out."""
        spellings = {
            printable(str(spelling)): printable(path.absolute().name)
            for paths in self
            for path in paths
            for spelling in (path, path.absolute(), path.resolve())
            if spelling.parts[1:]
        }
        for spelling in sorted(spellings, key=len, reverse=True):
            note = note.replace(spelling, spellings[spelling])
        return note
