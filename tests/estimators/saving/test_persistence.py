import pickle
import pickletools
import re
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from bnpcopula import ArchimedeanPDMixture, AssumptionWarning, lpml_scorer
from bnpcopula._estimators.saving.persistence import FORMAT_VERSION
from tests.helpers import ANY_ERROR, python

SAVED = Path(__file__).parents[2] / "saved"


def test_a_pickle_names_no_private_class_and_nothing_of_numba(rich):
    words = {
        text for _, text, _ in pickletools.genops(pickle.dumps(rich[2])) if isinstance(text, str)
    }
    assert {word for word in words if re.match(r"bnpcopula|numba|sklearn\.", word)} == {
        "bnpcopula._estimators.archimedean"
    }
    assert "_format_version" in words


def test_a_later_format_is_refused(cross):
    state = {**cross[2].__getstate__(), "_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade bnpcopula"):
        ArchimedeanPDMixture().__setstate__(state)


def test_a_new_process_predicts_the_same_even_from_a_memory_map(rich, tmp_path):
    _, frame, model = rich
    joblib.dump((model, frame[:40]), tmp_path / "model")
    script = """
        import joblib
        model, rows = joblib.load("model", mmap_mode="r")
        answers = model.score_samples(rows), model.predict_proba(rows), model.sample(9, 0)[0]
        joblib.dump((*answers, model.partition("vi")), "answers")
    """
    python(script, cwd=tmp_path)
    expected = (
        model.score_samples(frame[:40]),
        model.predict_proba(frame[:40]),
        model.sample(9, 0)[0],
    )
    for found, answer in zip(
        joblib.load(tmp_path / "answers"), (*expected, model.partition("vi")), strict=True
    ):
        assert_array_equal(found, answer)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [1])
def test_models_saved_in_every_format_open_whole(version):
    """Each file holds fitted objects and what they answered when saved. Never rewrite one."""
    saved = pickle.loads((SAVED / f"format_{version}.pickle").read_bytes())
    rows = saved["rows"]
    assert_array_equal(saved["ranks"].transform(rows), saved["uniform"])
    for model, answers in saved["models"]:
        for method in ("score_samples", "predict_proba", "cdf"):
            assert_allclose(getattr(model, method)(rows), answers[method], atol=1e-4)
        assert_allclose(model.summary().select_dtypes("number"), answers["summary"], atol=1e-4)
        assert_allclose(model.kendall_tau(), answers["kendall_tau"], atol=1e-3)
        assert_array_equal(model.predict(rows), model.labels_)
        assert len(model.components_) == model.n_components_
        assert len(model.summary(model.partition())) >= 1
        assert np.isfinite(model.diagnostics()["mean"]).all()
        assert model.sample(3)[0].shape == (3, rows.shape[1])


