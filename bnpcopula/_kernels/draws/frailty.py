"""Rows of Archimedean components within boxes. Given the frailty, the cells are independent."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import entry
from ..._compiled.pointers import scratch
from ..._compiled.vector_math import exp
from ..families.family import Formulas
from ..families.frailty import generator_at, integrands, integrate, log_terms, unreflected_ends
from ..layout import THETA, exponents_of, reflections_of

_STRIDE = 32
_REACH, _HALVINGS = 16.0, 16  # in normal scores: how far a cell is sought, and to about 0.001


@entry
def _choose_nodes(
    rules: Floats, bounds: Integers, which: Integers, cells: Floats, goals: Floats, out: Floats
) -> None:
    """The node at which each case's running integral passes exp(goal)."""
    terms = scratch()
    for case in range(len(out)):
        total, end = 0.0, bounds[which[case] + 1]
        for node in range(bounds[which[case]], end, _STRIDE):
            size = min(_STRIDE, end - node)
            log_terms(rules, node, 1, size, cells, case, terms)
            for i in range(size):
                term = exp(terms[i] - goals[case])
                if total < 1.0 and term > 1e-12:
                    out[case] = rules[0, node + i]
                total += term
            if total >= 1.0:
                break


def draw_by_frailty(
    family: type[Formulas], components: Floats, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    """Normal scores in the boxes of `log_frailty_boxes`: first the frailty, and then each cell."""
    cases, logs = integrands(family, components, low, high)[0], np.empty(len(low))
    integrate(*cases, logs)
    log_frailty = np.full(len(low), np.nan)
    _choose_nodes(*cases, logs - rng.standard_exponential(len(low)), log_frailty)
    i, j = np.nonzero(low < high)
    theta, alpha = components[i, THETA], exponents_of(components)[i, j]

    def log_cdf(scores: Floats) -> Floats:
        log_u, _, log_phi, _ = generator_at(family, theta, alpha, scores)
        return (1 - alpha) * log_u - np.exp(log_frailty[i] + log_phi)

    ends = unreflected_ends(components, low, high)[:, i, j]
    left, right = np.clip(ends, ends[1].clip(max=0) - _REACH, ends[0].clip(min=0) + _REACH)
    with np.errstate(all="ignore"):
        top = log_cdf(right)
        goals = top + np.log1p(rng.random(len(i)) * np.expm1(log_cdf(left) - top))
        for _ in range(_HALVINGS):
            middle = (left + right) / 2
            short = log_cdf(middle) < goals
            left, right = np.where(short, middle, left), np.where(short, right, middle)
    scores, signs = low.copy(), 1 - 2 * reflections_of(components)[i, j]
    scores[i, j] = signs * np.where(np.isnan(goals), np.nan, rng.uniform(left, right))
    return scores
