"""Hold the chains' segments as they come, within bounded memory, and join them at the end."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._compiled.arrays import Floats, Integers, evenly
from .answers import Panel
from .convergence import lpml_error, mean_tau
from .model import Partitions, Sample, joined_draws
from .recorder import COMPONENT, SIZE, TRACES, WEIGHT, Segment


class Stage(NamedTuple):
    """The same sweeps of every chain."""

    n_sweeps: int
    n_summed: int  # draws of a chain in its `log_inverse_cpo`
    draws: list[Segment]
    labelled: list[Segment]  # the draws whose labels were kept
    answers: Any = None  # (question, chain, draw), once they are worked out

    @classmethod
    def of(cls, segments: list[Segment], thin: int) -> Stage:
        n_draws, n_labelled = len(segments[0].traces), len(segments[0].labels)
        labelled = [segment.select(evenly(n_draws, n_labelled)) for segment in segments]
        draws = [segment._replace(labels=None) for segment in segments]
        return cls(n_draws * thin, n_draws, draws, labelled)

    @property
    def log_likelihoods(self) -> Floats:
        return np.array([each.traces[:, TRACES.index("log_likelihood")] for each in self.draws])

    def halved(self) -> Stage:
        every_other = np.arange(0, len(self.draws[0].traces), 2)
        draws = [segment.select(every_other) for segment in self.draws]
        return self._replace(draws=draws, answers=self.answers[..., ::2])

    def with_labels(self, most: int) -> Stage:
        chosen = evenly(len(self.labelled[0].labels), most)
        fewer = [s.select(chosen)._replace(labels=s.labels[chosen]) for s in self.labelled]
        return self._replace(labelled=fewer)


def answered(stages: list[Stage], panel: Panel, stride: int) -> list[Stage]:
    """With the answers of one draw in ``stride``."""
    chosen = [np.arange(0, len(stage.draws[0].traces), stride) for stage in stages]
    segments = [
        s.select(few) for stage, few in zip(stages, chosen, strict=True) for s in stage.draws
    ]
    found = panel.answers(segments)
    n_chains = len(stages[0].draws)
    parts = np.split(
        found, n_chains * np.cumsum([len(few) for few in chosen[:-1]], dtype=int), axis=1
    )
    return [
        stage._replace(answers=part.reshape(len(found), n_chains, -1))
        for stage, part in zip(stages, parts, strict=True)
    ]


def _in_order(stages: list[list[Segment]]) -> list[Segment]:
    """Chain after chain."""
    return [segment for chain in zip(*stages, strict=True) for segment in chain]


def _join(stages: list[list[Segment]]) -> tuple[dict[str, Floats], Floats, Integers, Floats]:
    segments = _in_order(stages)
    values = np.concatenate([s.traces for s in segments])[:, : len(TRACES)]
    values = values.reshape(len(stages[0]), -1, len(TRACES))
    traces = {name: values[:, :, k].copy() for k, name in enumerate(TRACES)}
    atoms = np.concatenate([segment.atoms for segment in segments])
    components, sizes = np.ascontiguousarray(atoms[:, COMPONENT:]), atoms[:, SIZE].astype(np.int64)
    traces["mean_tau"] = mean_tau(components, sizes, traces["n_components"].astype(np.int64))
    return traces, components, sizes, atoms[:, WEIGHT].copy()


def _cpo(stages: list[Stage], positions: Integers) -> tuple[Floats | None, float]:
    if stages[0].draws[0].log_inverse_cpo is None:
        return None, math.nan
    total = np.full(len(positions), -np.inf)
    batches = np.empty((len(stages[0].draws), len(stages)))
    for k, stage in enumerate(stages):
        sums = np.array([segment.log_inverse_cpo for segment in stage.draws])
        batches[:, k] = (math.log(stage.n_summed) - sums).sum(axis=1)
        total = np.logaddexp(total, logsumexp(sums, axis=0))
    n_summed = len(batches) * sum(stage.n_summed for stage in stages)
    return math.log(n_summed) - total[positions], lpml_error(batches)


def gather(stages: list[Stage], positions: Integers, n_iter: int) -> Sample:
    """``positions`` says where each of the user's rows is among those that the chains saw."""
    draws, labelled = [s.draws for s in stages], [s.labelled for s in stages]
    tried: Counter[str] = Counter()
    accepted: Counter[str] = Counter()
    for segment in _in_order(draws):
        tried.update({name: counts[0] for name, counts in segment.moves.items()})
        accepted.update({name: counts[1] for name, counts in segment.moves.items()})
    traces, components, sizes, _ = _join(labelled)
    return Sample(
        *_join(draws),
        np.concatenate([segment.labels[:, positions] for segment in _in_order(labelled)]),
        Partitions(
            components, sizes, traces, joined_draws([s.categories for s in _in_order(labelled)])
        ),
        np.concatenate([segment.latents for segment in _in_order(draws)]),
        *_cpo(stages, positions),
        acceptance={name: accepted[name] / count for name, count in tried.items() if count},
        n_iter=n_iter,
        categories=joined_draws([segment.categories for segment in _in_order(draws)]),
    )
