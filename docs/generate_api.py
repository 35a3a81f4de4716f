"""Write api.md from the docstrings: python docs/generate_api.py."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bnpcopula
from bnpcopula import copulas, datasets, plotting


def heading(level: int, name: str, member: Any) -> str:
    """The name with its arguments. Types are left to the docstring."""
    arguments = ""
    if member is not bnpcopula.AssumptionWarning:
        bare = [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(member).parameters.values()
            if parameter.name != "self"
        ]
        arguments = str(inspect.Signature(bare))
    return f"{'#' * level} {name}\n\n`{name}{arguments}`"


def markdown(member: Any) -> str:
    """A numpydoc docstring as Markdown."""
    text = inspect.cleandoc(member.__doc__).replace("``", "`")
    summary, *sections = re.split(r"\n\n(\w+)\n-{3,}\n", text)
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = re.sub(r"^>>>.*", r"```pycon\n\g<0>\n```", body, flags=re.S | re.M)
        else:
            body = re.sub(r"^(\S.*)$", r"- `\1`", body, flags=re.M).replace("\n    ", "\n  ")
        parts.append(f"**{title}**\n\n{body}")
    return "\n\n".join(parts)


def methods(owner: type) -> Iterator[tuple[str, Any]]:
    """Public methods written in this package. Those of all copulas are listed once."""
    shared = () if owner is copulas.Copula else dir(copulas.Copula)
    for name, method in inspect.getmembers(owner, inspect.isroutine):
        ours = (getattr(method, "__module__", None) or "").startswith("bnpcopula")
        inherited = issubclass(owner, copulas.Copula) and name in shared
        if ours and not inherited and not name.startswith(("_", "set_")):
            yield name, method


def reference() -> str:
    parts = ["# API reference", "Generated from the docstrings by `python docs/generate_api.py`."]
    for module in (bnpcopula, copulas, datasets, plotting):
        parts += [f"## {module.__name__}", markdown(module)]
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.ismodule(member):
                continue
            parts += [heading(3, name, member), markdown(member)]
            for label, method in methods(member) if inspect.isclass(member) else ():
                parts += [heading(4, f"{name}.{label}", method), markdown(method)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
