"""The posterior predictive as one mixture, and how many draws each question can afford."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers, evenly
from ..._data.margins.joint import Margins
from ..._kernels.boxes.cells import pieces
from ..._kernels.boxes.events import log_boxes
from ..._kernels.boxes.mixture_margins import systematic
from ..._kernels.families.registry import kernel_tau
from ..._kernels.layout import DF, THETA, joined
from ..._sampler.component.base_measure import base_nodes
from ..._sampler.model import Model
from ..categories.levels import Levels
from ..clusters.components import Aligned
from ..draws import Draws
from ..mixtures import Mixtures, fixed_mixtures

MOST_DRAWS = 4000
_MOVED_DRAWS, _MOVED_COMPONENTS = 400, 256  # where levels move each component, which costs more
_MOST_CHANCES = 2**24  # level probabilities that are held at a time
_FEWEST_DRAWS = 16
_BIN = 0.002  # of atanh(tau). Merging within it moves a log density by about 1e-6


def can_merge(draws: Draws, model: Model) -> bool:
    """Whether components differ in little but theta, so that all draws can be afforded."""
    return not (model.is_grouped or np.isfinite(draws.components[:, DF]).any())


def _merged(components: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace components that differ only in a hair of theta by their weighted mean."""
    keys = components.copy()
    keys[:, THETA] = np.floor(np.arctanh(kernel_tau(components).clip(-1 + 1e-15, 1 - 1e-15)) / _BIN)
    order = np.lexsort(keys.T)
    components, weights = components[order], weights[order]
    starts = np.flatnonzero(np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
    merged = components[starts]
    totals = np.add.reduceat(weights, starts)
    theta = components[:, THETA]
    mean = np.add.reduceat(weights * theta, starts) / totals
    # Rounding must not carry a mean past the end of its family's range.
    merged[:, THETA] = mean.clip(
        np.minimum.reduceat(theta, starts), np.maximum.reduceat(theta, starts)
    )
    return merged, totals


def _capped(weights: Floats, count: int) -> tuple[Integers, Floats]:
    """Keep the heavy components, and let some of the light ones stand for them all."""
    order = np.argsort(-weights, kind="stable")
    shares = np.cumsum(weights[order][::-1])[::-1][:count] / np.arange(count, 0, -1)
    n_heavy = int(np.argmax(weights[order[:count]] <= shares))
    heavy, light = order[:n_heavy], order[n_heavy:]
    chosen = light[systematic(weights[light], count - n_heavy)]
    return np.r_[heavy, chosen], np.r_[weights[heavy], np.full(len(chosen), shares[n_heavy])]


def capped(mixture: Mixtures, count: int) -> Mixtures:
    """One mixture, in at most this many components."""
    if len(mixture.weights) <= count:
        return mixture
    kept, weights = _capped(mixture.weights, count)
    return mixture._replace(
        components=mixture.components[kept],
        weights=weights,
        bounds=np.array([0, count]),
        categories=mixture.categories and mixture.categories.select(kept),
    )


def _unseen_components(draws: Draws, model: Model, most: int | None) -> tuple[Floats, Floats]:
    """Weighted components that stand for the base measure."""
    nodes, shares = base_nodes(model, draws.transforms)
    if most is None or len(nodes) <= most:
        return nodes, shares
    chosen = np.random.default_rng(0).choice(len(nodes), most, p=shares)
    return nodes[chosen], np.full(most, 1 / most)


def predictive_mixture(draws: Draws, model: Model, margins: Margins, most: int | None) -> Mixtures:
    """The mean over draws of [sum_j (n_j - a) f_j + (b + a m) int f dG0] / (b + n).

    ``most`` asks for about that many components, from fewer draws.
    """
    count = MOST_DRAWS if most is None else most * draws.n_draws // len(draws.sizes)
    draws = draws.thinned(max(count, _FEWEST_DRAWS))
    owners, components = draws.owners, draws.components
    weights = (draws.sizes - draws.discount[owners]) / (draws.strength[owners] + draws.n_rows)
    weights /= draws.n_draws
    unseen, categories = 1 - weights.sum(), draws.categories
    if not model.is_single_copula and unseen > 0:
        nodes, shares = _unseen_components(draws, model, most and most // 4)
        components, weights = joined([components, nodes]), np.r_[weights, unseen * shares]
        siblings = np.r_[np.arange(len(owners)), np.resize(draws.bounds[:-1], len(nodes))]
        categories = categories and categories.select(
            siblings, np.arange(len(weights)) >= len(owners)
        )
    if not draws.has_effects:
        components, weights = _merged(components, weights)
    found = fixed_mixtures(components, weights / weights.sum(), [0, len(weights)], margins)
    found = found._replace(categories=categories)
    return found if most is None else capped(found, 2 * most)


def scoring_size(draws: Draws, model: Model) -> int | None:
    """The more rows were fitted, the closer the draws are, and the fewer of them are needed."""
    most = _MOVED_COMPONENTS if draws.has_effects else 1024
    return None if can_merge(draws, model) else int(np.clip(2**21 // draws.n_rows, 128, most))


def whole_draws(draws: Draws) -> Integers:
    """Those that intervals and simulations are taken from."""
    if not isinstance(draws.categories, Levels):
        return evenly(draws.n_draws, MOST_DRAWS)
    entries = len(draws.categories.forest.prior) * len(draws.sizes) // draws.n_draws
    return evenly(draws.n_draws, min(max(_MOST_CHANCES // entries, _FEWEST_DRAWS), _MOVED_DRAWS))


def deciding_draws(aligned: Aligned, n_rows: int) -> Aligned:
    """The draws that memberships average over: likewise fewer after many rows."""
    chosen = evenly(len(aligned.weights), max(2**21 // n_rows, 4))
    return Aligned(aligned.components[chosen], aligned.weights[chosen])


def log_measure(
    components: Floats, weights: Floats, low: Floats, high: Floats, n_points: int | None = None
) -> Floats:
    """One mixture's `log_boxes`, in short pieces so that Ctrl-C gets through."""
    out, bounds = np.empty(len(low)), [0, len(weights)]
    for part in pieces(len(low), low.shape[1] * len(weights), 2**23):
        out[part] = log_boxes(components, weights, bounds, low[part], high[part], n_points)[0]
    return out


def log_density(components: Floats, weights: Floats, rows: Floats) -> Floats:
    return log_measure(components, weights, rows, rows)
