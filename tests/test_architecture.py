"""Imports point up the list of layers only, with no circle inside one."""

import ast
import graphlib
from pathlib import Path

import pytest

import bnpcopula

PACKAGE = Path(bnpcopula.__file__).parent
LAYERS = [
    *("_compiled", "_data", "_kernels", "copulas", "_sampler", "_posterior", "_estimators"),
    *("preprocessing", "model_selection", "datasets", "plotting", "__init__"),
]
MODULES = {p.relative_to(PACKAGE).with_suffix("").parts: p for p in PACKAGE.rglob("*.py")}


def imports(module):
    """What a module imports: tuples for the package's own modules, and names for others."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.ImportFrom):
            base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names:
                named = (*base, alias.name)
                candidates = named, (*named, "__init__"), base, (*base, "__init__")
                yield next(each for each in candidates if each in MODULES)


OWN = {module: {i for i in imports(module) if isinstance(i, tuple)} for module in MODULES}


@pytest.mark.parametrize("module", MODULES, ids="/".join)
def test_a_module_imports_only_what_its_layer_may(module):
    assert all(LAYERS.index(other[0]) <= LAYERS.index(module[0]) for other in OWN[module])
    if module[0] != "_compiled":
        libraries = {name.split(".")[0] for name in imports(module) if isinstance(name, str)}
        assert not libraries & {"numba", "llvmlite"}
    if module[0] == "_posterior":
        sampler = {other[1] for other in OWN[module] if other[0] == "_sampler"}
        assert sampler <= {"model", "run", "component", "convergence", "mixing"}


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(OWN).static_order())) == len(MODULES)
