from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from bnpcopula._kernels.evaluation import log_each
from bnpcopula._sampler.marginal import chain, tuning
from bnpcopula._sampler.model import Model, Schedule
from bnpcopula._sampler.run import sample_posterior
from bnpcopula.copulas import Frank, Mixture

from . import exact
from .planted import errors_with_faults

ROWS = np.array(
    [
        [0.10, 0.14, 0.20],
        [0.85, 0.90, 0.80],
        [0.50, 0.46, 0.55],
        [0.30, 0.75, 0.40],
        [0.80, 0.25, 0.60],
        [0.66, 0.70, 0.35],
        [0.22, 0.30, 0.27],
    ]
)
# Wider than the defaults, so that many components, and so every move, matter on seven rows.
LOOSE = {"discount_prior": (2.0, 6.0), "strength_prior": (2.0, 2.0)}
ALL = tuple(exact.CLASSES)
# Each is four or more Monte Carlo standard errors of the run in `errors`.
TOLERANCES = {
    "counts": 0.01,
    "together": 0.012,
    "lpml": 0.03,
    "discount": 0.005,
    "strength": 0.025,
    "shape": 0.01,
    "lone_fit": 0.005,
}


@cache
def solved(model, prior):
    return exact.solve(ROWS[:, : model.dim], model, prior)


def lone_fit(sample, rows, counts):
    """A fault in the theta of singletons can leave the partitions almost right. It shows here."""
    own = (np.cumsum(counts) - counts)[:, None] + sample.labels
    logs = [
        log_each(sample.components[places[sample.sizes[places] == 1]], row[None])
        for row, places in zip(rows, own.T, strict=True)
    ]
    return special.expit(np.vstack(logs)).mean() if (sample.sizes == 1).any() else 0.0


def errors(model, prior=None, n_iter=125_000):
    """How far the sampler is from the exact answers, in units of the tolerances."""
    rows = ROWS[:, : model.dim]
    schedule, rng = Schedule(n_iter, 1000, 2, 2), np.random.default_rng(0)
    sample = sample_posterior(rows, model, schedule, rng, max_label_draws=10**6)
    counts = sample.traces["n_components"].astype(int).ravel()
    found = exact.Answers(
        counts=np.bincount(counts - 1, minlength=len(rows)) / len(counts),
        together=(sample.labels[:, :, None] == sample.labels[:, None]).mean(axis=0),
        lpml=sample.log_cpo.sum(),
        discount=sample.traces["discount"].mean(),
        strength=sample.traces["strength"].mean(),
        shape=np.average(exact.describe(sample.components), axis=0, weights=sample.sizes),
        lone_fit=lone_fit(sample, rows, counts),
    )
    truth = solved(model, prior)
    return {
        name: float(np.abs(getattr(found, name) - getattr(truth, name)).max() / tolerance)
        for name, tolerance in TOLERANCES.items()
    }


def assert_exact(model, **options):
    found = errors(model, **options)
    assert max(found.values()) < 1, found


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", ALL)
def test_every_family(family, dim):
    assert_exact(Model(dim, (family,), **LOOSE))


@pytest.mark.parametrize(
    "prior",
    [
        {},
        {"discount": 0.0, "strength": 2.0},
        {"discount": 0.6, "strength": -0.3},
        {"discount": 0.3, "strength_prior": (2.0, 2.0)},
        {"discount": 0.0, "strength_prior": (2.0, 2.0)},
        {"strength": -0.2, "discount_prior": (2.0, 4.0)},
        {"strength": 0.0, "discount_prior": (2.0, 4.0)},
        {"discount": 0.0, "strength": 0.0},
    ],
    ids=str,
)
def test_default_fixed_and_learned_hyperparameters(prior):
    assert_exact(Model(2, ("frank",), **prior))


@pytest.mark.parametrize(
    ("family", "parameters", "law"),
    [
        ("frank", (3.0, 2.0), stats.norm(3, 2)),
        ("joe", (1.5, 0.5), stats.gamma(1.5, loc=1, scale=2)),
        ("amh", (3.0, 1.5), stats.beta(3, 1.5, -1, 2)),
    ],
)
def test_a_chosen_base_measure(family, parameters, law):
    assert_exact(Model(3, (family,), theta_prior=parameters, **LOOSE), prior=law)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("families", "rotations", "asymmetric"),
    [
        (ALL, False, False),
        (("clayton", "gumbel"), False, False),
        (("clayton",), True, False),
        (("gumbel",), False, True),
        (("frank",), True, True),
        (ALL, True, True),
    ],
    ids=str,
)
def test_every_option(families, rotations, asymmetric, dim):
    assert_exact(Model(dim, families, rotations, asymmetric, **LOOSE))


