"""New rows from the fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._compiled.arrays import Integers
from ..._data.arguments import Seed, check_integer, make_generator
from . import levels as asked
from .fitted import FittedMixture

Sampled = tuple[Any, Integers]


class SampleQuestions(FittedMixture):
    def _sample(self, n_samples: int, random_state: Seed, given: Any, as_frame: bool) -> Sampled:
        n_samples, rng = check_integer("n_samples", n_samples, 1), make_generator(random_state)
        ranges = None if given is None else asked.read_ranges(self._schema, given)
        conditions = None if given is None else asked.read_given(self._posterior, given)
        rows, labels = self._posterior.sample(n_samples, rng, conditions)
        schema = self._schema
        codes = schema.nearest(rows)
        codes = codes if ranges is None else np.clip(codes, *ranges)
        return schema.frame(codes) if as_frame else schema.array(codes), labels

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
            Give a DataFrame with the training labels and dtypes. Otherwise a table with levels
            or dates comes as an array of objects.

        Returns
        -------
        X : ndarray or DataFrame of shape (n_samples, n_features)
            On the scale that `fit` was given. Each column takes only values that it can hold
            (see `column_summary`), and a ranked one stays within its training range.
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
            includes its ends. An end may be infinite, or None. Levels and dates are given as
            they are in the table.
        n_samples, random_state, as_frame
            As for `sample`.
        """
        return self._sample(n_samples, random_state, {} if given is None else given, as_frame)

    def sample_replicates(
        self, n_samples: int, n_draws: int, random_state: Seed = None
    ) -> np.ndarray:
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
        rng, schema = make_generator(random_state), self._schema
        return schema.array(schema.nearest(self._posterior.replicates(*sizes, rng)))
