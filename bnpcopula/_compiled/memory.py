"""Give freed memory back to the system."""

from __future__ import annotations

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
_MANY_NUMBERS = 500_000  # in smaller arrays there is little to gain


def give_back(n_numbers: int) -> None:
    """Call it after arrays of about this size were freed. glibc keeps those of up to 32 MB for
    the thread that made them, which on a million rows is a quarter of a fit's memory."""
    if _TRIM is not None and n_numbers >= _MANY_NUMBERS:
        _TRIM(0)
