"""Which source files a module rests on. Where that cannot be told exactly, the answer is too large."""

import ast
import hashlib
import re
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

_OWN_PACKAGES = ("windcast", "windcast_online")
_DYNAMIC_IMPORTS = b"import_module", b"__import__", b"sys.modules"
_PLAIN_IMPORT = re.compile(rb"^(?:from [\w.]+ )?import (?:\([\w\s,]+\)|[\w.]+(?:(?:,| as) \w+)*)$", re.MULTILINE)


@cache
def source_digest(module: str, path: Path) -> bytes:
    """Of the module's file, and of every file of this project or of its own package that it imports, at any remove."""
    packages = frozenset((*_OWN_PACKAGES, module.partition(".")[0]))
    found, waiting = {}, [(module, path)]
    while waiting:
        name, path = waiting.pop()
        if name not in found:
            found[name], imported = _read(name, path, packages)
            waiting += imported
    return hashlib.sha256(repr(sorted(found.items())).encode()).digest()


@cache
def _read(module: str, path: Path, packages: frozenset[str]) -> tuple[bytes, list[tuple[str, Path]]]:
    """The hash of a file, and the names and paths of those that it imports."""
    text = path.read_bytes()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    wanted = [(module.partition(".")[0], None)] if any(word in text for word in _DYNAMIC_IMPORTS) else []
    plain = _PLAIN_IMPORT.findall(text)  # Most files have no others, and parsing them whole would slow every start.
    tree = ast.parse(b"\n".join(plain) if len(plain) == text.count(b"import") else text)
    imported = [
        pair
        for source, name in [*wanted, *_imports(tree, package)]
        if source.partition(".")[0] in packages
        for pair in _providers(source, name)
    ]
    return hashlib.sha256(text).digest(), imported


def _imports(tree: ast.AST, package: str) -> Iterator[tuple[str, str | None]]:
    """Each module with a name that is taken from it, or with None if the module itself is."""
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name.partition(".")[0], None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((source, None if alias.name == "*" else alias.name) for alias in node.names)


def _providers(source: str, name: str | None) -> list[tuple[str, Path]]:
    """The files that an import can reach at once. A package gives access to all that is in it."""
    files, trees = _files(source.partition(".")[0])
    modules = trees.get(source if name is None else f"{source}.{name}", [])
    if name is not None and source in files and (not modules or _may_define(files[source], name)):
        modules = [source, *modules]
    return [(module, files[module]) for module in modules]


def _may_define(path: Path, name: str) -> bool:
    text = path.read_bytes()
    return name.encode() in text or b"import *" in text


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """At every depth. `ast.walk` would visit the expressions too, which doubles the time."""
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield child
            yield from _statements(child)


@cache
def _files(package: str) -> tuple[dict[str, Path], dict[str, list[str]]]:
    """A top package's modules by name, and for each name the modules at or below it."""
    spec = find_spec(package)
    files: dict[str, Path] = {}
    trees: dict[str, list[str]] = {}
    for folder in map(Path, (spec and spec.submodule_search_locations) or ()):
        for path in folder.rglob("*.py"):
            parts = [package, *path.relative_to(folder).with_suffix("").parts]
            name = ".".join(parts).removesuffix(".__init__")
            files[name] = path
            for depth in range(len(parts)):
                trees.setdefault(".".join(parts[: depth + 1]), []).append(name)
    return files, trees