@pytest.mark.slow
@pytest.mark.parametrize(
    "move",
    [
        "theta",
        "df",
        "family",
        "reflection",
        "exponent",
        "symmetry",
        "reform",
        "weight",
        "ridge",
        "birth",
        "split",
    ],
)
def test_each_move_alone(move, monkeypatch):
    """Among the others, a wrong move's bias is diluted. Here it is the only one, made often."""
    monkeypatch.setattr(tuning, "move_frequencies", lambda *_: {move: 3.0})
    families = ("t",) if move == "df" else ("clayton", "gumbel", "gaussian")
    assert_exact(Model(2, families, True, True, **LOOSE), n_iter=250_000)


@pytest.mark.parametrize("family", ["clayton", "frank"])
def test_early_rejection(family, monkeypatch):
    """Seven rows are too few for the screen to run, so it is forced, with a narrow margin."""
    monkeypatch.setattr(tuning, "screen", lambda n: (3, 0.2))
    assert_exact(Model(2, (family,), **LOOSE))


@pytest.mark.parametrize("family", ["clayton", "frank", "gumbel"])
def test_a_share_of_the_prior_spread_over_tau(family):
    assert_exact(Model(2, (family,), flat_share=0.4, **LOOSE))


@pytest.mark.parametrize(
    "model", [Model(2, ("frank",), **LOOSE), Model(2, ALL, True, True, **LOOSE)]
)
def test_a_surrogate_however_poor(model, monkeypatch):
    """Seven rows are too few for one, so it is forced, with bins that hold several of them."""
    monkeypatch.setattr(chain, "binning", lambda *_: (4.0, 6))
    monkeypatch.setattr(chain.MarginalChain, "_refine_bins", lambda *_, **__: None)
    assert_exact(model)


@pytest.mark.slow
@pytest.mark.parametrize("n_steps", [0, 10], ids=["rows", "stand-in"])
def test_odds_of_one_against_two_components_on_many_rows(n_steps, monkeypatch):
    """Splits of heavy atoms and the screen act only at this size. Here quadrature is exact too."""
    monkeypatch.setattr(chain, "binning", lambda *_: (2.0, n_steps))
    n, strength = 500, 0.1
    rows = Mixture([Frank(2), Frank(9)]).sample(n, random_state=1)
    thetas, shares = np.linspace(-16, 24, 161), (np.arange(100) + 0.5) / 200
    densities = np.array([Frank(theta).pdf(rows) for theta in thetas])
    prior, alone = stats.norm(0, 4).pdf(thetas) * 0.25, densities.prod(axis=1)
    # With discount 0, two groups with shares w and 1 - w have prior weight b / (w (1 - w)).
    two = 0.0
    for w in shares:
        mixed = (w * densities[:, None] + (1 - w) * densities).prod(axis=2)
        both_used = mixed - w**n * alone[:, None] - (1 - w) ** n * alone
        two += strength / (w * (1 - w)) * (prior @ both_used @ prior) / 200
    model, schedule = (
        Model(2, ("frank",), discount=0.0, strength=strength),
        Schedule(60_000, 1000, 2, 2),
    )
    counts = sample_posterior(rows, model, schedule, np.random.default_rng(0)).traces[
        "n_components"
    ]
    assert np.mean(counts[counts <= 2] == 1) == pytest.approx(
        1 / (1 + two / (prior @ alone)), abs=0.015
    )
    assert 0.1 < np.mean(counts == 1) < 0.7  # both sides of the odds were seen


# An auxiliary scheme that forgets a singleton's own theta, and proposals whose
# asymmetry is not corrected, are the usual ways to get this sampler wrong.
PLANTED = {
    "a singleton's own theta gives way to a fresh draw": (
        "marginal/masses.py",
        """        if atom["mass"] <= LIGHTEST_MASS:\n""",
        """        if atom["n_rows"] == 1:
            atom["z"], own = take_from_pool(state)[THETA], row_of(state.components, slots[position])
            atom["log_prior"] = place(target.priors, target.knots, own, atom["z"])
            fill_densities(target, state, slots[position], 0, len(state.labels))
        if atom["mass"] <= LIGHTEST_MASS:\n""",
    ),
    "the strength's proposal is treated as symmetric": (
        "mixing/pitman_yor.py",
        """settings["strength_shape"] * math.log(c)""",
        """(settings["strength_shape"] - 1.0) * math.log(c)""",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught(fault, tmp_path):
    checks = "map(errors, [Model(2, ('gumbel',), **LOOSE), Model(3, ('clayton',), **LOOSE)])"
    imports = "from tests.sampler.test_exactness import *"
    assert min(errors_with_faults(tmp_path, [PLANTED[fault]], imports, checks)) > 2