def assert_answers_as_when_saved(model, rows, names, answers):
    X = rows if names is None else pd.DataFrame(rows, columns=names)
    for method in ("score_samples", "predict_proba", "cdf"):
        assert_allclose(getattr(model, method)(X), answers[method], atol=1e-4)
    levels = answers["levels"]
    assert_allclose(model.exceedance_probability(levels), answers["exceedance"], atol=1e-4)
    assert_allclose(model.summary().select_dtypes("number"), answers["summary"], atol=1e-4)
    for method in ("kendall_tau", "spearman_rho", "tail_dependence"):
        assert_allclose(getattr(model, method)(), answers[method], atol=1e-3)
    assert_allclose(model.diagnostics(), answers["diagnostics"])
    assert lpml_scorer(model, X) == pytest.approx(answers["lpml_scorer"])
    assert model.components_ == answers["components"]
    assert_array_equal(model.partition(), answers["partition"])
    assert_array_equal(model.predict(X), model.labels_)
    assert model.posterior_.sizes is model.posterior_["sizes"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("suffix", ["pickle", "joblib"])
def test_format_1_opens_under_every_option_and_can_be_saved_and_fitted_again(suffix):
    path = SAVED / f"format_1_options.{suffix}"
    saved = pickle.loads(path.read_bytes()) if suffix == "pickle" else joblib.load(path)
    for model, *case in saved["models"]:
        assert_answers_as_when_saved(pickle.loads(pickle.dumps(model)), *case)
        assert np.isfinite(clone(model).set_params(tol=ANY_ERROR).fit(case[0]).lpml_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_other_objects_of_format_1_open():
    saved = pickle.loads((SAVED / "format_1_options.pickle").read_bytes())
    for copula, points, log_density in saved["copulas"]:
        assert_allclose(copula.logpdf(points), log_density, atol=1e-10)
    ranks, model, rows, scores = saved["steps"]
    assert_allclose(model.score_samples(ranks.transform(rows)), scores, atol=1e-4)
    unfitted, unfitted_ranks, splitter, scorer, warning = saved["others"]
    assert np.isfinite(
        unfitted.set_params(tol=ANY_ERROR).fit(unfitted_ranks.fit_transform(rows)).lpml_
    )
    assert (splitter.get_n_splits(), scorer, warning) == (1, lpml_scorer, AssumptionWarning)


def test_every_format_has_saved_models():
    assert all((SAVED / f"format_{k + 1}.pickle").exists() for k in range(FORMAT_VERSION))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_2_opens_with_every_kind_of_margin_and_both_estimators():
    saved = pickle.loads((SAVED / "format_2.pickle").read_bytes())
    ranks, rows, uniform = saved["ranks"]
    assert_array_equal(ranks.transform(rows), uniform)
    for copula, points, log_density in saved["copulas"]:
        assert_allclose(copula.logpdf(points), log_density, atol=1e-6)
    for model, X, levels, answers in saved["models"]:
        for method in ("score_samples", "predict_proba", "impute"):
            assert_allclose(getattr(model, method)(X), answers[method], rtol=0.02, atol=0.02)
        assert_allclose(model.exceedance_probability(levels), answers["exceedance"], atol=0.01)
        assert_allclose(model.kendall_tau(), answers["kendall_tau"], atol=0.01)
        assert_allclose(model.summary().select_dtypes("number"), answers["summary"], atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_3_opens_with_every_kind_of_column_and_the_imputer():
    saved = pickle.loads((SAVED / "format_3.pickle").read_bytes())
    for transformer, rows, expected in (saved["ranks"], saved["imputer"]):
        assert_allclose(transformer.transform(rows), expected, rtol=0.02, atol=0.02)
    for model, columns, levels, answers in saved["models"]:
        for method in ("score_samples", "predict_proba"):
            found = getattr(model, method)(pd.DataFrame(columns))
            assert_allclose(found, answers[method], rtol=0.02, atol=0.02)
        assert_allclose(model.exceedance_probability(levels), answers["exceedance"], atol=0.01)
        assert_allclose(model.kendall_tau(), answers["kendall_tau"], atol=0.01)
        numbers = model.summary().select_dtypes("number")
        spans = numbers.select_dtypes("timedelta")  # saved in the unit that pandas 3 gives them
        found = numbers.astype(dict.fromkeys(spans, "m8[us]")).to_numpy(float)
        assert_allclose(found, answers["summary"], atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_4_opens_with_categories_and_cut_clusters():
    saved = pickle.loads((SAVED / "format_4.pickle").read_bytes())
    for model, columns, levels, answers in saved["models"]:
        X = pd.DataFrame(columns)
        for method in ("score_samples", "predict_proba"):
            assert_allclose(getattr(model, method)(X), answers[method], rtol=0.02, atol=0.02)
        found = model.conditional_quantile(X, "cost", [0.1, 0.9])
        assert_allclose(found, answers["quantiles"], rtol=0.02, atol=0.02)
        assert_allclose(model.exceedance_probability(levels), answers["exceedance"], atol=0.01)
        assert_allclose(model.kendall_tau(("x", "cost")), answers["kendall_tau"], atol=0.02)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_yes_no_columns_of_format_3_keep_their_answers_when_saved_again():
    """Its category has rare levels that share a group, and another has a single level."""
    model, columns, answers = pickle.loads((SAVED / "format_3_categories.pickle").read_bytes())
    model, X = pickle.loads(pickle.dumps(model)), pd.DataFrame(columns)
    for method in ("score_samples", "predict_proba"):
        assert_allclose(getattr(model, method)(X), answers[method], atol=1e-4)
    assert_allclose(model.conditional_proba(X, "site"), answers["levels"], atol=1e-4)
    assert_allclose(model.conditional_quantile(X, "cost", [0.1, 0.9]), answers["quantiles"])
    assert model.impute(X)["site"].tolist() == answers["sites"]
    assert_allclose(model.kendall_tau(("flag", "x")), answers["tau"], atol=1e-4)
    found = model.exceedance_probability({"x": 3.0}, given={"site": "e"})
    assert_allclose(found, answers["exceedance"], atol=1e-4)
    drawn = model.sample_conditional({"x": 7.0}, 20_000, 0, as_frame=True)[0]["site"]
    assert drawn.value_counts(normalize=True).to_dict() == pytest.approx(
        answers["shares"], abs=0.015
    )
