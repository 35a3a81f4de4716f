"""Boxes under Archimedean components, as a sum of positive terms.

Given the frailty V, whose Laplace transform is psi, the columns are independent, with the cdf
exp(-V phi(u^alpha)) u^(1 - alpha). So a box of any shape is one integral over log V.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import entry, internal
from ..._compiled.pointers import BLOCK, Pointer, scratch
from ..._compiled.vector_math import exp, expm1, larger, log, log1p, smaller
from ..layout import THETA, exponents_of, reflections_of
from .archimedean import log1mexp
from .family import Formulas

DEPTH = 40.0  # a rule leaves out about exp(-DEPTH) of the frailty's mass
MOST_NODES = 4096
_PROBES = 32
_NEGLIGIBLE = 20.0


def integer_rule(log_mass: Callable[[Floats], Floats], reach: float, step: float) -> Floats:
    """A rule for a frailty on 1, 2, ..., exp(reach), from its log mass as a function of log k.

    The nodes are the integers at first, and then spread out smoothly until their logs are
    ``step`` apart.
    """
    step = max(step, reach / MOST_NODES)
    rate = min(step, 0.3)
    whole = np.arange(1.0, 4 / rate + max(reach, 1.0) / step + 4)
    late = whole - 4 / rate
    log_excess = step * late - np.exp(-rate * late) * (1 + step / rate) / 2
    growth = step + np.exp(-rate * late) * (rate + step) / 2
    nodes = np.logaddexp(np.log(whole), log_excess)
    return np.array([nodes, log_mass(nodes) + np.logaddexp(0.0, log_excess + np.log(growth))])


def condensed(nodes: Floats, weights: Floats, bins: Integers) -> Floats:
    """A rule with Gauss's two nodes in place of all those in each bin."""
    mass = np.maximum(np.bincount(bins, weights), 1e-300)
    mean = np.bincount(bins, weights * nodes) / mass
    gaps = nodes - mean[bins]
    squares = weights * gaps * gaps
    variance = np.bincount(bins, squares) / mass + 1e-20
    lean = np.bincount(bins, squares * gaps) / mass / variance / 2
    offsets = lean[:, None] + np.sqrt(lean**2 + variance)[:, None] * [-1, 1]
    shares = np.maximum(np.abs(offsets[:, ::-1]) / np.diff(offsets), 1e-300)
    rule = np.array([mean[:, None] + offsets, np.log(mass)[:, None] + np.log(shares)])
    return rule[:, mass > 1e-300].reshape(2, -1)


@lru_cache(maxsize=2048)
def _rule(family: type[Formulas], theta: float, step: float) -> Floats:
    return family._frailty_rule(theta, step)


@internal
def log_terms(
    rules: Floats, first: int, stride: int, size: int, cells: Floats, case: int, out: Pointer
) -> None:
    """The integrand at some nodes. See `_cells` for what a case holds."""
    s, product, scaled = scratch(), scratch(), scratch()
    log_total, dim = cells[0, case, 0], cells.shape[2]
    for i in range(size):
        s[i], out[i], product[i] = rules[0, first + i * stride], rules[1, first + i * stride], 1.0
    for i in range(size):
        out[i] -= exp(s[i] + log_total)
    for j in range(dim):
        log_rate, offset = cells[1, case, j], cells[2, case, j]
        if cells[3, case, j] and offset == -math.inf:
            for i in range(size):
                out[i] += s[i] + log_rate
        elif cells[3, case, j]:
            for i in range(size):
                term = s[i] + log_rate
                out[i] += larger(term, offset) + log1p(exp(-abs(term - offset)))
        elif log_rate < math.inf:
            for i in range(size):
                scaled[i] = exp(smaller(700.0, s[i] + log_rate))
            for i in range(size):
                product[i] *= -expm1(-scaled[i] - offset)
        if j % 8 == 7 or j == dim - 1:
            for i in range(size):
                out[i] += log(product[i])
                product[i] = 1.0


