"""The margin of a category, which lets its cells travel in the same rows and boxes as numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats
from ..columns.support import Support, closest
from .line import Cuts

SPACING = 20.0  # a standard normal about one level's point never reaches another's stretch


@dataclass(frozen=True, eq=False)
class Codes(Cuts):
    """Level k has the stretch of the line that is nearest to ``k * SPACING``."""

    kind = "codes"

    @classmethod
    def of(cls, support: Support) -> Codes:
        cuts = SPACING * (np.arange(1, len(support.levels)) - 0.5)
        return cls(support._asdict(), support.levels, np.r_[-np.inf, cuts, np.inf])

    def point(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, SPACING * closest(self.levels, values))


def levels_between(low: Floats, high: Floats, n_levels: Any) -> tuple[Floats, Floats]:
    """The first and the last level in each cell of a box. In an empty one they are out of order."""
    return np.maximum(np.ceil(low / SPACING), 0), np.minimum(np.floor(high / SPACING), n_levels - 1)
