"""New rows from the fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._compiled.arrays import Floats, Integers
from .._data.arguments import Seed, check_integer, make_generator
from .._data.table import tables
from . import levels as asked
from .fitted import FittedMixture

Sampled = tuple[Any, Integers]


class SampleQuestions(FittedMixture):
    def _sample(self, n_samples: int, random_state: Seed, given: Any, as_frame: bool) -> Sampled:
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        rows, labels = self._posterior.sample(n_samples, rng, given)
        return tables.as_frame(rows, self._posterior.table) if as_frame else rows, labels

    def sample(
        self, n_samples: int = 1, random_state: Seed = None, as_frame: bool = False
    ) -> Sampled:
        """Independent rows from the posterior predictive.

        Parameters
        ----------
        n_samples : int, default=1
        random_state : int, Generator, RandomState or None, default=None
            None gives new rows on every call.
        as_frame : bool, default=False
            Give a DataFrame with the training labels and dtypes.

        Returns
        -------
        X : ndarray or DataFrame of shape (n_samples, n_features)
            On the scale that `fit` was given. A ranked column stays within its training range,
            and a discrete one takes only values that can occur.
        labels : ndarray of shape (n_samples,)
            Each row's reported component.
        """
        return self._sample(n_samples, random_state, None, as_frame)

    def sample_conditional(
        self,
        given: Mapping[Any, Any],
        n_samples: int = 1,
        random_state: Seed = None,
        as_frame: bool = False,
    ) -> Sampled:
        """Like `sample`, with some columns held at values, or within ranges.

        Parameters
        ----------
        given : dict or Series
            From column labels or positions to a value, or to a range ``(low, high)`` that
            includes its ends. An end may be infinite, or None.
        n_samples, random_state, as_frame
            As for `sample`.
        """
        conditions = asked.read_given(self._posterior, given)
        return self._sample(n_samples, random_state, conditions, as_frame)

    def sample_replicates(self, n_samples: int, n_draws: int, random_state: Seed = None) -> Floats:
        """Whole tables, each from one posterior draw of the dependence and the margins.

        The spread of a statistic over the tables is its posterior uncertainty, together with the
        noise of ``n_samples`` rows.

        Parameters
        ----------
        n_samples, n_draws : int
            Rows a table, and tables.
        random_state : int, Generator, RandomState or None, default=None

        Returns
        -------
        ndarray of shape (n_draws, n_samples, n_features)
        """
        sizes = check_integer("n_samples", n_samples, 1), check_integer("n_draws", n_draws, 1)
        return self._posterior.replicates(*sizes, make_generator(random_state))
