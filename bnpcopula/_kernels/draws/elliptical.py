"""Student's t scores of whole arrays, and draws from elliptical copulas given leading columns."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._compiled.jit import entry
from ..._compiled.pointers import BLOCK, pointer_to, shifted
from ..._compiled.student_scores import LARGEST_DF, LARGEST_LOG, normal_from_student, student_depths
from ..layout import DF, FULL, THETA, correlation_matrices, dim_of

_CELLS = 2**20  # matrix entries held at a time


@entry
def _convert_runs(
    dfs: Floats, bounds: Integers, given: Floats, shifts: Floats, back: bool, out: Floats
) -> None:
    for k in range(len(dfs)):
        for start in range(bounds[k], bounds[k + 1], BLOCK):
            size = min(BLOCK, bounds[k + 1] - start)
            source, target = shifted(pointer_to(given), start), shifted(pointer_to(out), start)
            if back:
                normal_from_student(
                    dfs[k], source, shifted(pointer_to(shifts), start), target, size
                )
            else:
                student_depths(dfs[k], source, target, size)


def _converted(df: Floats, given: Floats, shifts: Floats | None = None) -> Floats:
    """Depths of normal scores or, with ``shifts``, normal scores of t scores. A df a row."""
    starts = np.flatnonzero(np.r_[True, df[1:] != df[:-1]])
    bounds = np.r_[starts, len(df)].astype(np.int64) * given[0].size
    flat, out = given.flatten(), np.empty(given.size)
    lowered = flat if shifts is None else np.broadcast_to(shifts, given.shape).flatten()
    _convert_runs(df[starts], bounds, flat, lowered, shifts is not None, out)
    return out.reshape(given.shape)


def to_student(df: Floats, scores: Floats, count: int) -> tuple[Floats, Floats]:
    """(x, shift) for normal scores with a df along axis 0: the t scores are x exp(shift / 2).

    Columns are along axis 1, and the shift keeps the first ``count`` of them finite.
    """
    heavy, shifts = df < LARGEST_DF, np.zeros((len(df), 1, *scores.shape[2:]))
    if not heavy.any() or not scores.size:
        return scores, shifts
    x, z, dfs = np.array(scores), scores[heavy], df[heavy].reshape(-1, *[1] * (scores.ndim - 1))
    logs = _converted(df[heavy], z) / dfs
    top = logs[:, :count].max(axis=1, initial=0.0, keepdims=True)
    if top.max() > LARGEST_LOG:
        logs = np.minimum(np.maximum(logs - top + LARGEST_LOG, 0.0), logs)
        shifts[heavy] = np.maximum(top - LARGEST_LOG, 0.0)
    with np.errstate(over="ignore"):
        x[heavy] = np.copysign(np.sqrt(dfs * np.expm1(logs)), z)
    return x, shifts


def to_normal(df: Floats, x: Floats, shifts: Floats) -> Floats:
    """The inverse of `to_student`, for rows."""
    scores, heavy = x.copy(), df < LARGEST_DF
    if heavy.any() and x.size:
        scores[heavy] = _converted(df[heavy], x[heavy], shifts.reshape(-1, 1)[heavy])
    return scores


def _equal_parts(theta: Floats, known: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """(quadratic form of the known columns, mean of the others, their correlated noise)."""
    count = known.shape[1]
    total, drawn, form = np.zeros((3, len(theta)))
    for seen in range(count + noise.shape[1]):
        slope = theta / (1 + (seen - 1) * theta)
        variance = np.maximum(1 - seen * theta * slope, 1e-300)
        if seen < count:
            form += (known[:, seen] - slope * total) ** 2 / variance
            total += known[:, seen]
        else:
            noise[:, seen - count] = noise[:, seen - count] * np.sqrt(variance) + slope * drawn
            drawn += noise[:, seen - count]
    return form, (theta / (1 + (count - 1) * theta) * total)[:, None], noise


def _whole_parts(components: Floats, known: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """`_equal_parts` for any matrices."""
    count, white, mean = known.shape[1], known.copy(), np.empty_like(noise)
    # Rows mostly share a few matrices, which then come together and are factorised once.
    order = np.argsort(components[:, THETA], kind="stable")
    for part in np.array_split(order, len(order) * dim_of(components) ** 2 // _CELLS + 1):
        chosen = components[part]
        new = np.r_[True, (chosen[1:] != chosen[:-1]).any(axis=1)]
        factors = np.linalg.cholesky(correlation_matrices(chosen[new]))[np.cumsum(new) - 1]
        for j in range(count):
            fitted = np.einsum("nk,nk->n", factors[:, j, :j], white[part, :j])
            white[part, j] = (known[part, j] - fitted) / factors[:, j, j]
        mean[part] = np.einsum("njk,nk->nj", factors[:, count:, :count], white[part])
        noise[part] = np.einsum("njk,nk->nj", factors[:, count:, count:], noise[part])
    return (white**2).sum(axis=1), mean, noise


def complete_scores(components: Floats, known: Floats, rng: np.random.Generator) -> Floats:
    """Normal scores of the other columns, given those of the leading ones. No reflections."""
    count, df = known.shape[1], np.minimum(components[:, DF], LARGEST_DF)
    noise = rng.standard_normal((dim_of(components) - count, len(components))).T
    x, shifts = to_student(df, known, count)
    if components[:, FULL].any():
        form, mean, noise = _whole_parts(components, x, noise)
    else:
        form, mean, noise = _equal_parts(components[:, THETA], x, noise)
    heavy = df < LARGEST_DF
    noise[heavy] *= np.sqrt((df + form)[heavy] / rng.chisquare(df[heavy] + count))[:, None]
    return to_normal(df, mean + noise, shifts)
