"""What `help()` shows of each public name is complete, and its examples hold."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

PACKAGES = ["gmot", "gmot_flow", "gmot_transport", "gmot.extension", "gmot.conformance"]
PACKAGES += sorted(path.name for path in Path(__file__).parents[1].glob("backends/gmot_*"))
WITH_EXAMPLES = [
    *(f"gmot.{name}" for name in ["solve", "schedule", "loss", "save", "load", "Problem"]),
    *(f"gmot.{name}" for name in ["Solution", "PointCost", "GridCost", "Term", "KL", "L1"]),
    *(f"gmot_flow.{name}" for name in ["Network", "DynamicFlow", "FlowSolution", "LoadTerm"]),
    *(f"gmot_transport.{name}" for name in import_module("gmot_transport").__all__),
    "gmot.Quadratic",
    "gmot_flow.read",
    "gmot.extension.Reduction",
]


def public_objects():
    """gmot's own public functions and classes, and the methods and properties of those."""
    found = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            if not getattr(item, "__module__", "").startswith("gmot"):
                continue  # a constant or a type alias
            found[path] = item
            for member in vars(item) if inspect.isclass(item) else []:
                value = getattr(item, member)
                if member[0] != "_" and (inspect.isroutine(value) or isinstance(value, property)):
                    found[f"{path}.{member}"] = value
    return found


PUBLIC = public_objects()
FUNCTIONS = [
    name for name, item in PUBLIC.items() if inspect.isfunction(item) or inspect.ismethod(item)
]
EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")]


def test_every_name_has_a_docstring():
    assert [name for name, item in PUBLIC.items() if not inspect.getdoc(item)] == []


def test_every_argument_is_described():
    missing = []
    for name, item in PUBLIC.items():
        text = inspect.getdoc(item) or ""
        # A class with no such section is one that only gmot makes.
        if name in FUNCTIONS or (inspect.isclass(item) and "Args:" in text):
            described = re.findall(r"^    \**(\w+):", text, re.MULTILINE)
            arguments = set(inspect.signature(item).parameters) - {"self"}
            missing += [f"{name}({argument})" for argument in arguments - set(described)]
    assert missing == []


def test_a_function_with_arguments_says_what_it_returns():
    """One with no arguments may say so in its first line."""

    def is_silent(function):
        signature = inspect.signature(function)
        return (
            set(signature.parameters) - {"self"}
            and signature.return_annotation not in (None, "None")
            and not re.search(r"^(Returns|Yields):", inspect.getdoc(function) or "", re.MULTILINE)
        )

    assert [name for name in FUNCTIONS if is_silent(PUBLIC[name])] == []


def test_the_main_names_have_examples():
    assert set(WITH_EXAMPLES) - set(EXAMPLES) == set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_holds(name):
    """It runs in an empty namespace, as it would if a reader pasted it."""
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert result.attempted and not result.failed, "".join(report)
