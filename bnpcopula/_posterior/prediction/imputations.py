"""Tables whose gaps are drawn, each under one posterior draw of the mixture and the margins."""

from __future__ import annotations

import numpy as np

from ..._compiled.arrays import Floats, evenly
from ..._kernels.boxes.cells import alike, pieces
from ..._kernels.boxes.rows import log_each_row
from ..._kernels.draws.in_boxes import draw_in_boxes
from ..mixtures import Mixtures, given_cells, margins_vary
from .cells import warn_if_impossible


def sample_imputations(
    mixtures: Mixtures, values: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Shape (count, rows, columns). No mixture serves twice before all have served."""
    margins, tables = mixtures.margins, np.repeat(values[None], count, axis=0)
    spaced = (evenly(mixtures.count, count) + rng.integers(mixtures.count)) % mixtures.count
    order, impossible = np.resize(rng.permutation(spaced), count), np.zeros(len(values), bool)
    # Rows with the same gaps come together, in all tables, since each pattern has its own cost.
    gappy = np.concatenate([np.empty(0, np.int64), *alike(np.isnan(values))])
    gappy = gappy[np.isnan(values[gappy]).any(axis=1)]
    for part in pieces(len(gappy), count * mixtures.components.shape[1], 2**23):
        rows, seen = gappy[part], values[gappy[part]]
        low, high = np.empty((2, count, *seen.shape))
        chosen = np.empty((count, len(rows)), np.int64)
        for t, draw in enumerate(order.tolist()):
            if t == 0 or margins_vary(margins):
                boxes = given_cells(margins, seen, mixtures.draws[[draw]])
            (low[t], high[t]), own = boxes, slice(*mixtures.bounds[draw : draw + 2])
            logs = log_each_row(mixtures.components[own], low[t], high[t])
            lost = ~np.isfinite(logs).any(axis=0)
            (low[t, lost], high[t, lost]), logs[:, lost] = margins.columns[0].ends, 0.0
            impossible[rows] |= lost
            with np.errstate(divide="ignore"):
                logs += np.log(mixtures.weights[own, None])
            chosen[t] = own.start + (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)
        ends = (end.reshape(chosen.size, -1) for end in (low, high))
        levels = draw_in_boxes(mixtures.components[chosen.ravel()], next(ends), next(ends), rng)
        drawn = margins.quantiles(levels.reshape(low.shape), mixtures.draws[order, None])
        tables[:, rows] = np.where(np.isnan(seen), drawn, seen)
    warn_if_impossible(impossible)
    return tables
