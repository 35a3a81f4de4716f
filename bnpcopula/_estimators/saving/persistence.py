"""How fitted state is stored, so that a saved estimator opens in every later release.

A saved state holds only arrays and built-in values: no private class, ours or a library's. When
its layout changes, raise FORMAT_VERSION and convert older states in `upgrades`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from ..._data.columns.column import Column
from ..._data.margins.choice import law_of
from ..._posterior.posterior import Posterior
from . import warm_start
from .upgrades import UPGRADES

FORMAT_VERSION = len(UPGRADES) + 1
_BY_COLUMN = {"columns", "margins"}  # the parameters that may hold objects


def plain_parameter(choice: Any) -> Any:
    """With a tagged tuple of built-in values for each `Column`, and each scipy distribution."""
    if isinstance(choice, Mapping):
        return {key: plain_parameter(each) for key, each in choice.items()}
    if isinstance(choice, list | tuple):
        return (list if isinstance(choice, list) else tuple)(map(plain_parameter, choice))
    if isinstance(choice, Column):
        return "Column", choice._declared
    return ("scipy.stats", *law) if (law := law_of(choice)) else choice


def restored_parameter(plain: Any) -> Any:
    """The inverse of `plain_parameter`."""
    match plain:
        case ("Column", dict() as declared):
            return Column(**declared)
        case ("scipy.stats", name, parameters):
            law = getattr(stats, name)
            return law if parameters is None else law(*parameters)
        case dict():
            return {key: restored_parameter(each) for key, each in plain.items()}
        case list() | tuple():
            return type(plain)(map(restored_parameter, plain))
    return plain


class SavedEstimator(BaseEstimator):
    def _commit_fit(self, fitted: dict[str, Any]) -> None:
        """Swap in a whole fit at once, so that a failure before this leaves the last one."""
        state = {name: value for name, value in vars(self).items() if name != "feature_names_in_"}
        self.__dict__ = {**state, **fitted}

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format_version": FORMAT_VERSION}
        state |= {name: plain_parameter(state[name]) for name in _BY_COLUMN & state.keys()}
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
        state |= {name: restored_parameter(state[name]) for name in _BY_COLUMN & state.keys()}
        if "_fitted_posterior" in state:
            posterior = Posterior.from_fields(state["_fitted_posterior"])
            state |= {"_fitted_posterior": posterior, "posterior_": Bunch(**posterior.arrays)}
        super().__setstate__(state)
