import re
import runpy
from pathlib import Path

import pytest

from tests.helpers import python

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), flags=re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run_without_a_warning_about_the_fit(page, tmp_path):
    strict = (
        "import warnings, bnpcopula, sklearn.exceptions\n"
        "warnings.simplefilter('error', bnpcopula.AssumptionWarning)\n"
        "warnings.simplefilter('error', sklearn.exceptions.ConvergenceWarning)\n"
    )
    assert python(strict + "".join(examples(page)) + "print('done')", cwd=tmp_path).endswith(
        "done\n"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), flags=re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_readme_example_finds_two_components():
    assert runpy.run_path(str(ROOT / "docs" / "example.py"))["model"].n_components_ == 2


def test_the_api_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs" / "generate_api.py"))["reference"]()
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == generated, "run docs/generate_api.py"
