import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from bnpcopula import ArchimedeanPDMixture
from bnpcopula.copulas import Clayton, Frank, Gumbel, Khoudraji, Rotated
from bnpcopula.datasets import make_copula_mixture

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    default = Path(__file__).parents[1] / "data"
    parser.addoption("--data", default=default, type=Path, help="the folder of public CSV files")


@pytest.fixture(scope="session")
def load(request):
    def read(name):
        path = request.config.getoption("--data") / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{path.name} is not part of the project; pass --data=FOLDER")
        return pd.read_csv(path)

    return read


@pytest.fixture(scope="session")
def cross():
    """Two Frank components of opposite sign: rows, true labels and a fit."""
    rows, labels = make_copula_mixture(600, [Frank(10), Frank(-8)], [0.7, 0.3], random_state=0)
    frame = pd.DataFrame(rows, columns=["rain", "flow"])
    return frame, labels, ArchimedeanPDMixture(random_state=0).fit(frame)


@pytest.fixture(scope="session")
def rich():
    """Three columns that need every option: the true copulas, rows and a fit."""
    truth = [Khoudraji(Gumbel(5, 3), [1, 1, 0.4]), Rotated(Clayton(5, 3), [0])]
    rows, _ = make_copula_mixture(800, truth, [0.65, 0.35], random_state=0)
    frame = pd.DataFrame(rows, columns=["a", "b", "c"])
    model = ArchimedeanPDMixture(
        "all", rotations=True, asymmetric=True, n_iter=4500, n_chains=2, random_state=0
    )
    return truth, frame, model.fit(frame)
