"""A panel of the answers that users read, worked out for each draw. They decide when a run stops.

None depends on how components are numbered. A few random rows are *probes*. Where there are
categories, each question about numbers is asked given the categories of one probe.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf, ndtr, owens_t

from .._compiled.arrays import Floats, Integers, evenly
from .._kernels.boxes.events import log_boxes
from .._kernels.families.registry import kernel_tau
from .._kernels.forest import ROOT
from .._kernels.layout import locations_of, margin, scales_of
from .._kernels.own_margins import scale_ends, scores_of
from .convergence import mean_pair_factor
from .model import USUAL_TOL, Categories, CategoryDraws, Cells, Model, joined_draws
from .recorder import COMPONENT, N_PROBES, TRACES, WEIGHT, Segment

TAU, ABOVE, BOTH_ABOVE, BOTH_BELOW = "tau", "above", "both above", "both below"
COMPANY, LEVELS = "company", "levels"  # of a probe: its group's share, and its levels' log chance
_MOST_COLUMNS, _MOST_PAIRS, _MOST_TAIL_PAIRS, _MOST_COMPONENTS = 8, 10, 3, 48
_TAIL, _LIGHT_PAIR = 0.1, 0.005
# Errors too small to matter, at the usual tol.
TAU_FLOOR, RELATIVE_FLOOR, PROBABILITY_FLOOR, COMPANY_FLOOR = 0.003, 0.01, 1e-4, 0.05


class Question(NamedTuple):
    kind: str
    columns: tuple[int, ...]
    levels: tuple[float, ...] = ()  # on the mixture's scale
    probe: int | None = None

    def least_spread(self, mean: float) -> float:
        """A posterior standard deviation below this counts as this."""
        floors = {TAU: TAU_FLOOR, COMPANY: COMPANY_FLOOR, LEVELS: RELATIVE_FLOOR}
        usual = max(RELATIVE_FLOOR * min(mean, 1 - mean), PROBABILITY_FLOOR)
        return floors.get(self.kind, usual) / USUAL_TOL


def _marks(low: Floats, high: Floats, shares: Floats) -> list[float]:
    """Ends of cells with about these shares of a column below them. The data say nothing of how
    the mass inside a cell is spread, so no other level would settle."""
    ends = np.sort(np.where(np.isfinite(high), high, low))
    ends = ends[np.isfinite(ends)]
    if not len(ends):  # a column of one level
        return [0.0] * len(shares)
    return ends[(shares * (len(ends) - 1)).astype(np.intp)].tolist()


def _questions(cells: Cells | None, model: Model, columns: Sequence[int]) -> list[Question]:
    """Taus and joint tails of some pairs of these columns and, with own margins, single columns."""
    pairs = list(itertools.combinations(columns, 2))
    if model.has_like_pairs:
        pairs = pairs[:1]
    shares = np.array([_TAIL, 0.5, 1 - _TAIL])
    marks = np.tile(shares, (model.dim, 1)).tolist()
    if model.own_margins and cells is not None:
        marks = [_marks(*ends, shares) for ends in zip(cells.low.T, cells.high.T, strict=True)]
    # Likewise the tau of a yes/no column is mostly the prior's; its joint probabilities are not.
    graded = [pair for pair in pairs if all(marks[j][0] < marks[j][2] for j in pair)]
    questions = [Question(TAU, graded[k]) for k in evenly(len(graded), _MOST_PAIRS)]
    for j, k in (pairs[place] for place in evenly(len(pairs), _MOST_TAIL_PAIRS)):
        questions.append(Question(BOTH_ABOVE, (j, k), (marks[j][2], marks[k][2])))
        questions.append(Question(BOTH_BELOW, (j, k), (marks[j][0], marks[k][0])))
    for j in (columns[k] for k in evenly(len(columns) * model.own_margins, _MOST_COLUMNS)):
        questions += [Question(ABOVE, (j,), (level,)) for level in sorted(set(marks[j]))]
    return questions


def _rivals(weights: Floats, bounds: Integers) -> tuple[Integers, Integers, Integers]:
    """Each two components of one draw, among its heaviest, and that draw."""
    counts = np.diff(bounds)
    heaviest = np.lexsort((-weights, np.repeat(np.arange(len(counts)), counts)))
    parts = []
    for count in np.unique(counts):
        draws = np.flatnonzero(counts == count)
        places = np.triu_indices(min(count, _MOST_COMPONENTS), 1)
        first, second = (heaviest[bounds[draws, None] + each].ravel() for each in places)
        parts.append([first, second, np.repeat(draws, len(places[0]))])
    first, second, draws = np.hstack(parts)
    return first, second, draws


def _taus(pairs: Floats, weights: Floats, bounds: Integers, rivals: tuple[Integers, ...]) -> Floats:
    """Two rows of one component agree as its tau says. The difference of two rows of different
    components is taken as normal, which is good to about 0.005."""
    own, (first, second, draws) = kernel_tau(pairs) * mean_pair_factor(pairs), rivals
    scales = np.where(scales_of(pairs) > 0, scales_of(pairs), 1.0)
    covariances = np.sin(np.pi / 2 * own) * scales.prod(axis=1)
    spreads = np.hypot(scales[first], scales[second])
    gaps = (locations_of(pairs)[first] - locations_of(pairs)[second]) / spreads
    h, k = np.where(gaps == 0, 1e-9, gaps).T
    rho = np.clip(
        (covariances[first] + covariances[second]) / spreads.prod(axis=1), -0.9999, 0.9999
    )
    shares = 2 * weights[first] * weights[second]
    # A first-order formula serves the many light pairs; the others get Owen's exact one.
    between = erf(h / 2**0.5) * erf(k / 2**0.5) + 2 / np.pi * np.arcsin(rho) * np.exp(
        -(h * h + k * k) / 2
    )
    heavy = shares > _LIGHT_PAIR
    h, k, rho = h[heavy], k[heavy], rho[heavy]
    root = np.sqrt(1 - rho**2)
    apart = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root) + (h * k < 0) / 2
    between[heavy] = 1 - 4 * apart
    between *= shares
    return np.add.reduceat(weights**2 * own, bounds[:-1]) + np.bincount(
        draws, between, len(bounds) - 1
    )


def answer(
    questions: list[Question], components: Floats, weights: Floats, counts: Integers
) -> Floats:
    """Shape (question, draw), for draws of ``counts`` components each."""
    bounds, (start, end) = np.r_[0, np.cumsum(counts)], scale_ends(components)
    weights = np.maximum(weights, 1e-300)
    weights = weights / np.repeat(np.add.reduceat(weights, bounds[:-1]), counts)
    found, rivals = [], _rivals(weights, bounds)
    for kind, columns, levels, _ in questions:
        theirs, marks = margin(components, columns), np.array([levels])
        if kind == TAU:
            found.append(_taus(theirs, weights, bounds, rivals))
        elif kind == ABOVE:
            found.append(
                np.add.reduceat(weights * ndtr(-scores_of(theirs, marks))[:, 0], bounds[:-1])
            )
        else:
            box = (
                (marks, np.full((1, 2), end))
                if kind == BOTH_ABOVE
                else (np.full((1, 2), start), marks)
            )
            found.append(np.exp(log_boxes(theirs, weights, bounds, *box)[:, 0]))
    return np.array(found)


class Panel(NamedTuple):
    questions: list[Question]
    probes: Categories | None  # with the commonest level where one is missing

    @classmethod
    def of(
        cls,
        cells: Cells | None,
        categories: Categories | None,
        model: Model,
        columns: Sequence[int],
    ) -> Panel:
        """``columns`` are those that the questions about numbers may name."""
        questions, probes = _questions(cells, model, columns), range(N_PROBES)
        if categories:
            categories = categories.of_rows(np.array(probes) % len(categories.codes)).filled()
            questions = [each._replace(probe=k % N_PROBES) for k, each in enumerate(questions)]
            questions += [Question(LEVELS, (), probe=k) for k in probes]
        if model.own_margins and not model.is_single_copula:
            questions += [Question(COMPANY, (), probe=k) for k in probes]
        return cls(questions, categories)

    def answers(self, segments: list[Segment]) -> Floats:
        """Shape (question, draw)."""
        traces = np.concatenate([segment.traces for segment in segments])
        atoms = np.concatenate([segment.atoms for segment in segments])
        counts = traces[:, TRACES.index("n_components")].astype(np.int64)
        levels, found = joined_draws([segment.categories for segment in segments]), {}
        for probe in {question.probe for question in self.questions}:
            components, weights = atoms[:, COMPONENT:], atoms[:, WEIGHT]
            if probe is not None:
                found[Question(COMPANY, (), probe=probe)] = traces[:, len(TRACES) + probe]
            if probe is not None and levels:
                logs, offsets = self._given(
                    probe, levels, np.repeat(np.arange(len(counts)), counts)
                )
                starts, components = np.cumsum(counts) - counts, components.copy()
                totals = np.logaddexp.reduceat(logs + np.log(weights + 1e-300), starts)
                weights = np.exp(logs + np.log(weights + 1e-300) - np.repeat(totals, counts))
                locations_of(components)[:] += offsets
                found[Question(LEVELS, (), probe=probe)] = totals
            if asked := [q for q in self.questions if q.probe == probe and q not in found]:
                found |= dict(zip(asked, answer(asked, components, weights, counts), strict=True))
        return np.array([found[question] for question in self.questions])

    def _given(self, probe: int, draws: CategoryDraws, owners: Integers) -> tuple[Floats, Floats]:
        """For each component, the log chance of a probe's levels, and what those add."""
        assert self.probes is not None
        forest, codes, logs = self.probes.forest, self.probes.codes[probe], np.zeros(len(owners))
        for j, (parent, (entries, parts)) in enumerate(
            zip(forest.parents, forest.lookups, strict=True)
        ):
            above = 0 if parent == ROOT else codes[parent]
            entry, prior = entries[above, codes[j]], draws.concentrations[owners, j].astype(float)
            table = slice(*forest.first_entries[forest.entry_tables[entry] :][:2])
            own = draws.counts[:, entry] + prior * draws.pooled[owners, entry] + 1e-30
            logs += np.log(
                parts[above, codes[j]] * own / (draws.counts[:, table].sum(axis=1) + prior)
            )
        return logs, draws.effects[:, forest.first_levels[:-1] + codes].sum(axis=1)[owners]
