"""Do sampled rows have each column's distribution, pass for real ones, and copy none?"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from .common import show
from .mixed_tables import TABLES, default_fit, is_category, split


def column_tests(train, drawn):
    """Kolmogorov's distance times sqrt(n), whose 5% point is 1.36, and the share of drawn values
    past the 99.5th percentile, over the 0.5% that it should be."""
    values, drawn = np.sort(train.dropna()), np.sort(drawn)
    gaps = [
        np.searchsorted(values, values, side) / len(values)
        - np.searchsorted(drawn, values, side) / len(drawn)
        for side in ("left", "right")
    ]
    beyond = np.mean(drawn > np.quantile(values, 0.995))
    return np.abs(gaps).max() * np.sqrt(len(values)), beyond / 0.005


def as_numbers(*tables):
    """Levels as indicators, and numbers in standard deviations of the first table."""
    whole = pd.get_dummies(pd.concat(tables)).astype(float)
    numbers = [name for name in tables[0] if not is_category(tables[0][name])]
    whole[numbers] /= tables[0][numbers].std()
    return np.split(whole.to_numpy(), np.cumsum([len(each) for each in tables[:-1]]))


def telling_apart(real, drawn):
    """The cross-validated AUC of boosted trees; 0.5 if they cannot tell."""
    rows, is_drawn = np.vstack([real, drawn]), np.repeat([0, 1], [len(real), len(drawn)])
    trees = HistGradientBoostingClassifier(random_state=0)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_score(trees, rows, is_drawn, cv=folds, scoring="roc_auc").mean()


def closeness(train, real, drawn):
    """The share of drawn rows nearer to a training row than the median held-out row is."""
    tree = KDTree(train[~np.isnan(train).any(axis=1)])
    return np.mean(tree.query(drawn)[0] < np.median(tree.query(real)[0]))


def by_trees(train, n):
    """As synthpop does: each cell is that of a training row in the same leaf of a tree that
    predicts it from the columns before it."""
    rng, train = np.random.default_rng(0), train.dropna()
    drawn = train.iloc[rng.integers(len(train), size=n), :1].reset_index(drop=True)
    for name in train.columns[1:]:
        known, new = as_numbers(train[drawn.columns], drawn)
        levels = is_category(train[name])
        tree = (DecisionTreeClassifier if levels else DecisionTreeRegressor)(
            min_samples_leaf=5, random_state=0
        )
        leaves = tree.fit(known, train[name].astype(str if levels else float)).apply(known)
        donors = [rng.choice(np.flatnonzero(leaves == leaf)) for leaf in tree.apply(new)]
        drawn[name] = train[name].iloc[donors].reset_index(drop=True)
    return drawn


def judged(model, train, test):
    """Rows with gaps are left out of the AUC, so it is given only where they are few."""
    drawn = model.sample(40_000, random_state=0, as_frame=True)[0]
    numbers = [name for name in train if not is_category(train[name])]
    distance, tail = np.transpose([column_tests(train[name], drawn[name]) for name in numbers])
    real = test.dropna()
    few_gaps = len(real) > 0.8 * len(test)
    own, real, drawn, theirs = as_numbers(
        train, real, drawn[: len(real)], by_trees(train, len(real))
    )
    return {
        "rows": len(train),
        "worst distance": distance.max(),
        "worst tail ratio": tail.max(),
        "AUC": telling_apart(real, drawn) if few_gaps else np.nan,
        "AUC, trees": telling_apart(real, theirs) if few_gaps else np.nan,
        "nearer than held-out": closeness(own, real, drawn),
        "nearer, trees": closeness(own, real, theirs),
    }


def run(options):
    lines = {}
    for name in TABLES:
        train, test = split(name)
        lines[name] = judged(default_fit(name)[1], train, test)
    table = pd.DataFrame(lines).T.rename_axis("table")
    table.loc["mean"] = table.mean()
    show("Sampled rows beside the training rows and held-out rows", table)
