"""The package's warnings."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class AssumptionWarning(UserWarning):
    """The data break an assumption of the model; the message gives the remedy."""


def warn(message: str, category: type[Warning] = AssumptionWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause is found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
