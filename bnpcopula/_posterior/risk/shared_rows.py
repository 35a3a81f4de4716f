"""One set of simulated rows that serves every posterior draw.

Simulating each draw by itself would widen an interval with noise. So rows are drawn from all
draws together, and each draw reweights the same rows by its own density.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats
from ..._kernels.evaluation import log_mixture, log_sum
from ..mixtures import Mixtures, margins_vary, on_real_line
from ..prediction.scenarios import Conditioned, Given, conditioned_draws, points

_FEWEST_EFFECTIVE = 0.25  # below this share of the rows, draws are too far apart to share them


class SharedRows:
    """Rows on the mixture's scale, equally from each mixture, in random order."""

    def __init__(
        self, mixtures: Mixtures, given: Given | None, size: int, rng: np.random.Generator
    ) -> None:
        self.boxes: Conditioned | None = given and conditioned_draws(mixtures, given)
        self.mixtures = mixtures = self.boxes.mixtures if self.boxes else mixtures
        masses, self._moving = mixtures.weights, None
        if self.boxes and margins_vary(mixtures.margins) and not on_real_line(mixtures.margins):
            self._moving = self.boxes.low, self.boxes.high - self.boxes.low
        if self.boxes:
            masses = self.boxes.masses / self.boxes.totals[mixtures.owners]
        reach = np.cumsum(masses)
        chosen = np.searchsorted(reach, (np.arange(size) + rng.random()) * (reach[-1] / size))
        order = rng.permutation(size)
        self.rows = points(mixtures, chosen, rng, self.boxes).take(order, axis=0)
        self.owners = mixtures.owners[chosen[order]]
        if not (self.boxes or on_real_line(mixtures.margins)):
            for column in self.rows.T:  # uniform margins are known, so they need carry no noise
                column[np.argsort(column)] = (np.arange(size) + 0.5) / size

    @cached_property
    def relative(self) -> Floats:
        """The rows; where the boxes of a condition differ, as shares of the way across theirs."""
        if self._moving is None:
            return self.rows
        low, widths = self._moving
        return (self.rows - low[self.owners]) / np.maximum(widths[self.owners], 1e-300)

    def own_rows(self, relative: Floats) -> Floats:
        """From `relative` to each mixture's rows: (mixture, row, column), or (1, ...) for all."""
        if self._moving is None:
            return relative[None]
        low, widths = self._moving
        return np.clip(low[:, None] + relative * widths[:, None], 1e-300, 1 - 2**-53)

    def ratios(self, kept: Any) -> Floats:
        """Each mixture's density at some rows, over that of all together; (mixture, row)."""
        mixtures, boxes, own = self.mixtures, self.boxes, self.own_rows(self.relative[kept])
        if boxes is None or len(own) == 1:
            logs = mixtures.log_boxes(own[0], own[0])
        else:
            parts, widths = map(slice, mixtures.bounds, mixtures.bounds[1:]), boxes.high - boxes.low
            logs = np.array(
                [
                    log_mixture(mixtures.components[part], mixtures.weights[part], theirs)
                    for part, theirs in zip(parts, own, strict=True)
                ]
            )
            logs += np.log(np.where(widths > 0, widths, 1.0)).sum(axis=1, keepdims=True)
        if boxes is not None:
            logs -= np.log(boxes.totals)[:, None]
        with np.errstate(invalid="ignore"):
            return mixtures.count * np.nan_to_num(np.exp(logs - log_sum(logs, axis=0)))

    def can_be_shared(self) -> bool:
        ratios = self.ratios(slice(256))
        effective = ratios.mean(axis=1) ** 2 / ((ratios**2).mean(axis=1) + 1e-300)
        return bool(np.median(effective) > _FEWEST_EFFECTIVE)

    def apart(self) -> Floats:
        """For draws that cannot share: the rows that each gave, of shape (mixture, row, column)."""
        counts = np.bincount(self.owners)
        starts = np.cumsum(counts) - counts
        order = np.argsort(self.owners, kind="stable")
        return self.rows[order[starts[:, None] + np.arange(counts.min())]]
