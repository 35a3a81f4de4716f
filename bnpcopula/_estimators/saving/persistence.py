"""How fitted state is stored, so that a saved estimator opens in every later release.

A saved state holds only arrays and built-in values: no private class, ours or a library's. When
its layout changes, raise FORMAT_VERSION and convert older states in `upgrades`.
"""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from ..._data.columns.column import plain_columns, restored_columns
from ..._data.margins.choice import plain_margins, restored_margins
from ..._posterior.posterior import Posterior
from . import warm_start
from .upgrades import UPGRADES

FORMAT_VERSION = len(UPGRADES) + 1


class SavedEstimator(BaseEstimator):
    def _commit_fit(self, fitted: dict[str, Any]) -> None:
        """Swap in a whole fit at once, so that a failure before this leaves the last one."""
        state = {name: value for name, value in vars(self).items() if name != "feature_names_in_"}
        self.__dict__ = {**state, **fitted}

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format_version": FORMAT_VERSION}
        if "margins" in state:
            state["margins"] = plain_margins(state["margins"])
        if "columns" in state:
            state["columns"] = plain_columns(state["columns"])
        if "_chains" in state:
            state["_chains"] = warm_start.packed(state["_chains"], state["warm_start"])
        if "_fitted_posterior" in state:
            state["_fitted_posterior"] = state["_fitted_posterior"].fields()
            del state["posterior_"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this release reads "
                f"formats up to {FORMAT_VERSION}. Upgrade bnpcopula to open it."
            )
        for upgrade in UPGRADES[version - 1 :]:
            state = upgrade(state)
        if "margins" in state:
            state["margins"] = restored_margins(state["margins"])
        if "columns" in state:
            state["columns"] = restored_columns(state["columns"])
        if "_fitted_posterior" in state:
            posterior = Posterior.from_fields(state["_fitted_posterior"])
            state |= {"_fitted_posterior": posterior, "posterior_": Bunch(**posterior.arrays)}
        super().__setstate__(state)
