"""How far a row's levels move its numbers, and what the numbers say in turn of missing levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._compiled.arrays import Floats, Integers
from ..._kernels.forest import MISSING, Forest
from ..._kernels.layout import locations_of, scales_of, transforms_of
from ..._kernels.transforms import transformed
from .completions import Evidence

_EVIDENCE_DF = 8.0  # so that a level which the rough guess dislikes is still tried
_SLIGHT = 0.01  # effects with less than this share of every variance are no evidence


@dataclass(frozen=True, eq=False)
class Effects:
    """Of a list of components."""

    forest: Forest
    values: np.ndarray  # (draw, level, column)
    owners: Integers  # each component's draw

    def shifts(self, codes: Integers) -> Floats:
        """Shape (component, case, column), for codes of shape (component or 1, case, category)."""
        owners, which = self.owners, np.arange(len(self.owners))
        if len(codes) == 1:
            owners, which = np.unique(owners, return_inverse=True)
        n_draws, n_levels, dim = self.values.shape
        positions = n_levels * owners[:, None, None] + self.forest.first_levels[:-1] + codes
        starts = np.arange(0, positions.size + 1, codes.shape[2])
        ones = np.ones(positions.size, self.values.dtype)
        held = sparse.csr_array(
            (ones, positions.ravel(), starts), (len(starts) - 1, n_draws * n_levels)
        )
        sums = held @ self.values.reshape(n_draws * n_levels, dim)
        return sums.reshape(*positions.shape[:2], dim)[which]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Mean and variance over all rows; shape (component, category, column)."""
        used, which = np.unique(self.owners, return_inverse=True)
        values, shares = self.values[used], self.forest.shares[:, None]
        means, squares = (
            np.add.reduceat(values**power * shares, self.forest.first_levels[:-1], axis=1)[which]
            for power in (1, 2)
        )
        return means, np.maximum(squares - means**2, 0.0)

    def evidence(self, components: Floats, codes: Integers, low: Floats, high: Floats) -> Evidence:
        """Roughly how well each missing level suits the row's numbers.

        It takes those to be unrelated, and the other missing levels' effects to be normal noise.
        """
        gaps, known = codes == MISSING, np.isfinite(low) & np.isfinite(high)
        (means, spreads), theirs = self._moments, components[:, None]
        firsts, shapes = self.forest.first_levels, transforms_of(theirs)
        telling = (np.median(spreads / scales_of(theirs) ** 2, axis=0) > _SLIGHT).any(axis=1)
        low, high = (transformed(np.where(known, end, 0.0), *shapes) for end in (low, high))
        # A missing level stands in as the first, and that one's effect gives way to the mean.
        rests = (low + high) / 2 - locations_of(theirs) - self.shifts(np.maximum(codes, 0)[None])
        rests -= gaps @ (means - self.values[self.owners[:, None], firsts[:-1]])
        variances = scales_of(theirs) ** 2 + (high - low) ** 2 / 12
        unexplained, found = gaps @ spreads, {}
        for j in np.flatnonzero(gaps.any(axis=0) & telling).tolist():
            rows = gaps[:, j]
            own = self.values[self.owners, firsts[j] : firsts[j + 1]] - means[:, j, None]
            others = np.maximum(unexplained[:, rows] - spreads[:, j, None], 0.0)
            precisions = known[rows] / (variances[:, rows] + others)
            pulls = precisions * rests[:, rows]
            weights = np.dstack([precisions, -2 * pulls, (pulls * rests[:, rows]).sum(axis=2)])
            terms = np.dstack([own**2, own, np.ones(own.shape[:2])]).swapaxes(1, 2)
            bases = np.clip(weights @ terms, 0.0, 1e30) + _EVIDENCE_DF
            powers = (_EVIDENCE_DF + known[rows].sum(axis=1, keepdims=True)) / 2
            found[j] = (bases.min(axis=2, keepdims=True) / bases) ** powers
        return found
