"""Files that a command writes: refused early where they cannot be written, and put in place only when complete."""

import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from windcast.core.background import Background
from windcast.core.errors import InputError, WindcastError

_WORTH_A_THREAD = 1 << 16  # bytes


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise where an output is an input or another output, under any name or link."""
    taken = [(path, "is also an input; choose another name for the output") for path in inputs]
    for output in outputs:
        for path, complaint in taken:
            if _same_file(output, path):
                raise InputError(f"{output} {complaint}")
        taken.append((output, "is named for two outputs"))


def is_stdout(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(1))
    except OSError:
        return False


@contextmanager
def writing(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that appends to `path`, gzipped if it ends in .gz. On an error an older file stays as it was."""
    with ExitStack() as stack:
        with _explained(path, InputError):
            # A pipe or a device cannot be replaced, and holds nothing to lose.
            in_place = (path.exists() and not path.is_file()) or is_stdout(path)
            target = path if in_place else path.resolve()
            draft = target if in_place else target.with_name(f".windcast-{secrets.token_hex(6)}.part")
            if not in_place and target.exists():
                target.open("ab").close()
            file = draft.open("ab" if in_place else "xb")
        if not in_place:
            stack.callback(draft.unlink, missing_ok=True)
        zipped = path.suffix.lower() == ".gz"
        streams = [gzip.GzipFile(path.name, "wb", 1, file, mtime=0), file] if zipped else [file]

        background = Background[int]()

        def write(data: bytes) -> None:
            with _explained(path, WindcastError):
                background.result()
                if in_place or len(data) < _WORTH_A_THREAD:  # A pipe may block for ever, and must yield to Ctrl-C.
                    streams[0].write(data)
                else:
                    background.start(partial(streams[0].write, data))

        try:
            yield write
            with _explained(path, WindcastError):
                background.result()
                for stream in streams:
                    stream.close()
                if not in_place:
                    with suppress(OSError):
                        shutil.copymode(target, draft)
                    draft.replace(target)
        finally:
            background.close()
            for stream in streams:
                with suppress(OSError):
                    stream.close()


@contextmanager
def _explained(path: Path, kind: type[WindcastError]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise kind(f"cannot write {path}: {error.strerror or error}") from None


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other) and one.is_file()
    except OSError:
        return one.resolve() == other.resolve()
