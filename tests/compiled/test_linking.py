import inspect
import os
import re

import pytest
from numba.core import codegen

from bnpcopula._compiled import linking
from bnpcopula.copulas import Gumbel
from tests.helpers import python


def test_this_numba_has_every_hook_and_every_replaced_method_is_checked():
    assert linking.HAS_HOOKS
    checked = " ".join(f"{path} {names}" for (_, path), names in linking._HOOKS.items())
    for library in (linking._Part, linking._Whole):
        replaced = {
            n for n in vars(library) if inspect.isfunction(getattr(codegen.JITCodeLibrary, n, None))
        }
        assert replaced <= set(re.findall(r"\w+", checked))


@pytest.mark.slow
@pytest.mark.parametrize("hook", ["_optimize_functions", "get_pointer_to_function"])
def test_a_renamed_hook_costs_only_time(hook, tmp_path):
    script = """
        import sys
        from numba.core import ccallback, codegen, cpu

        old, new = sys.argv[1], sys.argv[1] + "_renamed"
        for owner in [*vars(codegen).values(), cpu.CPUContext, ccallback.CFunc]:
            for name, member in list(vars(owner).items()) if isinstance(owner, type) else ():
                inner = getattr(member, "__wrapped__", member)
                if hasattr(inner, "__code__") and old in inner.__code__.co_names:
                    names = tuple(new if n == old else n for n in inner.__code__.co_names)
                    inner.__code__ = inner.__code__.replace(co_names=names)
                if name == old:
                    setattr(owner, new, member)
                    delattr(owner, old)

        from bnpcopula._compiled.linking import HAS_HOOKS
        from bnpcopula.copulas import Gumbel
        print(HAS_HOOKS, Gumbel(2).pdf([0.3, 0.4]))
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CACHE")}
    said = python(script, hook, env=environment | {"NUMBA_CACHE_DIR": str(tmp_path)}).split()
    assert said[0] == "False"
    assert float(said[1]) == pytest.approx(Gumbel(2).pdf([0.3, 0.4]))
