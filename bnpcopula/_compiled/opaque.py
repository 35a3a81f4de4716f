"""One way to write LLVM code for both kinds of pointer."""

from __future__ import annotations

from typing import Any


def if_opaque(pointer: Any, **pointee: Any) -> dict[str, Any]:
    """Keywords that name what an LLVM pointer points to, for when it no longer says so itself.

    llvmlite is retiring its typed pointers, and its older releases know no such keywords.
    """
    return pointee if getattr(pointer.type, "is_opaque", False) else {}
