"""What is reported of each cluster: its copula, its dependence, and the rows with its label."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._compiled.arrays import Flags, Floats
from ..._kernels.draws.simulation import draw_mixture
from ..._kernels.families.registry import family_names
from ..._kernels.layout import FAMILY, THETA, dim_of, margin
from ...copulas import Elliptical, Gaussian
from ...copulas._base import Copula
from ...copulas._derived import as_copula
from ...copulas._fitted import PredictiveCopula
from ..dependence.measures import TAU, component_tau, symmetric, tail_level
from ..fit import Fit
from ..mixtures import fixed_mixtures
from ..prediction.imputations import drawn_cases
from ..prediction.scenarios import rows_of
from .components import kindred, likeliest_form, representative
from .segments import SIMULATED_DRAWS, Segment, mean_pair_tau
from .summary import describe_component, with_interval, without_copula, without_dependence

_WHOLE = 0.9  # a component with this share of a cluster's weight stands for it
_SIMULATED_ROWS, _SIMULATED_CELLS = 20_000, 200_000


def described_columns(fit: Fit) -> list[int]:
    """Those of the reported taus, which are among rows with the same levels if these move them."""
    return fit.numbers.tolist() if fit.draws.has_effects else fit.table.schema.ordered


class Cluster:
    """One cluster's components in the draws that have it. ``weights`` are its own in all draws."""

    def __init__(self, group: Fit, n_rows: int, weights: Floats) -> None:
        self.group, self.n_rows, self.weights, self.seed = group, n_rows, weights, group.seed
        self.weight = float(weights.mean())
        draws = group.draws
        self.whole = draws._replace(weights=draws.weights * weights[weights > 0][draws.owners])
        self.parts = self.whole._replace(categories=None)
        self.columns = described_columns(group)
        self.has_pair = len(self.columns) > 1
        if self.has_pair and len(self.columns) < dim_of(draws.components):
            self.parts = self.parts._replace(components=margin(draws.components, self.columns))
        self.alone = self.parts.components[draws.weights >= _WHOLE]
        self.share_alone = len(self.alone) / draws.n_draws

    @property
    def is_mixture(self) -> bool:
        """Odds under two to one do not earn it a second component."""
        return self.share_alone < 1 / 3

    @cached_property
    def typical(self) -> Floats:
        """The component that stands for a cluster that is no mixture."""
        return representative(self.alone)

    @property
    def has_copula(self) -> bool:
        return dim_of(self.parts.components) > 1

    @property
    def family(self) -> str:
        if not self.has_copula:
            return "none"
        return "mixture" if self.is_mixture else family_names()[int(self.typical[FAMILY])]

    def _pooled(self) -> tuple[Floats, Floats]:
        few = self.parts.thinned(SIMULATED_DRAWS)
        return few.components, few.weights / few.weights.sum()

    def copula(self) -> Copula | None:
        """Of the columns that have an order. None if the components alone do not give it."""
        if self.group.draws.has_effects or not self.has_copula:
            return None
        if not self.is_mixture:
            return as_copula(self.typical)
        n_own = max(int(self.n_rows * self.weight), 1)
        return PredictiveCopula(*self._pooled(), tail_level(n_own))

    def _mean_tau(self) -> float:
        return _simulated_tau(*self._pooled(), _SIMULATED_ROWS, np.random.default_rng(self.seed))

    def theta(self) -> float:
        """For a mixture, the correlation of a Gaussian copula with its tau."""
        if not self.has_pair:
            return np.nan
        if self.is_mixture:
            return float(np.sin(np.pi / 2 * self._mean_tau()))
        return float(self.typical[THETA])

    def thetas(self) -> Floats:
        """A single component's theta, in the draws with its likeliest family and reflections."""
        kept = kindred(self.alone)
        return kept[likeliest_form(kept), THETA]

    def taus(self) -> Floats:
        """Its tau in some draws. A mixture's is simulated, with rows enough to add little noise."""
        if not self.is_mixture:
            return component_tau(kindred(self.alone))
        few, rng = self.parts.thinned(SIMULATED_DRAWS), np.random.default_rng(self.seed)
        size = int(np.clip(10 * self.n_rows * self.weight, 1000, _SIMULATED_ROWS))
        members = (few.owners == t for t in range(few.n_draws))
        return np.array(
            [_simulated_tau(few.components[own], few.weights[own], size, rng) for own in members]
        )

    def describe(self) -> dict[str, Any]:
        if not self.has_copula:
            return without_copula(self.weights, self.weight)
        line = self._describe()
        return line if self.has_pair else without_dependence(line)

    def _describe(self) -> dict[str, Any]:
        model, labels = self.group.model, self.group.table.labels
        if not self.is_mixture:
            names = [labels[j] for j in self.columns] if self.has_pair else labels
            line = describe_component(self.alone, self.weights, model, names)
            if "family_probability" in line:
                line["family_probability"] *= self.share_alone
            return line
        line = {"family": self.family}
        if len(model.families) > 1:
            line["family_probability"] = 1 - self.share_alone
        taus = self.taus()
        return (
            line
            | with_interval("weight", self.weights, self.weight)
            | with_interval("theta", np.sin(np.pi / 2 * taus), self.theta())
            | with_interval("tau", taus, self._mean_tau())
            | {"reflected": ()}
        )

    def completed(self, own: Flags) -> Floats:
        """These training rows. A censored cell is drawn from beyond its limit."""
        table, margins = self.group.table.of_rows(own), self.group.margins
        if table.censored is None or not table.censored.any():
            return table.values
        values, rows = table.values.copy(), table.censored.any(axis=1)
        few, rng = self.whole.thinned(8), np.random.default_rng(self.seed)
        mixture = fixed_mixtures(few.components, few.weights, [0, len(few.weights)], margins)
        mixture = mixture._replace(categories=few.categories)
        box = margins.boxes(values[rows], table.censored[rows])
        drawn = rows_of(mixture, *drawn_cases(mixture, *box, rng)[:2], rng, *box)
        values[rows] = np.where(table.censored[rows] != 0, margins.quantiles(drawn), values[rows])
        return values


