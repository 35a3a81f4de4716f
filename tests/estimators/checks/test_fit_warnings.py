import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from bnpcopula import ArchimedeanPDMixture, AssumptionWarning, PseudoObservations
from bnpcopula.copulas import (
    AMH,
    Clayton,
    Elliptical,
    Frank,
    Gaussian,
    Gumbel,
    Joe,
    Mixture,
    Rotated,
)
from tests.helpers import quick

PLAIN = Frank(3).sample(300, 0)
UNEQUAL = Elliptical([[1, 0.9, 0.2], [0.9, 1, 0.2], [0.2, 0.2, 1]]).sample(400, 0)
WHOLE = {"family": "t", "correlation": "full"}


@pytest.mark.parametrize(
    ("rows", "family", "message", "remedy"),
    [
        (
            Frank(-4).sample(300, 0),
            "gumbel",
            "'x' and 'y' have Kendall's tau -0.*rotations=True",
            {"rotations": True},
        ),
        (
            Frank(8).sample(300, 0),
            "amh",
            r"tau 0.*family='amh' .*family='frank'",
            {"family": "frank"},
        ),
        (
            Gaussian(-0.4, 3).sample(300, 0),
            "frank",
            "tau -0.*family='t', correlation='full'",
            WHOLE,
        ),
        (
            UNEQUAL[:300],
            "gumbel",
            "family='gumbel' gives.*family='t', correlation='full'",
            WHOLE,
        ),
        (
            Frank(3).sample(300, 0) * [1, -1],
            "joe",
            "tau -0.*rotations=True",
            {"family": "frank"},
        ),
    ],
    ids=["negative", "strong", "negative triple", "unequal", "raw negative"],
)
def test_each_warning_fires_and_its_remedy_ends_it(rows, family, message, remedy, recwarn):
    frame = pd.DataFrame(rows, columns=list("xyz")[: rows.shape[1]])
    with pytest.warns(AssumptionWarning, match=message):
        quick(family).fit(frame)
    quick(family).set_params(**remedy).fit(frame)
    assert not [w for w in recwarn if w.category is AssumptionWarning]


@pytest.mark.parametrize("rows", [PLAIN ** [1, 3], PLAIN[:12] / [1, 10]], ids=["skewed", "few"])
def test_a_column_said_to_be_uniform_that_is_not(rows, recwarn):
    with pytest.warns(AssumptionWarning, match="column 1.*not uniform.*margins='rank'"):
        quick(margins="uniform").fit(rows)
    assert quick().fit(rows).margins_ == "rank"
    assert not [w for w in recwarn if w.category is AssumptionWarning]


def test_heavy_ties_trouble_only_the_pseudo_likelihood(recwarn):
    frame = pd.DataFrame({"grade": np.ceil(5 * PLAIN[:, 0]), "size": PLAIN[:, 1]})
    with pytest.warns(AssumptionWarning, match=r"'grade' \(5 values.*likelihood='rank'"):
        quick(likelihood="pseudo").fit(frame)
    quick().fit(frame)
    quick().fit(PseudoObservations().fit_transform(frame))
    quick(likelihood="pseudo", ties="random").fit(frame)
    assert not [w for w in recwarn if w.category is AssumptionWarning]


@pytest.mark.parametrize(
    ("rows", "options", "message", "remedy"),
    [
        (
            UNEQUAL,
            {"family": "gaussian", "asymmetric": True},
            "correlation='full'",
            WHOLE | {"asymmetric": False},
        ),
        (
            UNEQUAL,
            {"family": "gumbel", "rotations": True, "discount": 0, "strength": 0},
            "Kendall.*the fit with family='gumbel' gives.*correlation='full'",
            WHOLE,
        ),
        (
            Frank(400).sample(200, 0),
            {"theta_prior": (0, 4)},
            "wider theta_prior",
            {"theta_prior": (0, 200)},
        ),
    ],
    ids=["no exponents", "the wrong option", "a narrow prior"],
)
def test_a_fit_that_misses_the_datas_tau_is_never_silent(rows, options, message, remedy, recwarn):
    model = ArchimedeanPDMixture(**options, random_state=0)
    with pytest.warns(AssumptionWarning, match=message):
        model.fit(rows)
    model.set_params(**remedy).fit(rows)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("copula", "options"),
    [
        (Gumbel(1), {"family": "gumbel"}),
        (Frank(25), {"family": "frank"}),
        (Joe(1, 6), {"family": "joe"}),
        (Rotated(AMH(1), [0]), {"family": "amh", "rotations": True}),
        (Gaussian(-0.49, 3), {"family": "gaussian"}),
        (Mixture([Frank(-15), Frank(15)]), {"family": "frank"}),
        (Mixture([Clayton(t, 4) for t in (0.1, 5, 15)]), {"family": "clayton"}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fit_to_data_from_the_model_is_seldom_called_a_misfit(copula, options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for seed, n in enumerate([20, 40, 100, 400] * 2):
            quick(**options, n_iter=300).fit(copula.sample(n, seed))
    assert len(seen) <= 1


def test_a_fit_that_misses_a_pair_says_so_when_asked_and_keeps_to_one_remedy():
    matrix = np.array([[1, 0.8, -0.3], [0.8, 1, -0.2], [-0.3, -0.2, 1]])
    rows = np.exp(Elliptical(matrix, df=4).sample(800, random_state=0))
    with pytest.warns(AssumptionWarning, match="correlation='full'"):
        model = pickle.loads(pickle.dumps(quick().fit(rows)))
    for ask in (
        model.kendall_tau,
        model.spearman_rho,
        model.dependence_matrix,
        model.tail_dependence,
    ):
        with pytest.warns(AssumptionWarning, match="in doubt.*family='t', correlation='full'"):
            ask()
