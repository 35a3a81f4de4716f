"""A distribution of `scipy.stats` under many values of its parameters, quickly.

``rows`` picks among those values, and broadcasts against the first argument.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats

from ..._compiled.arrays import Floats

CIRCULAR = "vonmises"
_STEP, _REACH = 0.0125, 8.0  # of the nodes, in asinh of spreads from the column's centre
_NODES = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_FURTHEST = 700.0  # logit


def is_discrete(law: Any) -> bool:
    return isinstance(law, stats.rv_discrete)


def parameter_names(law: Any) -> list[str]:
    shapes = (law.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if is_discrete(law) else [*shapes, "loc", "scale"]


def needs_tables(law: Any) -> bool:
    """Whether scipy finds its quantiles, or the tails of its cdf, one value at a time."""
    inherited = getattr(type(law), "_ppf", None) is getattr(stats.rv_continuous, "_ppf", 0)
    return inherited or law.name == "skewnorm"


class Formulas:
    """By scipy's own methods."""

    def __init__(self, law: Any, parameters: Floats) -> None:
        self._law, self._parameters = law, parameters

    def _apply(self, method: str, values: Floats, rows: Any) -> Floats:
        with np.errstate(all="ignore"):
            return getattr(self._law, method)(values, *np.moveaxis(self._parameters[rows], -1, 0))

    def cdf(self, values: Floats, rows: Any) -> Floats:
        return self._apply("cdf", values, rows)

    def sf(self, values: Floats, rows: Any) -> Floats:
        return self._apply("sf", values, rows)

    def ppf(self, levels: Floats, rows: Any) -> Floats:
        return self._apply("ppf", levels, rows)


class Tables:
    """By integrating the density, at nodes that are densest where the column's values are.

    ``body`` holds a low, the middle and a high one of those. A circular law is cut open at the
    ends of ``window``.
    """

    def __init__(self, law: Any, parameters: Floats, body: Floats, window: Any = None) -> None:
        rows, columns = np.arange(len(parameters))[:, None], parameters.T[..., None]
        with np.errstate(all="ignore"):
            ends = window or law.support(*parameters.T)
            self._low, self._high = (np.broadcast_to(end, len(parameters)) for end in ends)
            first, self._centres, last = (
                np.nan_to_num(self._opened(body, rows)).clip(-1e300, 1e300).T
            )
            self._spreads = (last - first) / 2
            values = self._values(_NODES, rows)
            logs = np.fmax(law.logpdf(*np.broadcast_arrays(values, *columns)), -_FURTHEST).clip(
                max=_FURTHEST
            )
            # Between two nodes the log density is taken to be a straight line.
            heights = np.exp(np.maximum(logs[:, 1:], logs[:, :-1]))
            masses = np.nan_to_num(
                np.diff(values) * heights * special.exprel(-np.abs(np.diff(logs)))
            )
            masses = np.pad(masses * (heights > 1e-300), [(0, 0), (1, 1)])
            below, above = masses.cumsum(axis=1)[:, :-1], masses[:, ::-1].cumsum(axis=1)[:, -2::-1]
            self._logits = np.nan_to_num(np.log(below) - np.log(above)).clip(-_FURTHEST, _FURTHEST)

    def _opened(self, values: Floats, rows: Any) -> Floats:
        """On a scale that sends the finite ends of the support to infinity."""
        low, high = self._low[rows], self._high[rows]
        from_low, from_high = (
            np.log(np.maximum(gap, 0.0)) for gap in (values - low, high - values)
        )
        bounded = np.where(np.isinf(low), 0.0, from_low) - np.where(np.isinf(high), 0.0, from_high)
        return np.where(np.isinf(low) & np.isinf(high), values, bounded)

    def _values(self, nodes: Floats, rows: Any) -> Floats:
        opened = self._centres[rows] + self._spreads[rows] * np.sinh(nodes)
        low, high, far = self._low[rows], self._high[rows], np.exp(opened.clip(-300, 300))
        one_sided = np.where(np.isinf(low), high - 1 / far, low + far)
        bounded = np.where(np.isinf(high - low), one_sided, low + (high - low) / (1 + 1 / far))
        return np.where(np.isinf(low) & np.isinf(high), opened, bounded)

    def _logit(self, values: Floats, rows: Any) -> Floats:
        with np.errstate(all="ignore"):
            nodes = np.arcsinh(
                (self._opened(values, rows) - self._centres[rows]) / self._spreads[rows]
            )
            positions = (nodes + _REACH) / _STEP
            cells = np.nan_to_num(positions).clip(0, len(_NODES) - 2).astype(np.intp)
            start, stop = self._logits[rows, cells], self._logits[rows, cells + 1]
            inner = start + (positions - cells) * (stop - start)
        return np.where(np.abs(nodes) > _REACH, np.copysign(np.inf, nodes), inner)

    def cdf(self, values: Floats, rows: Any) -> Floats:
        return special.expit(self._logit(values, rows))

    def sf(self, values: Floats, rows: Any) -> Floats:
        return special.expit(-self._logit(values, rows))

    def ppf(self, levels: Floats, rows: Any) -> Floats:
        # Each row is moved past the one before it, so that one search serves them all.
        apart = 4 * _FURTHEST * np.arange(len(self._logits))
        logits = special.logit(levels).clip(1 - _FURTHEST, _FURTHEST - 1)
        found = np.searchsorted((self._logits + apart[:, None]).ravel(), logits + apart[rows])
        cells = (found - len(_NODES) * rows - 1).clip(0, len(_NODES) - 2)
        start, stop = self._logits[rows, cells], self._logits[rows, cells + 1]
        with np.errstate(all="ignore"):
            return self._values(_NODES[cells] + _STEP * (logits - start) / (stop - start), rows)


def evaluator(law: Any, parameters: Floats, body: Any, window: Any) -> Formulas | Tables:
    return Formulas(law, parameters) if body is None else Tables(law, parameters, body, window)
