import numpy as np
import pandas as pd
import pytest

from bnpcopula import BayesianCopulaMixture
from tests.helpers import ANY_ERROR


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M"])
def test_a_filled_date_is_written_as_its_neighbours_are(pattern):
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=80), "D")
    table = pd.DataFrame({"signed up": days.strftime(pattern), "spend": rng.lognormal(size=80)})
    table.loc[::9, "signed up"] = None
    model = BayesianCopulaMixture(n_iter=20, n_chains=1, tol=ANY_ERROR, random_state=0).fit(table)
    filled = model.impute(table)["signed up"]
    assert pd.to_datetime(filled, format=pattern).dt.strftime(pattern).tolist() == filled.tolist()
