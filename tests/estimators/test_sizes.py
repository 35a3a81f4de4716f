"""A size that no machine could serve is refused before any work is done."""

import numpy as np
import pytest

from bnpcopula import ArchimedeanPDMixture, BayesianCopulaMixture
from tests.helpers import quick

ROWS = np.random.default_rng(0).normal(size=(30, 2))


@pytest.mark.parametrize("estimator", [ArchimedeanPDMixture, BayesianCopulaMixture])
@pytest.mark.parametrize(
    ("name", "size"),
    [("n_chains", 10**7), ("n_jobs", 10**7), ("burn_in", 10**20), ("thin", 10**20)],
)
def test_absurd_parameters(estimator, name, size):
    with pytest.raises(ValueError, match=f"{name} can be at most"):
        estimator(**{name: size}).fit(ROWS)


def test_absurd_samples():
    model = quick().fit(ROWS)
    with pytest.raises(ValueError, match="n_samples can be at most"):
        model.sample(10**12)
    with pytest.raises(ValueError, match="n_draws can be at most"):
        model.sample_imputations(ROWS, 10**12)
