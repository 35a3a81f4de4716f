import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bnpcopula import ArchimedeanPDMixture
from bnpcopula._persistence import FORMAT_VERSION
from tests.helpers import python

SAVED = Path(__file__).parent / "saved"


def test_a_pickle_names_no_private_class_and_nothing_of_numba(rich):
    words = {
        text for _, text, _ in pickletools.genops(pickle.dumps(rich[2])) if isinstance(text, str)
    }
    assert {word for word in words if "bnpcopula" in word or "numba" in word} == {
        "bnpcopula._mixture"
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
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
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
