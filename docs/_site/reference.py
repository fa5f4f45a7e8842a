"""A page of reference for each public package, made from its `__all__` and the docstrings."""

import inspect
import re
from importlib import import_module
from typing import Any, get_type_hints

from sphinx.application import Sphinx

from generated import ROOT, write_pages
from gmot.extension import Reduction

PACKAGES = ["gmot", "gmot_flow", "gmot_transport", "gmot.extension", "gmot.conformance"]
PACKAGES += sorted(path.name for path in ROOT.glob("backends/gmot_*"))

# What a class inherits from these is Python's own, and is left out.
BUILT_IN = "object, BaseException, tuple, str, Enum"


def entry(path: str, item: object) -> str:
    """The directive that documents one name."""
    if inspect.isclass(item):
        return f".. autoclass:: {path}\n   :members:\n   :inherited-members: {BUILT_IN}"
    return f".. autofunction:: {path}"


def page(package: str, seen: set[int]) -> str:
    """Functions first, then classes, then other values. What is in `seen` is on an earlier page."""
    module = import_module(package)
    functions, classes, values = [], [], []
    for name in sorted(module.__all__):
        item, path = getattr(module, name), f"{package}.{name}"
        if id(item) in seen:
            continue
        seen.add(id(item))
        if inspect.isfunction(item):
            functions.append(entry(path, item))
        elif inspect.isclass(item) and item is not Any:
            classes.append(entry(path, item))
            classes += unlisted_result(item, module.__all__)
        else:
            values.append(f".. py:data:: {path}\n\n{indented(described(name))}")
    heading = f"{package}\n{'=' * len(package)}\n\n.. automodule:: {package}"
    return "\n\n".join([heading, *functions, *classes, *values]) + "\n"


def unlisted_result(kind: type, public: list[str]) -> list[str]:
    """The entry for what solving a problem class returns, if that class is not exported itself."""
    if not issubclass(kind, Reduction) or inspect.isabstract(kind):
        return []
    result = get_type_hints(kind.result)["return"]
    if result.__name__ in public:
        return []
    return [entry(f"{result.__module__}.{result.__name__}", result)]


def described(name: str) -> str:
    """The docstring under a constant or a type alias, which Python does not keep."""
    pattern = re.compile(rf'^{name}: .*\n"""([\s\S]*?)"""', re.MULTILINE)
    sources = (path.read_text("utf-8") for path in ROOT.glob("gmot/**/*.py"))
    for found in filter(None, map(pattern.search, sources)):
        return found[1]
    raise LookupError(f"{name} is public, so it needs an annotation and a docstring under it.")


def indented(text: str) -> str:
    return "\n".join(f"   {line}" for line in text.splitlines())


def write_reference(app: Sphinx) -> None:
    seen: set[int] = set()
    write_pages("reference", {f"{package}.rst": page(package, seen) for package in PACKAGES})


def as_written(
    app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]
) -> None:
    """Keep two things that are plain text to `help()` from being taken for markup.

    One is a property's shape before a colon, which Napoleon would read as a type. The other is |x|
    for an absolute value, which reStructuredText would read as a substitution.
    """
    if what == "property" and lines and ":" in lines[0]:
        lines[:0] = ["..", ""]  # an empty comment, since Napoleon looks only at the first line
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line)


def hide_private_constructors(
    app: Sphinx, what: str, name: str, item: Any, options: Any, signature: str, returns: str
) -> tuple[str, None] | None:
    """A class whose docstring names no arguments is one that gmot makes, such as `Solution`."""
    is_private = what == "class" and "Args:" not in (item.__doc__ or "")
    return ("", None) if is_private and signature else None


def skip_tuple_fields(app: Sphinx, what: str, name: str, item: Any, *details: Any) -> bool | None:
    """A named tuple describes its fields itself, and Python's docstrings for them say nothing."""
    return str(item.__doc__).startswith("Alias for field number") or None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-docstring", as_written, priority=400)  # before Napoleon
    app.connect("autodoc-skip-member", skip_tuple_fields)
    app.connect("autodoc-process-signature", hide_private_constructors)
