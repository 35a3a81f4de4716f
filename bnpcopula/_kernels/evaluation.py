"""Run components' kernels over rows: log densities, and other derivatives of the cdf."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._compiled.arrays import Floats, Integers, Records
from .._compiled.calls import address_of, call_kernel
from .._compiled.jit import entry, internal
from .._compiled.pointers import BLOCK, Pointer, pointer_to, scratch, shifted
from .._compiled.vector_math import exp, larger, log
from .block import LOG_U, N_FEATURES, Block, column, transform, workspace
from .families.archimedean import exchangeable_kernel
from .families.asymmetry import khoudraji_kernel
from .families.registry import FAMILIES
from .layout import (
    FAMILY,
    FULL,
    THETA,
    dim_of,
    exponents_at,
    exponents_of,
    has_own_margins,
    reflections_at,
    reflections_of,
)
from .own_margins import margins_kernel

_KERNELS = np.dtype(
    [
        ("independence", "f8"),
        ("symmetric", "i8"),
        ("asymmetric", "i8"),
        ("generator", "i8"),
        ("generator_reads", "i8"),
        ("reads", "i8"),  # all the features that the family needs of an unreflected column
        ("margins", "i8"),  # address of the kernel for own margins, or 0
    ]
)
_CHUNK_CELLS = 2**15  # transform this many values at a time, so that they stay in cache


def _mask(features: Iterable[int]) -> int:
    return sum(1 << feature for feature in set(features))


def kernel_table(
    codes: Iterable[int],
    dim: int,
    order: int,
    reflected: bool,
    asymmetric: bool,
    own_margins: bool = False,
) -> tuple[Records, int]:
    """The kernels that answer one question for these families, and the features they read."""
    table = np.zeros(len(FAMILIES), _KERNELS)
    always = {LOG_U} if order < dim or asymmetric else set()
    reads = set(always)
    for code in codes:
        family, record = FAMILIES[code], table[code]
        kernel, kernel_reads = family._special_kernel(dim, order)
        record["independence"] = family._independence
        record["symmetric"] = address_of(kernel or exchangeable_kernel, Block)
        own_reads = {*always, *(kernel_reads if kernel else family._generator_reads)}
        record["reads"] = _mask(own_reads)
        record["margins"] = address_of(margins_kernel, Block) if own_margins else 0
        reads |= own_reads
        if family._generator_kernel and (asymmetric or not kernel):
            record["generator"] = address_of(family._generator_kernel, Block)
            record["generator_reads"] = _mask(family._generator_reads)
        if family._generator_kernel and asymmetric:
            record["asymmetric"] = address_of(khoudraji_kernel, Block)
    if reflected:
        reads |= {feature ^ 1 for feature in reads}
    return table, _mask(reads)


def _table_for(components: Floats, order: int) -> tuple[Records, int]:
    return kernel_table(
        np.flatnonzero(np.bincount(components[:, FAMILY].astype(np.intp))),
        dim_of(components),
        order,
        reflected=bool(reflections_of(components).any()),
        asymmetric=bool((exponents_of(components) != 1).any()),
        own_margins=has_own_margins(components),
    )


@internal
def evaluate_block(
    table: Records,
    component: Pointer,
    features: Floats,
    start: int,
    size: int,
    order: int,
    work: Pointer,
    out: Pointer,
) -> None:
    """One component on ``size`` rows from ``start``; see `Block` for ``order``."""
    _, dim, stride = features.shape
    kernels, theta = table[int(component[FAMILY])], component[THETA]
    rows, flags = shifted(pointer_to(features), start), reflections_at(component)
    generator, reads = kernels["generator"], kernels["generator_reads"]
    block = Block(rows, stride, dim, size, flags, component, order, order, generator, reads, work)
    # Formulas divide by the distance to independence; this close, the limit is exact.
    if dim == 1 or (abs(theta - kernels["independence"]) < 1e-100 and not component[FULL]):
        for i in range(size):
            out[i] = 0.0
        for j in range(order, dim):
            log_u = column(block, LOG_U, j)
            for i in range(size):
                out[i] += log_u[i]
        return
    kernel = kernels["symmetric"]
    for j in range(dim):
        if exponents_at(component)[j] != 1.0:
            kernel = kernels["asymmetric"]
    call_kernel(kernel, theta, block, out)


@internal
def evaluate_rows(
    table: Records,
    component: Pointer,
    features: Floats,
    start: int,
    size: int,
    order: int,
    room: Floats,
    work: Pointer,
    out: Pointer,
) -> None:
    """`evaluate_block` on either scale. ``room`` is from `feature_room`.

    For own margins ``features`` holds just the rows, in the shape (1, dim, rows).
    """
    kernels = table[int(component[FAMILY])]
    if not kernels["margins"]:
        evaluate_block(table, component, features, start, size, order, work, out)
        return
    _, dim, stride = features.shape
    rows = shifted(pointer_to(features), start)
    flags = reflections_at(component)
    margins = scratch()
    reads, space = kernels["reads"], pointer_to(room)
    block = Block(rows, stride, dim, size, flags, component, order, order, 0, reads, space)
    call_kernel(kernels["margins"], 0.0, block, margins)
    evaluate_block(table, component, room, 0, size, order, work, out)
    for i in range(size):
        out[i] += margins[i]


def feature_room(dim: int) -> Floats:
    return np.empty((N_FEATURES, dim, BLOCK))


def _features(table: Records, rows: Floats, reads: int) -> Floats:
    if table["margins"].any():
        return np.array(rows.T[None], dtype=np.float64, order="C")
    return transform(rows, reads)


@entry
def _log_mixtures(
    table: Records,
    components: Floats,
    log_weights: Floats,
    bounds: Integers,
    features: Floats,
    order: int,
    room: Floats,
    work: Floats,
    out: Floats,
) -> None:
    n, width, space = features.shape[2], components.shape[1], pointer_to(work)
    term, total = scratch(), scratch()
    for start in range(0, n, BLOCK):
        size = min(BLOCK, n - start)
        for group in range(len(bounds) - 1):
            top = shifted(pointer_to(out), group * n + start)
            first, stop = bounds[group], bounds[group + 1]
            for k in range(first, stop):
                component, log_weight = shifted(pointer_to(components), k * width), log_weights[k]
                evaluate_rows(table, component, features, start, size, order, room, space, term)
                if k == first:
                    for i in range(size):
                        top[i], total[i] = term[i] + log_weight, 1.0
                    continue
                # A running log-sum-exp, at one exp a term.
                for i in range(size):
                    value = term[i] + log_weight
                    ratio = exp(-abs(value - top[i])) if value != -math.inf else 0.0
                    total[i] = total[i] * ratio + 1.0 if value > top[i] else total[i] + ratio
                    top[i] = larger(value, top[i])
            if stop - first > 1:
                for i in range(size):
                    top[i] += log(total[i])


@entry
def _log_runs(
    table: Records,
    components: Floats,
    bounds: Integers,
    features: Floats,
    order: int,
    room: Floats,
    work: Floats,
    out: Floats,
) -> None:
    space = pointer_to(work)
    for k in range(len(components)):
        component = shifted(pointer_to(components), k * components.shape[1])
        for start in range(bounds[k], bounds[k + 1], BLOCK):
            size, target = min(BLOCK, bounds[k + 1] - start), shifted(pointer_to(out), start)
            evaluate_rows(table, component, features, start, size, order, room, space, target)


def log_mixtures(
    components: Floats, weights: Floats, bounds: Any, rows: Floats, order: int | None = None
) -> Floats:
    """Log density of each mixture ``components[bounds[g]:bounds[g + 1]]``; shape (groups, rows).

    No group is empty. With ``order``, that derivative of the cdf instead (see `Block`). For
    components with their own margins the rows are real numbers, and the density includes those.
    """
    n, dim = rows.shape
    order = dim if order is None else order
    components, bounds = np.array(components, order="C"), np.array(bounds, dtype=np.int64)
    table, reads = _table_for(components, order)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)
    out, room, work = np.empty((len(bounds) - 1, n)), feature_room(dim), workspace(dim)
    chunk = max(_CHUNK_CELLS // dim // BLOCK, 1) * BLOCK
    for start in range(0, n, chunk):
        features = _features(table, rows[start : start + chunk], reads)
        part = out if n <= chunk else np.empty((len(out), features.shape[2]))
        _log_mixtures(table, components, log_weights, bounds, features, order, room, work, part)
        out[:, start : start + chunk] = part
    return out


def log_mixture(components: Floats, weights: Floats, rows: Floats) -> Floats:
    """Log density of one mixture."""
    return log_mixtures(components, weights, [0, len(components)], rows)[0]


def log_each(components: Floats, rows: Floats, order: int | None = None) -> Floats:
    """Log density of every component at every row; shape (components, rows)."""
    count = len(components)
    return log_mixtures(components, np.ones(count), np.arange(count + 1), rows, order)


def log_runs(components: Floats, counts: Integers, rows: Floats, order: int) -> Floats:
    """Each row under its own component: the first ``counts[0]`` rows under the first, and so on."""
    components, bounds = np.array(components, order="C"), np.r_[0, np.cumsum(counts)]
    table, reads = _table_for(components, order)
    out, work = np.empty(len(rows)), workspace(rows.shape[1])
    features, room = _features(table, rows, reads), feature_room(rows.shape[1])
    _log_runs(table, components, bounds.astype(np.int64), features, order, room, work, out)
    return out


def log_sum(logs: Floats, axis: int) -> Floats:
    """scipy's logsumexp, without its overheads."""
    if logs.shape[axis] == 1:
        return logs.squeeze(axis)
    top = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return top.squeeze(axis) + np.log(np.exp(logs - top).sum(axis=axis))
