"""The last step of ``fit``: compare the posterior with the data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.exceptions import warn
from .._data.table.tables import Table
from .._posterior.posterior import Posterior
from .calibrating import with_calibrated_margins
from .checks.assumptions import pair_misfit, tail_misfit


def finished(
    posterior: Posterior,
    seen: Table,
    rng: np.random.Generator,
    may_warn: bool,
    known_misfit: str | None,
) -> Posterior:
    """``seen`` has no empty rows. ``known_misfit`` is what the user has been told of a pair."""
    if posterior.model.own_margins:
        posterior = with_calibrated_margins(posterior, seen, np.random.default_rng(posterior.seed))
    if may_warn:
        known_misfit = pair_misfit(seen, posterior.model, posterior.draws, rng)
        if misfit := known_misfit or tail_misfit(posterior):
            warn(misfit)
    return replace(posterior, pair_misfit=known_misfit) if known_misfit else posterior