class CutCluster(Cluster):
    """One side of a cut, whose group has the weights ``totals``."""

    is_mixture = True

    @property
    def has_copula(self) -> bool:
        return self.has_pair

    def __init__(self, group: Fit, n_rows: int, totals: Floats, segment: Segment) -> None:
        super().__init__(group, n_rows, totals)
        self.segment, self.weight, self.share_alone = segment, segment.share * self.weight, 0.0
        inside, outside = group.draws.n_rows * np.array([segment.share, 1 - segment.share])
        self.weights = totals * np.random.default_rng(self.seed).beta(inside, outside, len(totals))

    def _mean_tau(self) -> float:
        return self.segment.group.mean_taus.get(self.segment.label, np.nan)

    def taus(self) -> Floats:
        group, label, _ = self.segment
        return np.array([each[label] for each in group.taus if label in each] or [np.nan])

    def copula(self) -> Copula | None:
        """The Gaussian copula with its taus, or the nearest that there is."""
        if len(ordered := self.group.table.schema.ordered) < 2:
            return None
        taus = self.segment.pair_means(TAU, ordered, None)
        values, vectors = np.linalg.eigh(np.sin(np.pi / 2 * symmetric(taus, len(ordered))))
        root = vectors * np.sqrt(values.clip(1e-6))
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return Elliptical(root @ root.T) if len(ordered) > 2 else Gaussian(root[0] @ root[1])


def _simulated_tau(components: Floats, weights: Floats, n: int, rng: np.random.Generator) -> float:
    n = min(n, _SIMULATED_CELLS // dim_of(components))
    chosen = rng.choice(len(weights), n, p=weights / weights.sum())
    return mean_pair_tau(draw_mixture(components, chosen, rng))
