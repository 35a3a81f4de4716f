"""Judge a pilot by its cells' intervals, and not by the latent values in them.

Latent values suit the components that drew them. So they flatter a pilot with many components, and
hold a component to its family, whatever the intervals say.
"""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, Integers, evenly
from ..._kernels.boxes.rows import log_each_row, log_rows
from ..._kernels.evaluation import log_mixtures
from ..._kernels.families.registry import FAMILIES, family_code
from ..._kernels.layout import FAMILY, FULL, THETA, correlation_matrices, reflections_of
from ..latent.start import WIDE
from .chain import GroupedChain

_LOCKING_SHARE = 0.25  # of the cells; with fewer wide ones, a chain changes its family by itself
_RATED_CELLS = 2400


def _boxes(chain: GroupedChain, rows: Integers) -> tuple[Floats, Floats]:
    """Narrow cells are taken at their latent values."""
    low, high = chain.state.bounds.swapaxes(1, 2)[:, rows]
    low, high = np.where(high - low >= WIDE, [low, high], chain.rows[rows])
    return low, high


def flattery(chain: GroupedChain, weights: Floats) -> float:
    """What the log likelihood of the latent values has over that of their intervals."""
    if not (len(some := chain.state.wide_rows) and chain.model.dim):
        return 0.0
    (low, high), mixture = _boxes(chain, some), (chain.components, weights, [0, len(weights)])
    widths = (high - low)[(low < high) & (high - low < np.inf)]
    # The likelihood counts a bounded cell by its share of its interval.
    excess = log_mixtures(*mixture, chain.rows[some]) - log_rows(*mixture, low, high)
    return float(excess.sum() + np.log(widths).sum())


def _rivals(normal: Floats, families: tuple[str, ...]) -> Floats:
    """Archimedean components like this normal one, each way up, and of about its strength."""
    matrix = correlation_matrices(normal[None])[0]
    signs = np.where(np.linalg.eigh(matrix)[1][:, -1] < 0, -1.0, 1.0)
    tau = np.arcsin((signs @ matrix @ signs / len(signs) - 1) / (len(signs) - 1)) * 2 / np.pi
    found = []
    for code in map(family_code, families):
        for share in (0.8, 1.0) if not FAMILIES[code]._is_elliptical else ():
            if 0 < share * tau < FAMILIES[code]._tau_range(len(signs))[1]:
                pair = np.array([normal, normal])
                pair[:, FAMILY], pair[:, FULL] = code, 0.0
                pair[:, THETA] = FAMILIES[code]._theta(np.array([share * tau]))
                reflections_of(pair)[:] = signs < 0, signs > 0
                found += list(pair)
    return np.reshape(found, (-1, len(normal)))


def better_family(chain: GroupedChain) -> str | None:
    """An Archimedean family that the intervals prefer to the chain's largest, normal component."""
    (n, dim), (low, high) = chain.rows.shape, chain.state.bounds
    if dim < 2 or np.sum(high - low >= WIDE) < _LOCKING_SHARE * n * dim:
        return None
    normal = chain.components[np.bincount(chain.state.labels).argmax()]
    if not FAMILIES[int(normal[FAMILY])]._is_elliptical:
        return None
    candidates = np.vstack([normal, _rivals(normal, chain.model.families)])
    logs = log_each_row(candidates, *_boxes(chain, evenly(n, _RATED_CELLS // dim))).sum(axis=1)
    return FAMILIES[int(candidates[best, FAMILY])]._name if (best := logs.argmax()) else None
