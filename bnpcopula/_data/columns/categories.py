"""An unordered category as a sequence of yes/no columns.

The levels are put in groups, the commonest first; rare ones share the last. Column k answers "is
it in group k, given that it is in no earlier one?", so the columns after the first yes are missing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._compiled.arrays import Floats, Integers
from .support import Support

MOST_QUESTIONS = 8
_FEWEST_ROWS = 5  # of a level with a question of its own


class Sequence(NamedTuple):
    groups: Integers  # for each level
    shares: Floats  # of each level within its group

    @classmethod
    def of(cls, counts: Floats, most_questions: int) -> Sequence:
        """From each level's rows. Levels with equal counts keep their order."""
        order = np.argsort(-counts, kind="stable")
        own = min(max((counts >= _FEWEST_ROWS).sum(), 1), (counts >= 1).sum() - 1, most_questions)
        groups = np.minimum(np.argsort(order), own)
        return cls(groups, counts / np.bincount(groups, counts)[groups])

    @property
    def last(self) -> int:
        return int(self.groups.max())

    @property
    def width(self) -> int:
        """A lone group still holds a place in the table, with a column that always says yes."""
        return max(self.last, 1)

    @property
    def support(self) -> Support:
        """Of each yes/no column."""
        levels = np.array([0.0, 1.0] if self.last else [1.0])
        return Support(levels[0], 1.0, levels=levels, recurring=True)

    def answers(self, codes: Floats) -> Floats:
        """Shape (..., width). A missing or unseen level answers nothing."""
        known = codes >= 0
        levels = np.where(known, codes, 0).astype(np.intp)
        groups = np.where(known, self.groups[levels], -1)[..., None]
        asked = np.arange(self.width)
        return np.where(asked <= groups, asked == groups, np.nan)

    def codes(self, answers: Floats, rng: np.random.Generator | None) -> Floats:
        """The inverse of `answers`. A shared group gives a level at random, or its commonest."""
        ended = np.concatenate([answers != 0, np.ones((*answers.shape[:-1], 1), bool)], axis=-1)
        groups, levels = ended.argmax(axis=-1), np.argsort(-self.shares, kind="stable")
        firsts: Any = np.unique(self.groups[levels], return_index=True)[1]
        codes, shared = levels[firsts][groups].astype(float), groups == self.last
        if rng is not None and (members := np.flatnonzero(self.groups == self.last)).size > 1:
            codes[shared] = rng.choice(members, shared.sum(), p=self.shares[members])
        return np.where(np.isnan(answers[..., 0]), np.nan, codes)

    def log_shares(self, codes: Floats) -> Floats:
        """What a level's log probability has beyond its group's; 0 where it answers nothing."""
        known = codes >= 0
        return np.where(known, np.log(self.shares)[np.where(known, codes, 0).astype(np.intp)], 0.0)
