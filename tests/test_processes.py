"""Faults that show only in real processes: signals, caches, permissions, forks, clusters."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bnpcopula
from tests.helpers import python

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals, fork and user ids")
SETUP = """
import warnings; warnings.simplefilter("ignore")
import numpy as np, bnpcopula
rows = bnpcopula.datasets.make_copula_mixture(300, random_state=0)[0]
def fit(seed=0, **options):
    options = {"n_iter": 200, "n_chains": 2, "random_state": seed, **options}
    return bnpcopula.ArchimedeanPDMixture(**options).fit(rows)
"""


def copy_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(bnpcopula.__file__).parent, folder / "bnpcopula", ignore=ignored)


def test_import_compiles_nothing_and_leaves_matplotlib_alone(tmp_path):
    script = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as compiled:
            import bnpcopula
        print(bnpcopula.copulas.Frank(2).dim, len(compiled.buffer), "matplotlib" in sys.modules)
    """
    assert python(script, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}) == "2 0 False\n"


INTERRUPTED = """
import sys, time
model = fit()
before = model.score_samples(rows)
model.set_params(n_iter=10**9, thin=10**5, n_jobs=int(sys.argv[1]))
print("fitting", flush=True)
try:
    model.fit(np.vstack([rows] * 10))
except KeyboardInterrupt:
    print(np.array_equal(model.score_samples(rows), before), flush=True)
    time.sleep(0.5)
    began = time.process_time()
    time.sleep(0.3)
    print(time.process_time() - began < 0.1)  # no chain runs on
"""


@posix
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_within_a_second_and_keeps_the_last_one(n_jobs):
    # A test runner started in the background passes on an ignored SIGINT.
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", handler + SETUP + INTERRUPTED, str(n_jobs)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child,
        ThreadPoolExecutor() as reader,
    ):
        try:
            assert child.stdout.readline() == "fitting\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert reader.submit(child.stdout.readline).result(timeout=1) == "True\n"
            assert child.communicate(timeout=20)[0] == "True\n"
        finally:
            child.kill()


@posix
@pytest.mark.slow
def test_a_read_only_install_with_no_writable_home():
    # Root ignores permissions, so the child becomes an ordinary user first.
    script = """
import os, sys
if os.geteuid() == 0:
    import ctypes
    os.setgroups([]); os.setgid(65534)
    ctypes.CDLL(None).prctl(8, 1, 0, 0, 0)
    os.setuid(65534)
    # Keep one capability, to read any file: the interpreter itself may live in root's home.
    header, read_anything = (ctypes.c_uint32 * 2)(0x20080522, 0), 1 << 2
    ctypes.CDLL(None).capset(header, (ctypes.c_uint32 * 6)(read_anything, read_anything))
"""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        copy_package(folder)
        paths = [folder, *folder.rglob("*")]
        for path in paths:
            path.chmod(0o555)
        environment = {"HOME": name, "PATH": os.environ["PATH"]}
        printed = python(
            script + SETUP + "print(bnpcopula.__file__, fit().lpml_)", cwd=folder, env=environment
        )
        assert {folder, *folder.rglob("*")} == set(paths)
        for path in paths:
            path.chmod(0o755)
    assert printed.split() == [
        str(folder.resolve() / "bnpcopula" / "__init__.py"),
        python(SETUP + "print(fit().lpml_)").strip(),
    ]


@pytest.mark.slow
def test_processes_that_start_together_on_an_empty_cache(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    scripts = [
        SETUP + f"print(fit(family={name!r}).lpml_)" for name in ("frank", "frank", "gumbel")
    ]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda script: python(script, env=environment), scripts))
    from_cache = """
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    print(fit().lpml_, fit().lpml_, fit(family="gumbel").lpml_, len(compiled.buffer), sep="\\n")
"""
    assert python(SETUP + from_cache, env=environment) == "".join(together) + "0\n"


DENSITY = """
import bnpcopula
from bnpcopula._compiled.notice import announce_compiling
said = []
with announce_compiling(said.append):
    print(bnpcopula.copulas.AMH(0.5).logpdf([0.1, 0.1]), len(said))
"""


def density(before="", cwd=None, **environment):
    """A log density from a new process, and whether that had to compile."""
    environment = {**os.environ, **{name: str(value) for name, value in environment.items()}}
    value, notices = python(before + DENSITY, cwd=cwd, env=environment).split()
    return pytest.approx(float(value)), {"0": False, "1": True}[notices]


@pytest.fixture
def expected():
    return bnpcopula.copulas.AMH(0.5).logpdf([0.1, 0.1])


