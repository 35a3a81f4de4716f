"""Build the manual: sphinx-build -W docs docs/_build."""

import re
from pathlib import Path
from typing import Any

import bnpcopula

project = "bnpcopula"
release = bnpcopula.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_heading_anchors = 4

autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_title = f"{project} {release}"
html_show_copyright = False
html_theme_options = {"page_width": "1100px", "fixed_sidebar": True}


def _start_with_the_readme(app: Any, page: str, source: list[str]) -> None:
    if page == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text("utf-8")
        inside = re.sub(r"\[([^]]*)\]\((?!docs/|https?:|#)[^)]*\)", r"\1", readme)
        source[0] = inside.replace("](docs/", "](") + "\n" + source[0][source[0].index("```") :]


def _skip_other_libraries(app: Any, kind: str, name: str, member: Any, *rest: Any) -> bool | None:
    """What a class inherits from scikit-learn or tuple is documented there."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return None if module.startswith("bnpcopula") else True


def _escape_fitted_names(app: Any, *arguments: Any) -> None:
    """In a shape such as (n_components_,), reStructuredText would take the name for a link."""
    lines = arguments[-1]
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(`+[^`]*`+)|(?<=\w)_(?=[,)])", lambda m: m[1] or r"\_", line)


def setup(app: Any) -> None:
    app.connect("source-read", _start_with_the_readme)
    app.connect("autodoc-skip-member", _skip_other_libraries)
    app.connect("autodoc-process-docstring", _escape_fitted_names, priority=600)
