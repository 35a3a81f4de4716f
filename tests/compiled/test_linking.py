import os

import pytest

from bnpcopula.copulas import Gumbel
from tests.helpers import python


def test_an_untested_numba_is_left_as_it_is(tmp_path):
    script = """
        import numba
        numba.version_info = numba.version_info._replace(short=(9, 0))

        from bnpcopula._compiled import linking
        from bnpcopula.copulas import Gumbel
        linking._Part = linking._Whole = None
        print(Gumbel(2).pdf([0.3, 0.4]))
    """
    density = python(script, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert float(density) == pytest.approx(Gumbel(2).pdf([0.3, 0.4]))
