"""Fit each repeated row once, since copies would pass for tight clusters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklearn.utils import _safe_indexing

from .._compiled.arrays import Integers
from .._data.exceptions import warn
from .._data.table.repeats import without_repeats
from .._data.table.tables import Table, read_copula_table
from .._posterior.posterior import Posterior


def distinct_table(X: Any, table: Table, columns: Any) -> tuple[Table, Integers | None]:
    """The table to fit and, if it has fewer rows, each row's position in it."""
    kept, copies = without_repeats(table)
    if len(kept) == len(copies):
        return table, None
    warn(
        f"{len(copies) - len(kept):,} of the {len(copies):,} rows are exact copies of others, far "
        "more than the columns' grids explain; joins and oversampling do this. The copies are "
        "labelled and scored, but not fitted. So weights, probabilities and samples describe the "
        f"other {len(kept):,} rows, and intervals take those rows as independent. Drop the copies "
        "before you fit: repeating a row does not give it more weight."
    )
    # Read again, since copies also pass for heaps and levels.
    rows = X.take(kept) if hasattr(X, "to_batches") else _safe_indexing(X, kept)
    return read_copula_table(rows, table.of_rows(kept).censored, columns, unordered=True)[0], copies


def with_copies(posterior: Posterior, copies: Integers) -> Posterior:
    """With a label and a score for each of the user's rows."""
    return replace(
        posterior.with_log_cpo(lambda log_cpo: log_cpo[copies]),
        table=posterior.table.of_rows(copies),
        label_draws=posterior.label_draws[:, copies],
    )
