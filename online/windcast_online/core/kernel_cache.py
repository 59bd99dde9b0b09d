"""Lets numba read a kernel's cached files only if they are whole and up to date.

numba checks neither. It looks only at a kernel's own file, though constants and parts from other files are compiled
into it, and it runs whatever machine code it finds. So a seal lies beside the files: one hash of their bytes and of all
that they were made from. Files that do not match their seal are deleted, which costs a compile and nothing else.
"""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


class CachedFiles:
    """The index and the machine code of one kernel."""

    def __init__(self, folder: Path, name: str, origin: bytes) -> None:
        """numba's files in `folder` begin with `name`. `origin` differs whenever the machine code would."""
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        self._folder, self._pattern, self._origin = folder, f"{name}-*.{python}*.nb[ic]", origin
        self._seal = folder / f"{name}.{python}.seal"

    def paths(self) -> list[Path]:
        return sorted(self._folder.glob(self._pattern))

    def delete(self) -> None:
        for path in self.paths():
            path.unlink(missing_ok=True)

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Meanwhile the files are sound or absent, and no other process uses them. What is written is then sealed."""
        with self._locked():
            if not self._match_seal():
                self.delete()
            yield
            with suppress(OSError):  # Without a seal, the next start compiles.
                if not self._match_seal():
                    self._seal.write_bytes(self._digest())

    def _match_seal(self) -> bool:
        try:
            return self._seal.read_bytes() == self._digest()
        except OSError:
            return False

    def _digest(self) -> bytes:
        files = [(path.name, hashlib.sha256(path.read_bytes()).digest()) for path in self.paths()]
        return hashlib.sha256(repr((self._origin, files)).encode()).hexdigest().encode()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Two processes that compile for different types could each write one half of an entry."""
        with ExitStack() as stack:
            if sys.platform != "win32":
                with suppress(OSError):  # A full disk, or a file system without locks.
                    descriptor = os.open(self._seal, os.O_RDONLY | os.O_CREAT, 0o666)
                    stack.callback(os.close, descriptor)
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
