"""How fitted state is stored, so that a saved estimator opens in every later release.

Fitted attributes hold only arrays and built-in values, never a private class. When their
layout changes, raise FORMAT_VERSION and convert older states in ``__setstate__``.
"""

from __future__ import annotations

from typing import Any

from sklearn.base import BaseEstimator

FORMAT_VERSION = 1


class SavedEstimator(BaseEstimator):
    def _commit_fit(self, fitted: dict[str, Any]) -> None:
        """Swap in a whole fit at once, so that a failure before this leaves the last one."""
        state = {name: value for name, value in vars(self).items() if name != "feature_names_in_"}
        self.__dict__ = {**state, **fitted}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this release reads "
                f"formats up to {FORMAT_VERSION}. Upgrade bnpcopula to open it."
            )
        super().__setstate__(state)
