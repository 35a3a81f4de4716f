"""Simulated data with known components."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._compiled.arrays import Floats, Integers
from ._data.arguments import Seed, check_integer, make_generator
from .copulas import Copula, Frank, Mixture

__all__ = ["make_copula_mixture"]


def make_copula_mixture(
    n_samples: int = 500,
    components: Sequence[Copula] | None = None,
    weights: Sequence[float] | None = None,
    *,
    random_state: Seed = None,
) -> tuple[Floats, Integers]:
    """Rows from a finite mixture of copulas, with their true labels.

    Parameters
    ----------
    n_samples : int, default=500
    components : sequence of Copula, default=None
        None gives ``[Frank(-5), Frank(5)]``.
    weights : sequence of float, default=None
        None gives equal weights.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        Strictly inside (0, 1), in random order.
    labels : ndarray of shape (n_samples,)
        Each row's position in ``components``.

    Examples
    --------
    >>> from bnpcopula.copulas import Clayton, Gumbel
    >>> X, labels = make_copula_mixture(100, [Clayton(4, dim=3), Gumbel(2, dim=3)], random_state=0)
    >>> X.shape, labels.shape
    ((100, 3), (100,))
    """
    n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
    mixture = Mixture([Frank(-5), Frank(5)] if components is None else components, weights)
    shares = np.array(mixture.weights)
    labels = rng.choice(len(shares), n_samples, p=shares / shares.sum())
    rows = np.empty((n_samples, mixture.dim))
    for label in np.unique(labels):
        members = labels == label
        rows[members] = mixture.components[label].sample(int(members.sum()), rng)
    return rows, labels
