"""One column's map between the data's units and the scale that the mixture lives on.

That scale is (0, 1) where components have uniform margins, and the real line where they have
their own. Where a method takes ``draws``, these are positions among all posterior draws, and
broadcast against the values: the answer is then under those draws of the margin. None asks for
the point estimate. NaN passes through.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from ..._compiled.arrays import Floats, Integers

KINDS: dict[str, type[Margin]] = {}
FAR_SPREADS = 1.5  # on the real line, a value this far past the training values is no longer near


@dataclass(frozen=True, eq=False)
class Margin(ABC):
    """A frozen dataclass of arrays and built-in values, so that it is saved as plain numbers."""

    kind: ClassVar[str]  # the name that saved models know it by
    ends: ClassVar[tuple[float, float]] = (0.0, 1.0)  # of the mixture's scale

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @abstractmethod
    def point(self, values: Floats) -> Floats:
        """One point strictly inside the mixture's scale that stands for each value."""

    @abstractmethod
    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        """The t for which "the cell is at most this value" is "at most t". Values may be +-inf."""

    @abstractmethod
    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        """From the mixture's scale back to the data's units."""

    def unrounded(self, levels: Floats, draws: Integers | None = None) -> Floats:
        """`quantile`, before any rounding to the values that can occur."""
        return self.quantile(levels, draws)

    def bottom(self, values: Floats, draws: Integers | None = None) -> Floats:
        """Like `top`, for "below this value". They differ where a value has mass of its own."""
        return self.top(values, draws)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        """What the likelihood takes each value to say: an interval, or one point twice."""
        return self.point(values), self.point(values)

    def training_interval(self, values: Floats) -> tuple[Floats, Floats]:
        """`interval` as the sampler needs it, for all of the column's exact training values."""
        return self.interval(values)

    def log_scale(self, values: Floats) -> Floats:
        """What turns a cell's log density at its point, or log mass on its interval, to a score."""
        low, high = self.interval(values)
        return -np.log(np.where(high > low, high - low, 1.0))

    @property
    def known_range(self) -> tuple[float, float]:
        """Outside these values the margin knows nothing."""
        return -np.inf, np.inf

    def near_range(self, training: Floats) -> tuple[float, float]:
        """Outside these values a new cell is far from the column's training values."""
        return -np.inf, np.inf

    @property
    def varies(self) -> bool:
        """Whether it differs from draw to draw."""
        return False

    def by_draw(self) -> Margin:
        """With all of its uncertainty, if it usually stands for its predictive in every draw."""
        return self

    def fields(self) -> dict[str, Any]:
        return {"kind": self.kind} | {each.name: getattr(self, each.name) for each in fields(self)}


def margin_from(fields: dict[str, Any]) -> Margin:
    """The inverse of `Margin.fields`."""
    return KINDS[fields["kind"]](**{k: v for k, v in fields.items() if k != "kind"})


def tripled(low: float, high: float) -> tuple[float, float]:
    """A range, with its own length added at each end."""
    return low - (high - low), high + (high - low)


def spread_over(values: Floats, draws: Integers | None) -> Floats:
    """The answer of a margin that is the same in every draw, in the shape asked for."""
    return values if draws is None else values + np.zeros(np.shape(draws))


@dataclass(frozen=True, eq=False)
class Uniform(Margin):
    """The values are on the copula's scale already."""

    # Where exactly 0 or 1 is moved to, from the edge. None: such values are refused.
    edge: float | None = field(default=None)

    kind = "uniform"

    def point(self, values: Floats) -> Floats:
        if self.edge is None:
            return values
        return np.where(values == 0, self.edge, np.where(values == 1, 1 - self.edge, values))

    def top(self, values: Floats, draws: Integers | None = None) -> Floats:
        return spread_over(np.clip(values, 0.0, 1.0), draws)

    def quantile(self, levels: Floats, draws: Integers | None = None) -> Floats:
        return spread_over(levels, draws)
