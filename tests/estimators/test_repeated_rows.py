import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris, make_blobs
from sklearn.metrics import adjusted_rand_score

from bnpcopula import AssumptionWarning, lpml_scorer
from bnpcopula._data.table.repeats import without_repeats
from bnpcopula._data.table.tables import read_copula_table
from tests.helpers import short

BLOBS, TRUTH = make_blobs(100, random_state=170)


def n_fitted(rows):
    return len(without_repeats(read_copula_table(rows, unordered=True)[0])[0])


@pytest.mark.parametrize("counts", [5, np.where(TRUTH == 0, 8, 1)])
def test_copies_change_nothing_but_the_number_of_labels(counts):
    copies = np.repeat(np.arange(100), counts)
    with pytest.warns(AssumptionWarning, match="take those rows as independent"):
        fit = short().fit(BLOBS[copies])
    plain = short().fit(BLOBS)
    assert adjusted_rand_score(TRUTH[copies], fit.labels_) == 1
    assert_array_equal(fit.labels_, plain.labels_[copies])
    assert_array_equal(fit.recluster(5).labels_, plain.recluster(5).labels_[copies])
    assert_allclose(fit.log_cpo_, plain.log_cpo_[copies])
    assert fit.kendall_tau() == plain.kendall_tau()
    assert fit.summary()["n_rows"].sum() == len(fit.partition()) == len(copies)
    assert lpml_scorer(fit, BLOBS[copies]) == pytest.approx(fit.log_cpo_.sum())


def test_copies_are_no_evidence_of_misfit():
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 100)
    fit, plain = (short("gaussian", n_iter=90).fit(np.repeat(rows, n, axis=0)) for n in (8, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.sample(5, 0), fit.tail_dependence((0, 2))
    corners = (model.goodness_of_fit()["observed"].iloc[1:5] for model in (fit, plain))
    assert_array_equal(*corners)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_copies_in_any_container(library):
    columns = dict(zip("ab", np.tile(BLOBS, (2, 1)).T, strict=True))
    module = pytest.importorskip(library)
    table = module.table(columns) if library == "pyarrow" else module.DataFrame(columns)
    with pytest.warns(AssumptionWarning, match="100 of the 200 rows"):
        assert len(short(n_iter=30).fit(table, censored=np.zeros((200, 2))).labels_) == 200


def test_ties_that_the_columns_explain_are_kept():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(3000, 5)) * 0.3 + rng.normal(size=(3000, 1))
    items = rng.integers(60, size=3000)
    for rows in (
        scores.round(),
        (10 * scores[:, :2]).round(),
        np.maximum(scores, 0),
        np.exp(scores) * (rng.random((3000, 1)) < 0.5),
        scores[:, :1].round(2),
        pd.DataFrame({"item": items.astype(str).astype(object) + "x", "price": scores[items, 0]}),
    ):
        assert n_fitted(rows) == 3000


def test_copies_are_found_on_a_grid_and_a_heap_keeps_its_share():
    assert n_fitted(np.tile(load_iris().data, (3, 1))) == 149
    assert n_fitted(np.tile(np.vstack([BLOBS, np.zeros((60, 2))]), (4, 1))) == 160
