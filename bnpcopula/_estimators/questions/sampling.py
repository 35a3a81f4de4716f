"""New rows from the fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._compiled.arrays import Floats, Integers
from ..._data.arguments import MOST_OF_ANYTHING, Seed, check_integer, make_generator
from ..checks import misfit
from . import levels as asked
from .clustering import within
from .fitted import FittedMixture
from .rules import Rule, meeting

Sampled = tuple[Any, Integers]


class SampleQuestions(FittedMixture):
    @property
    def _most_rows(self) -> int:
        return MOST_OF_ANYTHING // self.n_features_in_

    def _sample(
        self,
        n_samples: int,
        random_state: Seed,
        given: Any,
        as_frame: bool,
        where: Rule | None,
        cluster: int | None = None,
    ) -> Sampled:
        posterior, schema, rng = self._posterior, self._schema, make_generator(random_state)
        n_samples = check_integer("n_samples", n_samples, 1, self._most_rows)
        conditions = None if given is None else asked.read_given(posterior, given)
        ranges = conditions or (-np.inf, np.inf)
        source = within(posterior, cluster)
        misfit.of_columns(posterior)

        def draw(wanted: Integers) -> Floats:
            rows, labels = source.sample(len(wanted), rng, conditions)
            labels = labels if cluster is None else np.full(len(rows), cluster)
            return np.column_stack([np.clip(schema.nearest(rows), *ranges), labels])

        found = meeting(where, schema, draw, np.arange(n_samples))
        codes, labels = found[:, :-1].copy(), found[:, -1].astype(np.int64)
        return schema.frame(codes) if as_frame else schema.array(codes), labels

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        as_frame: bool = False,
        *,
        where: Rule | None = None,
        cluster: int | None = None,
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
        where : callable, default=None
            A rule between columns: a function from a DataFrame of rows to booleans, such as
            ``lambda rows: rows["end"] >= rows["start"]``. Rows that fail are drawn again. A rule
            that holds in under one row of a thousand is refused.
        cluster : int, default=None
            A label, as in ``labels_``: only rows of that cluster.

        Returns
        -------
        X : ndarray or DataFrame of shape (n_samples, n_features)
            On the scale that `fit` was given. Each column takes only values that it can hold
            (see `column_summary`), and a ranked one stays within its training range.
        labels : ndarray of shape (n_samples,)
            Each row's reported component.
        """
        return self._sample(n_samples, random_state, None, as_frame, where, cluster)

    def sample_conditional(
        self,
        given: Mapping[Any, Any],
        n_samples: int = 1,
        random_state: Seed = None,
        as_frame: bool = False,
        *,
        where: Rule | None = None,
    ) -> Sampled:
        """Like `sample`, with some columns held at values, or within ranges.

        Parameters
        ----------
        given : dict or Series
            From column labels or positions to a value, or to a range ``(low, high)`` that
            includes its ends. An end may be infinite, or None. Levels and dates are given as
            they are in the table.
        n_samples, random_state, as_frame, where
            As for `sample`.
        """
        return self._sample(
            n_samples, random_state, {} if given is None else given, as_frame, where
        )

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
        rng, schema = make_generator(random_state), self._schema
        n_samples = check_integer("n_samples", n_samples, 1, self._most_rows)
        n_draws = check_integer("n_draws", n_draws, 1, self._most_rows // n_samples)
        misfit.of_columns(self._posterior)
        return schema.array(schema.nearest(self._posterior.replicates(n_samples, n_draws, rng)))
