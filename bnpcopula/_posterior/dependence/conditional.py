"""Dependence from simulated rows: given values or ranges of other columns, or among categories."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.special import ndtri

from ..._compiled.arrays import Flags, Floats
from ..._kernels.boxes.cells import POINT_BITS, pieces, spread_rule
from ..._kernels.boxes.elliptical import signed_matrices
from ..._kernels.boxes.events import log_each_box
from ..._kernels.boxes.two_levels import latent_concordance
from ..._kernels.families.registry import family_code
from ..._kernels.families.tails import mixed_tails, tail_coefficients
from ..._kernels.layout import DF, FAMILY, THETA, exponents_of, margin, reflections_of
from ..mixtures import Mixtures
from ..prediction.scenarios import Conditioned, Given, with_given
from ..risk.shared_rows import SharedRows
from .measures import LOWER, RHO, TAU, binned_concordance, simulated_concordance

_ROWS, _REWEIGHTED_ROWS, _DRAWS = 2**16, 2**13, 200
_COARSE = 32  # grid cells a side, for how draws differ from each other


def _shared_rows(
    mixtures: Mixtures, columns: list[int], given: Given | None, size: int, seed: int
) -> SharedRows:
    """With ``columns`` first."""
    used = with_given(columns, given)
    rng = np.random.default_rng(seed)
    return SharedRows(mixtures.thinned(_DRAWS).viewing(used), given and given.on(used), size, rng)


def of_rows(measure: int, rows: Floats, two_level: list[bool]) -> list[float]:
    """For every pair of the first columns, of which ``two_level`` marks the categories."""
    found = simulated_concordance(measure, rows[:, : len(two_level)])
    shares = np.ones((1, len(rows)))
    for k, pair in enumerate(itertools.combinations(range(len(two_level)), 2)):
        if any(flags := [two_level[j] for j in pair]):
            found[k] = latent_concordance(rows[:, pair], flags, shares)[measure, 0]
    return found


def _size(given: Given | None) -> int:
    """Free rows are cheaper."""
    return _ROWS if given else 4 * _ROWS


def concordance(
    measure: int, mixtures: Mixtures, pair: tuple[int, int], given: Given | None, seed: int
) -> Floats:
    """Tau or rho in each draw.

    Draws reweight a few of the shared rows, on a coarse grid. What all of them on a fine grid
    add to those few is then added to every draw.
    """
    shared = _shared_rows(mixtures, list(pair), given, _size(given), seed)
    flags = list(map(mixtures.is_category, pair))
    if not shared.can_be_shared():
        apart = _shared_rows(mixtures, list(pair), given, 16 * _ROWS, seed).apart()
        return np.array([of_rows(measure, rows, flags)[0] for rows in apart])
    few = slice(_REWEIGHTED_ROWS)
    shares = np.vstack([np.ones(_REWEIGHTED_ROWS), shared.ratios(few)])
    if any(flags):
        rough = latent_concordance(shared.rows[few, :2], flags, shares)[measure]
    else:
        rough = binned_concordance(measure, shared.rows[few, :2], _COARSE, shares + 1e-300)[0]
    return np.clip(rough[1:] + of_rows(measure, shared.rows, flags) - rough[0], -1, 1)


def _student_tails(components: Floats, below: Flags, above: Flags, held: Flags) -> Floats:
    """Of t components, shape (2, components). ``below`` and ``above``: columns bounded there.

    A column that is ``held`` between two bounds adds a degree of freedom, and leaves the partial
    correlations. One with a single bound lets through the directions that point its way, so the
    coefficient is a mean over the directions in which a far row can lie.
    """
    kept, out = np.flatnonzero(~held), np.empty((2, len(components)))
    partial = np.linalg.inv(np.linalg.inv(signed_matrices(components))[:, kept[:, None], kept])
    df = components[:, DF] + held.sum()
    if len(kept) == 2:
        pairs = margin(components, [0, 1])
        pairs[:, THETA] = partial[:, 0, 1] / np.sqrt(partial[:, 0, 0] * partial[:, 1, 1])
        pairs[:, DF], reflections_of(pairs)[:] = df, 0.0
        return tail_coefficients(pairs)
    directions = ndtri((spread_rule(len(kept), 4096).points + 0.5) / 2**POINT_BITS)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    signs = below[kept].astype(float) - above[kept]
    for part in pieces(len(components), directions.size):
        rows = directions @ np.linalg.cholesky(partial[part]).swapaxes(1, 2)
        allowed = (rows * signs >= 0).all(axis=2, keepdims=True)
        for side, sign in enumerate((-1, 1)):
            masses = allowed * np.maximum(sign * rows[..., :2], 0.0) ** df[part, None, None]
            out[side, part] = (masses / (masses.sum(1, keepdims=True) + 1e-300)).min(2).sum(1)
    return out


def _component_tails(boxes: Conditioned) -> Floats:
    """Lower and upper tail dependence of each component's first two columns, given its others.

    An Archimedean copula's joint extremes come from an extreme frailty, which moves all columns.
    A condition that keeps any column from the top therefore ends upper tail dependence, and one
    that keeps it from the bottom adds 1 to the shape 1 / theta of Clayton's frailty.
    """
    components, (start, end) = boxes.mixtures.components, boxes.mixtures.margins.columns[0].ends
    below, above = np.any([boxes.low > start, boxes.high < end], axis=1)
    flipped, pairs = reflections_of(components) > 0, margin(components, [0, 1])
    coupled = exponents_of(components) > 0
    from_top = (np.where(flipped, below, above) & coupled).any(axis=1)
    from_bottom = (np.where(flipped, above, below) & coupled).sum(axis=1)
    clayton, student = (pairs[:, FAMILY] == family_code(name) for name in ("clayton", "t"))
    positive = clayton & (pairs[:, THETA] > 0)
    pairs[positive, THETA] /= 1 + from_bottom[positive] * pairs[positive, THETA]
    if (exponents_of(pairs) < 1).any():  # the independent parts' extremes meet it only by chance
        owners, exponents = boxes.mixtures.owners, exponents_of(pairs)
        logs = log_each_box(components, boxes.low[owners, None], boxes.high[owners, None])
        exponents /= exponents + (1 - exponents) * np.exp(logs.clip(-30.0, 0.0))
    tails = tail_coefficients(pairs) * (clayton | ~from_top)
    if student.any():
        tails[:, student] = _student_tails(components[student], below, above, below & above)
    return tails


def _on_numbers(boxes: Conditioned) -> Conditioned:
    """In ordinary components, whose first two columns are still the pair."""
    mixtures, categories = boxes.mixtures, boxes.mixtures.categories
    if categories is None:
        return boxes
    low, high = categories.numeric_boxes(boxes.low, boxes.high)
    codes = categories.codes(boxes.low[0], boxes.high[0])[0]
    atoms = categories.atoms(mixtures.components, codes, np.arange(low.shape[1]))
    return Conditioned(mixtures.of_atoms(atoms), low, high, boxes.masses[atoms.owners])


def _tail_shares(shared: SharedRows, boxes: Conditioned, level: float) -> Floats:
    """Each component's share of the outer ``level`` of two columns; (side, component, column)."""
    mixtures = boxes.mixtures
    edges, owners = np.quantile(shared.rows[:, :2], [level, 1 - level], axis=0), mixtures.owners
    low, high = (np.repeat(ends[owners, None], 4, axis=1) for ends in (boxes.low, boxes.high))
    high[:, [0, 1], [0, 1]], low[:, [2, 3], [0, 1]] = edges
    logs = log_each_box(mixtures.components, low, high)
    masses = mixtures.weights[:, None] * np.exp(logs - logs.max(axis=0))
    shares = masses / (np.add.reduceat(masses, mixtures.bounds[:-1])[owners] + 1e-300)
    return shares.reshape(-1, 2, 2).swapaxes(0, 1)


