"""A digest of all the source that a module's compiled code can depend on."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import resources
from typing import Any

PACKAGE = __name__.partition(".")[0]

# The package imports itself by relative imports only. Parsing every module would slow its import.
_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _read(folder: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for item in folder.iterdir():
        stem = item.name.removesuffix(".py")
        if not stem.isidentifier() or stem == "__pycache__":
            continue
        if stem != item.name:
            yield f"{prefix}.{stem}", item.read_text("utf-8")
        elif item.is_dir():
            yield from _read(item, f"{prefix}.{stem}")


# Read now: a file that changes while the process runs is not the code that it compiles.
# Through the loader, so that a zip archive is read too.
SOURCES = dict(_read(resources.files(PACKAGE), PACKAGE))


@cache
def imported_by(module: str) -> frozenset[str]:
    """The package's modules that this one names. A folder goes by its ``__init__``."""
    found = set()
    for dots, path, names in _IMPORT.findall(SOURCES[module]):
        base = ".".join(filter(None, [*module.split(".")[: -len(dots)], path]))
        for name in re.findall(r"(\w+|\*)(?: as \w+)?", re.sub("#.*", "", names)):
            options = f"{base}.{name}", f"{base}.{name}.__init__", base, f"{base}.__init__"
            found.update([option for option in options if option in SOURCES][:1])
    return frozenset(found)


def reach(modules: Iterable[str]) -> set[str]:
    """These modules, and all that they import, directly or not."""
    found, waiting = set(), set(modules)
    while waiting:
        found.add(module := waiting.pop())
        waiting |= imported_by(module) - found
    return found


@cache
def source_digest(*modules: str) -> str:
    """A module from outside the package may call anything in it."""
    own = [name if name in SOURCES else f"{name}.__init__" for name in modules]
    covered = reach(own) if all(name in SOURCES for name in own) else SOURCES
    text = "\0".join(f"{name}\0{SOURCES[name]}" for name in sorted(covered))
    return hashlib.sha256(text.encode()).hexdigest()[:12]
