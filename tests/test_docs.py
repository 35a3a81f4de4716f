import inspect
import re
import runpy
from pathlib import Path

import pytest
from scipy.stats import binomtest

import bnpcopula
from bnpcopula import copulas, datasets, plotting
from tests.helpers import python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK_PAGES = {"README.md", "getting-started.md"}


def examples(page):
    return "".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK_PAGES else pytest.mark.slow)
        for page in PAGES
        if examples(page)
    ],
)
def test_examples_run_without_a_warning_about_the_fit(page, tmp_path, load):
    (tmp_path / "data").mkdir()
    for name in re.findall(r"\bdata/(\w+)\.csv", examples(page)):
        load(name).to_csv(tmp_path / "data" / f"{name}.csv", index=False)
    strict = (
        "import warnings, bnpcopula, sklearn.exceptions\n"
        "warnings.simplefilter('error', bnpcopula.AssumptionWarning)\n"
        "warnings.simplefilter('error', sklearn.exceptions.ConvergenceWarning)\n"
    )
    assert python(strict + examples(page) + "print('done')", cwd=tmp_path).endswith("done\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_example_script_is_the_first_readme_example():
    script = (ROOT / "docs" / "example.py").read_text("utf-8").split('"""\n\n')[1]
    assert examples(ROOT / "README.md").startswith(script)


def test_the_readme_example_finds_where_the_possums_live():
    example = runpy.run_path(str(ROOT / "docs" / "example.py"))
    model, possums = example["model"], example["possums"]
    in_victoria = example["data"]("DAAG", "possum")["Pop"] == "Vic"
    assert model.converged_
    assert model.n_components_ == 2
    assert (model.labels_ != in_victoria).sum() <= 3
    assert possums.loc[[43, 45], "age"].isna().all()
    known = possums.dropna()
    large = (known["foot_mm"] > 70) & (known["ear_mm"] > 50)
    females = large[known["sex"] == "f"]
    counted = binomtest(int(females.sum()), len(females)).proportion_ci()
    assert max(large.mean(), counted.low) < example["chance"].mean < females.mean()


def test_the_readme_and_the_contents_lead_to_every_page():
    pages = {page.stem for page in PAGES} - {"README", "index"}
    assert pages <= set(re.findall(r"\(docs/([\w-]+)\.md", (ROOT / "README.md").read_text("utf-8")))
    assert pages <= set((ROOT / "docs" / "index.md").read_text("utf-8").splitlines())


def public_names():
    """Of modules, and of what this package gives its classes: members, parameters, attributes."""
    for module in bnpcopula, copulas, datasets, plotting:
        for name in module.__all__:
            yield name
            if not inspect.isclass(owner := getattr(module, name)):
                continue
            for label, member in inspect.getmembers(owner):
                origin = getattr(getattr(member, "fget", member), "__module__", None) or ""
                if origin.startswith("bnpcopula") and not label.startswith(("_", "set_")):
                    yield label
            if hasattr(owner, "get_params"):
                yield from owner().get_params()
                yield from re.findall(r"\b[a-z]\w*_(?=,| :)", owner.__doc__)


def test_the_api_page_lists_every_public_name():
    code = re.findall(r"`([^`]+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(public_names()) - set(re.findall(r"\w+", " ".join(code))) == set()