@entry
def integrate(rules: Floats, bounds: Integers, which: Integers, cells: Floats, out: Floats) -> None:
    terms = scratch()
    for case in range(len(out)):
        start, end = bounds[which[case]], bounds[which[case] + 1]
        first, stop, top = start, end, -math.inf
        # Close in on the nodes that count, while that pays.
        while stop - first > 2 * _PROBES:
            stride = (stop - first - 1) // _PROBES + 1
            size = (stop - first - 1) // stride + 1
            log_terms(rules, first, stride, size, cells, case, terms)
            for i in range(size):
                top = larger(terms[i], top)
            lowest, highest = size, -1
            for i in range(size):
                if terms[i] > top - _NEGLIGIBLE:
                    lowest, highest = min(lowest, i), i
            if highest < 0:
                break
            stop = min(stop, first + (highest + 1) * stride + 1)
            first = max(first, first + (lowest - 1) * stride)
            if 3 * (highest - lowest + 2) > size:
                break
        top, total, last = -1e300, 0.0, -math.inf
        for node in range(first, stop, BLOCK):
            size, before = min(BLOCK, stop - node), top
            log_terms(rules, node, 1, size, cells, case, terms)
            # An integrand that is still large where the rule ends has not been covered.
            last = terms[0] if node == start and rules[2, start] else last
            last = larger(terms[size - 1], last) if node + size == end else last
            for i in range(size):
                top = larger(terms[i], top)
            for i in range(size):
                terms[i] = exp(terms[i] - top)
            total *= math.exp(before - top)
            for i in range(size):
                total += terms[i]
        out[case] = top + math.log(total) if total > 0 and last < top - 5.0 else math.nan


def generator_at(
    family: type[Formulas], theta: Floats, alpha: Floats, scores: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The logs of u, of v = u^alpha, of phi(v) and of its slope."""
    log_u = log_ndtr(scores)
    log_v = np.where(alpha > 0, alpha * log_u, 0.0)
    log_log_v = np.log(alpha) + np.where(scores > 8, log_ndtr(-scores), np.log(-log_u))
    log_v_bar = np.where(alpha > 0, log1mexp(log_log_v), -np.inf)
    log_phi, log_slope = family._log_generator(theta, log_v, log_v_bar)
    return log_u, log_v, np.where(alpha > 0, log_phi, -np.inf), log_slope


def unreflected_ends(components: Floats, low: Floats, high: Floats) -> Floats:
    flipped = reflections_of(components) > 0
    return np.array([np.where(flipped, -high, low), np.where(flipped, -low, high)])


def _cells(
    family: type[Formulas], components: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """What the integrand is made of, and the log of its constant factor.

    It is exp(-V total), times V rate + exp(offset) for each exact cell, and
    1 - exp(-V rate - offset) for each other. The layers are log total, log rate, offset, exact.
    """
    theta, alpha = components[:, THETA, None], exponents_of(components)
    ends, exact = unreflected_ends(components, low, high), low == high
    log_u, log_v, (far, near), log_slope = generator_at(family, theta, alpha, ends)
    log_width = np.where(far > near, far + np.log(-np.expm1(near - far)), -np.inf)
    log_width = np.where(np.isinf(log_u[0]), np.inf, log_width)
    cells = np.empty((4, *low.shape))
    cells[0], cells[3] = np.logaddexp.reduce(near, axis=1, keepdims=True), exact
    log_rate = np.where(alpha > 0, np.log(alpha) + log_v[1] + log_slope[1], -np.inf)
    cells[1] = np.where(exact, log_rate, log_width)
    cells[2] = np.where(exact, np.log1p(-alpha), (1 - alpha) * (log_u[1] - log_u[0]))
    return cells, (np.where(exact, -alpha, 1 - alpha) * log_u[1]).sum(axis=1)


def integrands(
    family: type[Formulas], components: Floats, low: Floats, high: Floats
) -> tuple[tuple[Floats, Integers, Integers, Floats], Floats]:
    """The leading arguments of the compiled functions, and the logs of the constant factors."""
    step = min(0.35, 0.9 / math.sqrt(low.shape[1]))
    thetas, which = np.unique(components[:, THETA], return_inverse=True)
    rules = [_rule(family, theta, step) for theta in thetas.tolist()]
    bounds = np.cumsum([0, *(rule.shape[1] for rule in rules)], dtype=np.int64)
    nodes = np.hstack(rules)
    # The third row says whether a rule is cut off below; one on the integers is not.
    nodes = np.vstack([nodes, nodes[1] < -DEPTH / 2])
    with np.errstate(all="ignore"):
        cells, constant = _cells(family, components, low, high)
    return (nodes, bounds, which.astype(np.int64), cells), constant


def log_frailty_boxes(
    family: type[Formulas], components: Floats, low: Floats, high: Floats
) -> Floats:
    """One box of normal scores for each component's copula; NaN where it is out of reach.

    Every theta is above independence.
    """
    (cases, constant), out = integrands(family, components, low, high), np.empty(len(low))
    integrate(*cases, out)
    return out + constant
