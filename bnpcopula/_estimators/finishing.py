"""The last step of ``fit``: make each column follow the data, and say what the fit still misses."""

from __future__ import annotations

import numpy as np

from .._data.exceptions import warn
from .._data.table.tables import Table
from .._posterior.posterior import Posterior
from .calibrating import with_calibrated_margins
from .checks import misfit


def finished(posterior: Posterior, seen: Table, may_warn: bool) -> Posterior:
    """``seen`` has no empty rows. ``may_warn``: a misfit cannot be put down to a known cause."""
    if posterior.model.own_margins:
        posterior = with_calibrated_margins(posterior, seen, np.random.default_rng(posterior.seed))
    # A margin that the user chose is as wrong after a short run as after a long one.
    found = misfit.in_columns(posterior, may_warn or not posterior.model.own_margins)
    if may_warn:
        found = found or misfit.in_pairs(posterior) or misfit.in_corners(posterior)
    if found:
        warn(found)
    return posterior