def double_every_logarithm(package):
    source = package / "_compiled" / "vector_math.py"
    source.write_text(
        source.read_text().replace("return value if x > 0.0", "return 2 * value if x > 0.0")
    )


@pytest.mark.slow
def test_the_cache_notices_a_change_in_a_callee_and_no_other(tmp_path, expected):
    package = copy_package(tmp_path)
    assert density(cwd=tmp_path) == (expected, True)
    with (package / "_sampler" / "marginal" / "sweep.py").open("a") as unrelated:
        unrelated.write("# changed\n")
    assert density(cwd=tmp_path) == (expected, False)
    double_every_logarithm(package)
    assert density(cwd=tmp_path) == (2 * expected, True)


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, expected):
    assert density(NUMBA_CACHE_DIR=tmp_path) == (expected, True)
    indexes = sorted(tmp_path.rglob("*.nbi"))
    assert len(indexes) > 1
    for path in [indexes[0], *tmp_path.rglob("*.nbc")]:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert density(NUMBA_CACHE_DIR=tmp_path) == (expected, True)
    assert density(NUMBA_CACHE_DIR=tmp_path) == (expected, False)


@posix
@pytest.mark.slow
def test_a_full_disk_only_loses_the_cache(tmp_path, expected):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    result = density(full, NUMBA_CACHE_DIR=tmp_path, PYTHONDONTWRITEBYTECODE=1)
    assert result == (expected, True)
    assert not list(tmp_path.rglob("*.nb*"))


@pytest.mark.slow
def test_a_zip_install_never_runs_stale_code(tmp_path, expected):
    package = copy_package(tmp_path / "source")
    where = {"cwd": tmp_path, "PYTHONPATH": tmp_path / "site.zip", "XDG_CACHE_HOME": tmp_path}
    for factor in 1, 2:
        shutil.make_archive(tmp_path / "site", "zip", package.parent)
        assert density(**where) == (factor * expected, True)
        double_every_logarithm(package)


@pytest.mark.slow
def test_a_fit_does_not_need_typed_pointers(tmp_path):
    script = SETUP + "print(fit().lpml_)"
    opaque = {"LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(script, env={**os.environ, **opaque}) == python(script)


def test_disabling_the_compiler_is_explained():
    script = """
import bnpcopula
for call in bnpcopula.ArchimedeanPDMixture().fit, bnpcopula.copulas.Frank(2).pdf:
    try:
        call([[0.3, 0.4], [0.5, 0.7], [0.9, 0.6]])
    except RuntimeError as error:
        print("Unset NUMBA_DISABLE_JIT" in str(error))
"""
    assert python(script, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}) == "True\nTrue\n"


@posix
def test_a_forked_child_fits_after_its_parent():
    script = """
import multiprocessing
def lpml(seed): return fit(seed, n_jobs=2).lpml_
expected = lpml(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(lpml, (0,)).get(120) == expected)
"""
    assert python(SETUP + script) == "True\n"


@pytest.mark.slow
def test_threads_disturb_neither_each_other_nor_numpys_global_state():
    script = """
from concurrent.futures import ThreadPoolExecutor
np.random.seed(0); expected = np.random.random(); np.random.seed(0)
with ThreadPoolExecutor(2) as pool:
    together = list(pool.map(lambda seed: fit(seed, n_iter=3000).lpml_, [0, 1, None]))
fit(None).sample(3)
alone = [fit(seed, n_iter=3000).lpml_ for seed in (0, 1)]
print(together[:2] == alone, np.random.random() == expected)
"""
    assert python(SETUP + script) == "True True\n"


@pytest.mark.slow
def test_chains_and_searches_on_a_dask_cluster_match_a_serial_run():
    script = """
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV
def search(n_jobs):
    model = bnpcopula.ArchimedeanPDMixture(n_iter=200, random_state=0)
    how = {"scoring": bnpcopula.lpml_scorer, "cv": bnpcopula.FullSample(), "n_jobs": n_jobs}
    found = GridSearchCV(model, {"family": ["frank", "gumbel"]}, **how)
    return found.fit(rows).cv_results_["mean_test_score"].tolist()
serial = fit().log_cpo_.tolist(), search(1)
loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
cluster = LocalCluster(n_workers=2, threads_per_worker=1, **loopback)
with cluster, Client(cluster) as client, parallel_config(backend="dask"):
    chains = fit(n_jobs=-1).log_cpo_.tolist()
    used = any(client.run(lambda: "bnpcopula" in __import__("sys").modules).values())
    print(used, (chains, search(-1)) == serial)
"""
    assert python(SETUP + script) == "True True\n"
