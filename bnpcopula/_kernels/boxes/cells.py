"""The cells of boxes, and the fixed points at which integrals over them are taken."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import log_ndtr, ndtri_exp
from scipy.stats import qmc

from ..._compiled.arrays import Flags, Floats, Integers
from ..evaluation import log_each, log_runs, log_sum
from ..own_margins import scores_of

# What is known of a cell. In a `Boxes` of one pattern the columns come in this order.
POINT, BETWEEN, BELOW, ABOVE, FREE = range(5)
POINT_BITS = 40  # a rule holds each coordinate as an integer, in units of 2^-POINT_BITS


class Boxes(NamedTuple):
    """Rows of cells, of shape (1, rows, dim) for all components, or (components, rows, dim)."""

    low: Floats
    high: Floats

    def of(self, members: Any) -> Boxes:
        """The boxes of some of the components."""
        return self if len(self.low) == 1 else Boxes(self.low[members], self.high[members])

    def at(self, rows: Any) -> Boxes:
        return Boxes(self.low[:, rows], self.high[:, rows])

    def on(self, columns: Any) -> Boxes:
        return Boxes(self.low[..., columns], self.high[..., columns])

    def scores(self, components: Floats) -> tuple[Floats, Floats]:
        """The normal scores of the two ends, under each component's margins."""
        return scores_of(components[:, None], self.low), scores_of(components[:, None], self.high)

    def cases(self, owners: Integers, rows: Integers) -> Boxes:
        """Row ``rows[i]`` of component ``owners[i]``, as the one row of an i-th component."""
        owners = owners * (len(self.low) > 1)
        return Boxes(self.low[owners, rows, None], self.high[owners, rows, None])

    def kinds(self, ends: tuple[float, float]) -> Integers:
        """Shape (rows, dim): the most that can be said of each cell in all components."""
        below, above = (self.low <= ends[0]).all(axis=0), (self.high >= ends[1]).all(axis=0)
        points = (self.low == self.high).all(axis=0) & ~below & ~above
        return np.where(points, POINT, BETWEEN + below + 2 * above)


def is_empty(low: Floats, high: Floats, ends: tuple[float, float]) -> Flags:
    """Whether some cell of each box lies off the scale, or has its ends out of order."""
    return ~np.asarray(((low <= high) & (high > ends[0]) & (low < ends[1])).all(axis=-1))


def distinct(rows: Any) -> tuple[Integers, Integers]:
    """The position of one row of each kind, and the kind of each row."""
    if rows.size == 0 or (rows == rows[0]).all():
        return np.arange(min(len(rows), 1)), np.zeros(len(rows), np.int64)
    # Sorting one number a row is ten times quicker than sorting rows, and almost always enough.
    scatter = np.sin(np.arange(1.0, rows.shape[1] + 1) ** 2)
    keys = np.einsum("ij,j->i", np.clip(rows, -1e3, 1e3), scatter)
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    if not np.array_equal(rows[firsts[which]], rows):
        keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, which


def alike(rows: Any) -> Iterator[Integers]:
    """The positions of each set of equal rows."""
    which = distinct(rows)[1]
    if len(which):
        yield from np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])


def pieces(count: int, cost: int, budget: int = 2**20) -> Iterator[slice]:
    """Slices of ``count`` items that hold ``cost`` numbers each, so that memory is bounded."""
    size = max(budget // max(cost, 1), 1)
    return (slice(start, start + size) for start in range(0, count, size))


def runs(counts: Integers) -> tuple[Integers, Integers]:
    """For runs of these lengths: the run that each item is in, and its place there."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def log_at(components: Floats, rows: Floats, order: int) -> Floats:
    """`log_each` of rows that have the shape of a `Boxes`."""
    if len(rows) == 1:
        return log_each(components, rows[0], order)
    counts = np.full(len(rows), rows.shape[1])
    return log_runs(components, counts, rows.reshape(-1, rows.shape[2]), order).reshape(
        -1, counts[0]
    )


def log_groups(logs: Floats, bounds: Integers) -> Floats:
    """`log_sum` over each group of components, of the terms that are not NaN."""
    if len(bounds) == len(logs) + 1:
        return np.fmax(logs, -np.inf)
    logs = np.fmax(logs, -np.inf)
    if len(bounds) == 2:
        return log_sum(logs, axis=0)[None]
    top = np.maximum(np.maximum.reduceat(logs, bounds[:-1]), -1e300)
    terms = np.exp(logs - np.repeat(top, np.diff(bounds), axis=0))
    with np.errstate(divide="ignore"):
        return top + np.log(np.add.reduceat(terms, bounds[:-1]))


def log_normal_mass(low: Floats, high: Floats) -> Floats:
    """Between two scores, with its digits in both tails."""
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(near + np.log(-np.expm1(far - near)), -np.inf)


def normal_quantiles(low: Floats, high: Floats, shares: Floats) -> Floats:
    """The scores that have these shares of the normal mass between two scores below them."""
    flip = high > -low
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = ndtri_exp(
            near + np.log1p(np.where(flip, shares, 1 - shares) * np.expm1(far - near))
        )
    return np.clip(np.where(flip, -scores, scores), low, high)


class Rule(NamedTuple):
    """Weighted points of the unit cube."""

    points: Integers
    weights: Floats


def _rule(points: Floats, weights: Any = 1.0) -> Rule:
    weights = np.broadcast_to(weights, len(points))
    return Rule((points * 2.0**POINT_BITS).astype(np.int64), weights / weights.sum())


@lru_cache(maxsize=256)
def centre_rule(dim: int) -> Rule:
    return _rule(np.full((1, dim), 0.5))


@lru_cache(maxsize=256)
def two_point_rule(dim: int) -> Rule:
    """Gauss's two points in each column, combined so that quadratics are integrated exactly."""
    return _rule(0.5 + hadamard(1 << dim.bit_length())[:, 1 : dim + 1] / 12**0.5)


@lru_cache(maxsize=256)
def spread_rule(dim: int, count: int) -> Rule:
    """Sobol's points, each moved at random within its own cell; Gauss's in one column."""
    if dim == 1:
        nodes, weights = np.polynomial.legendre.leggauss(min(count, 256) // 2)
        # Crowded at the ends, where an integrand over an unbounded cell is singular.
        return _rule((0.5 + nodes * (3 - nodes**2) / 4)[:, None], weights * (1 - nodes**2))
    jitter = np.random.RandomState(0).random_sample((count, dim))
    return _rule(qmc.Sobol(dim, scramble=False).random(count) + jitter / count)
