"""The directions in which related columns move together, which a level's effect may follow.

They are those within groups. How a category goes with the groups is told by its level
probabilities, and an effect along the line between two groups would let chance blur their border.
"""

from __future__ import annotations

import numpy as np
from sklearn import config_context

from ..._compiled.arrays import Floats, evenly
from ..component.columns import Columns
from ..model import Categories, Cells
from .partitions import fitted_effects, rows_a_group, summed_effects

_LEAST_FACTOR = 2.0  # columns' variance; a smaller one would save nothing over their own effects
_MOST_ROWS, _MOST_GROUPS = 2000, 5


def _covariance_within_groups(rows: Floats) -> Floats:
    """That which the normal groups of the best BIC share."""
    from sklearn.mixture import GaussianMixture  # slow to import, and only categories need it

    rows, dim = rows[evenly(len(rows), _MOST_ROWS)], rows.shape[1]
    most = np.clip(len(np.unique(rows, axis=0)) // rows_a_group(dim), 1, _MOST_GROUPS)
    # Not from KMeans, which starts OpenMP's threads and changes those of BLAS in the whole process.
    start = {"init_params": "k-means++", "precisions_init": np.eye(dim), "random_state": 0}
    fits = (
        GaussianMixture(count, covariance_type="tied", max_iter=1000, **start).fit(rows)
        for count in range(1, most + 1)
    )
    with config_context(array_api_dispatch=False):  # which would refuse that start
        return np.asarray(min(fits, key=lambda fit: fit.bic(rows)).covariances_)


def common_factors(cells: Cells, columns: Columns, categories: Categories) -> Floats:
    """Shape (factor, column): principal components of what levels and groups leave unexplained."""
    if (dim := cells.low.shape[1]) <= _LEAST_FACTOR:
        return np.empty((0, dim))
    rows = columns.filled(cells, columns.first_transforms, np.random.default_rng(0))
    rest = rows - summed_effects(fitted_effects(rows, categories), categories)
    covariance = _covariance_within_groups(rest)
    scales = np.sqrt(covariance.diagonal())
    variances, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    common = variances > _LEAST_FACTOR
    return (directions[:, common] * np.sqrt(variances[common])).T * scales
