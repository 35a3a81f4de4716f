import pickle

import numpy as np
import pandas as pd
import pytest

from bnpcopula import ArchimedeanPDMixture, AssumptionWarning, PseudoObservations
from bnpcopula._data.margins.joint import Margins
from bnpcopula._data.margins.margin import Uniform
from bnpcopula._data.table.tables import Table
from bnpcopula._estimators.checks.assumptions import (
    dependence_problems,
    margin_problems,
    pair_misfit,
)
from bnpcopula._sampler.model import Model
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
            r"beyond the range of family='amh' .*family='frank'",
            {"family": "frank"},
        ),
        (
            Gaussian(-0.4, 3).sample(300, 0),
            "frank",
            "3 columns .*family='t', correlation='full'",
            WHOLE,
        ),
        (
            UNEQUAL[:300],
            "gumbel",
            "family='gumbel'.* same dependence.*family='t', correlation='full'",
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
    with pytest.warns(AssumptionWarning, match="not uniform: column 1.*margins='rank'"):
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
            "0 and 1 .*the fit with family='gumbel' gives.*correlation='full'",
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
    ("copula", "family"),
    [
        (Gumbel(1), "gumbel"),
        (Frank(25), "frank"),
        (Mixture([Frank(-15), Frank(15)]), "frank"),
        (Mixture([Clayton(t, 4) for t in (0.1, 5, 15)]), "clayton"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fit_to_data_from_the_model_is_not_called_a_misfit(copula, family):
    for seed, n in enumerate([20, 40, 100, 400] * 4):
        rows, rng = copula.sample(n, seed), np.random.default_rng(seed)
        posterior = quick(family, n_iter=400).fit(rows)._posterior
        assert not pair_misfit(posterior.table, posterior.model, posterior.draws, rng)


@pytest.mark.parametrize(
    ("copula", "model"),
    [
        (Gumbel(1), Model(2, ("gumbel",))),
        (Joe(1, 6), Model(6, ("joe",))),
        (AMH(1), Model(2, ("amh",))),
        (AMH(-1), Model(2, ("amh",))),
        (Rotated(AMH(1), [0]), Model(2, ("amh",), rotations=True)),
        (Gaussian(-0.49, 3), Model(3, ("gaussian",))),
        (Mixture([Clayton(t, 4) for t in (0.1, 5, 150)]), Model(4, ("clayton",))),
    ],
    ids=lambda value: str(value)[:30],
)
def test_none_fires_on_data_from_the_model_even_at_its_edge(copula, model):
    for n in (20, 60, 400):
        for seed in range(25):
            table = Table.of_numbers(copula.sample(n, seed), list(range(model.dim)))
            assert not list(dependence_problems(table, model))
            assert not list(margin_problems(table, Margins((Uniform(),) * model.dim)))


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