def tail_dependence(
    mixtures: Mixtures, pair: tuple[int, int], given: Given, level: float, seed: int
) -> Floats:
    """Shape (2, draw). Each component counts by its share of the columns' outer ``level``."""
    if any(map(mixtures.is_category, pair)):
        return np.zeros((2, 1))
    shared = _shared_rows(mixtures, list(pair), given, _REWEIGHTED_ROWS, seed)
    assert shared.boxes is not None
    boxes = _on_numbers(shared.boxes)
    shares = _tail_shares(shared, boxes, level)
    return mixed_tails(_component_tails(boxes), shares, boxes.mixtures.bounds)


def pair_means(
    index: int, mixtures: Mixtures, columns: list[int], given: Given | None, level: float, seed: int
) -> list[float]:
    """One of the `MEASURES` for every pair of these columns."""
    pairs = list(itertools.combinations(columns, 2))
    if index not in (TAU, RHO):
        assert given is not None
        mixtures = mixtures.thinned(max(10 * _DRAWS // len(pairs), 24))
        return [
            tail_dependence(mixtures, p, given, level, seed)[index - LOWER].mean() for p in pairs
        ]
    if len(pairs) <= 3:
        return [concordance(index, mixtures, pair, given, seed).mean() for pair in pairs]
    rows = _shared_rows(mixtures, columns, given, _size(given), seed).rows
    return of_rows(index, rows, list(map(mixtures.is_category, columns)))
