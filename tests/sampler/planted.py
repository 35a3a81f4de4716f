"""Run an exactness check on a copy of the package that has a fault planted in its sampler."""

import json
import os
import shutil
from pathlib import Path

import bnpcopula
from tests.helpers import python


def errors_with_faults(folder, faults, imports, checks):
    """The worst error of each of ``checks``, an expression for a list of dicts of errors."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(bnpcopula.__file__).parent, folder / "bnpcopula", ignore=ignored)
    for name, right, wrong in faults:
        path = folder / "bnpcopula" / "_sampler" / name
        assert path.read_text().count(right) == 1
        extra = "\nfrom bnpcopula._compiled.pointers import row_of\n"
        path.write_text(path.read_text().replace(right, wrong) + extra)
    script = f"import json; {imports}; print(json.dumps([max(e.values()) for e in {checks}]))"
    paths = [str(Path(__file__).parents[2]), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    return json.loads(python(script, cwd=folder, env=environment))
