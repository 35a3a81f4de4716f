"""What the Archimedean families share: C(u) = psi(phi(u_1) + ... + phi(u_d)).

A family supplies a *generator kernel*. For a block it fills a work matrix with

    row j,        j < order:                  log |phi'(u_j)|
    row dim + k,  lowest_order <= k <= order: log |psi^(k)(t)|, where t = sum of phi(u_j)

The cdf, the density, conditional distributions and Khoudraji's construction all follow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compiled.arrays import Floats
from ..._compiled.calls import call_kernel
from ..._compiled.jit import internal
from ..._compiled.pointers import Pointer, scratch
from ..._compiled.vector_math import exp, larger, log
from ..block import Block, row


def exchangeable_kernel(theta: float, block: Block, out: Pointer) -> None:
    """psi^(order)(t) times the slopes of the differentiated columns."""
    call_kernel(block.generator, theta, block, block.work)
    derivative = row(block.work, block.dim + block.order)
    for i in range(block.size):
        out[i] = derivative[i]
    for j in range(block.order):
        slope = row(block.work, j)
        for i in range(block.size):
            out[i] += slope[i]


class Recurrence(NamedTuple):
    """Polynomials P_n(r) = sum of c[n, m] r^m over m < n, with P_1 = 1 and

    c[n + 1, m] = (stay (m + 1) + lag (n - 1 - m)) c[n, m] + (climb (m - 1) + start) c[n, m - 1].

    No factor is negative, so nothing cancels in any dimension.
    """

    stay: float
    lag: float
    climb: float
    start: float
    offset: int  # the k-th derivative holds P_(k + offset)


@internal
def _advance(coefficients: Pointer, n: int, rule: Recurrence) -> None:
    """From the coefficients of P_n to those of P_(n + 1), in place."""
    coefficients[n] = 0.0
    for m in range(n, -1, -1):
        coefficients[m] *= rule.stay * (m + 1) + rule.lag * (n - 1 - m)
        if m:
            coefficients[m] += (rule.climb * (m - 1) + rule.start) * coefficients[m - 1]


@internal
def fill_derivatives(
    block: Block, out: Pointer, base: Pointer, step: Pointer, log_r: Pointer, rule: Recurrence
) -> None:
    """Set log |psi^(k)| = base + k step + log P(r) for each wanted k >= 1."""
    if block.order == 0:
        return
    coefficients, folded, total = scratch(), scratch(), scratch()
    # Beyond r = 1 Horner's rule runs on 1 / r, so that no power overflows.
    for i in range(block.size):
        folded[i] = exp(-abs(log_r[i]))
    coefficients[0] = 1.0
    for n in range(1, block.order + rule.offset + 1):
        k = n - rule.offset
        if k >= 1 and k >= block.lowest_order:
            for i in range(block.size):
                total[i] = 0.0
            for m in range(n):
                rising, falling = coefficients[m], coefficients[n - 1 - m]
                for i in range(block.size):
                    total[i] = total[i] * folded[i] + (rising if log_r[i] > 0 else falling)
            derivative = row(out, block.dim + k)
            for i in range(block.size):
                polynomial = log(total[i]) + (n - 1) * larger(log_r[i], 0.0)
                derivative[i] = base[i] + k * step[i] + polynomial
        _advance(coefficients, n, rule)


@internal
def odds_polynomial(
    block: Block, h: Pointer, rest: Pointer, rule: Recurrence, out: Pointer
) -> None:
    """The density's polynomial at r = h / rest, times rest^degree. h + rest is 1."""
    coefficients, power, degree = scratch(), scratch(), block.dim + rule.offset - 1
    coefficients[0] = 1.0
    for n in range(1, degree + 1):
        _advance(coefficients, n, rule)
    for i in range(block.size):
        out[i], power[i] = coefficients[degree], 1.0
    for m in range(degree - 1, -1, -1):
        coefficient = coefficients[m]
        for i in range(block.size):
            power[i] *= rest[i]
            out[i] = out[i] * h[i] + coefficient * power[i]


def log1mexp(log_t: Floats) -> Floats:
    """log(1 - exp(-t)) from log t, for any t."""
    with np.errstate(divide="ignore", over="ignore"):
        t = np.exp(log_t)
        moderate = np.where(t < 0.7, np.log(-np.expm1(-t)), np.log1p(-np.exp(-t)))
    return np.where(log_t < -40, log_t, moderate)


def log_minus_log(log_p: Floats, log_rest: Floats) -> Floats:
    """log(-log p), from the logs of p and of 1 - p."""
    near_one = np.where(log_rest < -40, log_rest, np.log(-np.log1p(-np.exp(log_rest))))
    return np.where(log_p < -0.7, np.log(-log_p), near_one)


def log_exponential(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    return -rng.gumbel(size=shape)


def log_gamma(rng: np.random.Generator, shape: Floats) -> Floats:
    """Logs of gamma variates; with a small shape the variates themselves underflow."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def log_geometric(rng: np.random.Generator, log_success: Floats) -> Floats:
    """Logs of geometric variates on 1, 2, ..., however rare success is."""
    with np.errstate(divide="ignore"):
        log_rate = np.log(-np.log1p(-np.exp(log_success)))
    log_wait = log_exponential(rng, log_success.shape) - np.where(
        log_success < -40, log_success, log_rate
    )
    return np.where(log_wait > 40, log_wait, np.log1p(np.floor(np.exp(np.minimum(log_wait, 40)))))


def frailty_arguments(rng: np.random.Generator, log_frailty: Floats, dim: int) -> Floats:
    """log(E_j / V). psi of these is a draw if V has Laplace transform psi (Marshall-Olkin)."""
    return log_exponential(rng, (len(log_frailty), dim)) - log_frailty[:, None]


def logistic_tail(theta: Floats, first: Floats, second: Floats) -> Floats:
    """Upper tail dependence of the logistic extreme-value model, under two exponents."""
    high, low = np.maximum(first, second), np.minimum(first, second)
    ratio = np.divide(low, high, out=np.zeros_like(low), where=high > 0)
    return np.maximum(low - high * np.expm1(np.log1p(ratio**theta) / theta), 0.0)
