"""Small dense matrices for compiled code: n x n, row by row, behind a pointer."""

from __future__ import annotations

import math

from .jit import apart, compact, reduction
from .pointers import Pointer, shifted


@apart
def copy(source: Pointer, count: int, target: Pointer) -> None:
    for i in range(count):
        target[i] = source[i]


@apart
def fill(target: Pointer, count: int, value: float) -> None:
    for i in range(count):
        target[i] = value


@apart
def add(source: Pointer, count: int, factor: float, target: Pointer) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@reduction
def dot(first: Pointer, second: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@compact
def factorise(a: Pointer, n: int, factor: Pointer) -> float:
    """Cholesky's factor, which may overwrite ``a``. Return its log determinant, or NaN."""
    log_det = 0.0
    for j in range(n):
        own = shifted(factor, j * n)
        for k in range(j):
            own[k] = (a[j * n + k] - dot(own, shifted(factor, k * n), k)) / factor[k * n + k]
        rest = a[j * n + j] - dot(own, own, j)
        own[j] = math.sqrt(rest) if rest > 0 else math.nan
        log_det += math.log(own[j])
        fill(shifted(own, j + 1), n - j - 1, 0.0)
    return log_det


@compact
def invert(lower: Pointer, n: int, out: Pointer) -> None:
    fill(out, n * n, 0.0)
    for j in range(n):
        scale = out[j * n + j] = 1.0 / lower[j * n + j]
        for k in range(j):
            add(shifted(out, k * n), k + 1, -scale * lower[j * n + k], shifted(out, j * n))


@compact
def multiply(first: Pointer, second: Pointer, n: int, out: Pointer) -> None:
    """Two lower triangular matrices."""
    fill(out, n * n, 0.0)
    for j in range(n):
        for k in range(j + 1):
            add(shifted(second, k * n), k + 1, first[j * n + k], shifted(out, j * n))


@compact
def add_gram(lower: Pointer, n: int, out: Pointer) -> None:
    """Add L'L."""
    for k in range(n):
        for j in range(k + 1):
            add(shifted(lower, k * n), k + 1, lower[k * n + j], shifted(out, j * n))


@compact
def solve(lower: Pointer, n: int, values: Pointer) -> None:
    for j in range(n):
        values[j] = (values[j] - dot(shifted(lower, j * n), values, j)) / lower[j * n + j]


@compact
def solve_transposed(lower: Pointer, n: int, values: Pointer) -> None:
    for j in range(n - 1, -1, -1):
        values[j] /= lower[j * n + j]
        add(shifted(lower, j * n), j, -values[j], values)


@compact
def times_transposed(lower: Pointer, n: int, values: Pointer) -> None:
    for j in range(n):
        add(shifted(lower, j * n), j, values[j], values)
        values[j] *= lower[j * n + j]


@compact
def normalise(a: Pointer, n: int, out: Pointer) -> None:
    """From a covariance to its correlations, which may overwrite it."""
    for j in range(n):
        for k in range(j):
            out[j * n + k] = out[k * n + j] = a[j * n + k] / math.sqrt(a[j * n + j] * a[k * n + k])
    for j in range(n):
        out[j * n + j] = 1.0


@compact
def log_student_constant(df: float, factor: Pointer, n: int) -> float:
    """The log density at its centre of a t distribution whose matrix has this factor."""
    value = math.lgamma(0.5 * (df + n)) - math.lgamma(0.5 * df) - 0.5 * n * math.log(df * math.pi)
    for j in range(n):
        value -= math.log(factor[j * n + j])
    return value
