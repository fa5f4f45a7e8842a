"""Plug-ins from other distributions, really installed, and the walls between the packages."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gmot
import gmot.extension

ROOT = Path(__file__).parents[1]
PLUGINS = sorted([*ROOT.glob("backends/gmot_*"), *ROOT.glob("problems/gmot_*")])


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python with both distributions of tests/plugin installed, the broken one included."""
    folder = tmp_path_factory.mktemp("plugins")
    sources = shutil.copytree(ROOT / "tests" / "plugin", folder / "sources")
    install = "-m pip install --no-deps --no-build-isolation --no-index --no-cache-dir --target"
    command = [*install.split(), folder / "site", sources / "working", sources / "broken"]
    path = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))

    def run(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
            timeout=300,
        )
        output = done.stdout + done.stderr
        assert done.returncode == status, output
        assert "Traceback" not in output
        return output

    run(*command, "--disable-pip-version-check")
    shutil.rmtree(sources)
    return run


def test_a_strangers_problem_class_is_solved_on_a_strangers_backend_and_saved(python):
    solve = """
import gmot, gmot_tiny, sys
result = gmot.solve(gmot_tiny.Matching([[4, 1, 3], [2, 0, 5], [3, 2, 2]]), gap=0, backend="tensor")
print(result.partners, round(result.cost, 9), "gmot_numpy" in sys.modules)
gmot.save(result, "matching.gmot")
"""
    assert python("-c", solve) == "[1, 0, 2] 5.0 False\n"
    assert python("-c", "import gmot; print(gmot.load('matching.gmot').partners)") == "[1, 0, 2]\n"


def test_info_says_what_is_usable_and_why_the_rest_is_not(python):
    output = python("-m", "gmot", "info")
    for line in [
        r"tensor +gmot_tiny:TensorBackend +usable",
        r"matching +gmot_tiny:Matching +usable",
        r"numpy +gmot_numpy:NumpyBackend +usable",
        *(rf"{name} +\S+ +usable" for name in ("barycenter", "bridge", "euler", "tracking")),
        r"absent +gmot_absent:Backend +not usable.*No module named.*remove gmot-broken",
        r"absent +gmot_absent:Barycenter +not usable.*No module named",
        r"mistyped .*not usable.*no subclass of gmot.extension.Backend",
        r"mistyped .*not usable.*no subclass of gmot.extension.Reduction",
        r"crashing .*not usable.*OSError: no driver",
        r"contested .*not usable.*(gmot-tiny and gmot-broken|gmot-broken and gmot-tiny)",
    ]:
        assert re.search(line, output), f"{line} is not in\n{output}"


def test_a_broken_plugin_fails_only_when_it_is_chosen(python):
    script = """
import gmot, gmot_transport
problem = gmot_transport.Barycenter.from_images([[1, 0, 0], [0, 0, 1]])
for backend in ("absent", "mistyped", "crashing", "contested", "numpy", None):
    try:
        result = gmot.solve(problem, gap=0, backend=backend)
        print(result.barycenter.round(9).tolist())
    except gmot.GmotError as error:
        print(repr(backend) in str(error) and "gmot-broken" in str(error))
"""
    assert python("-c", script).splitlines() == ["True"] * 4 + ["[0.0, 1.0, 0.0]"] * 2


def test_a_broken_namesake_does_not_stop_a_class_from_being_saved(python):
    script = """
import gmot, gmot_transport
gmot.save(gmot_transport.Barycenter.from_images([[1, 0, 0]]), "barycenter.gmot")
print(gmot.load("barycenter.gmot"))
"""
    assert python("-c", script) == "Barycenter(histograms=1, support=(3,))\n"


def test_a_strangers_command_runs_beside_broken_ones(python):
    assert python("-m", "gmot", "match") == "[1, 0, 2] for 5\n"
    listing = python("-m", "gmot", "--help")
    assert re.search(r"match +Match three with three", listing)
    assert re.search(r"absent +\(broken", listing)
    assert "No module named 'gmot_absent'" in python("-m", "gmot", "absent", "--now", status=1)
    assert "no click command" in python("-m", "gmot", "mistyped", status=1)


def test_conformance_passes_a_right_backend_and_fails_a_slightly_wrong_one(python):
    assert re.fullmatch(r"(\d+) of \1 checks hold\n", python("-m", "gmot.conformance", "tensor"))
    failures = python("-m", "gmot.conformance", "wrong", status=1)
    assert re.search(r"FAILED dense pair at epsilon 0.3: .*marginal.* is off by", failures)
    assert python("-m", "gmot.conformance", "absent", status=1).count("is broken") == 1


@pytest.mark.parametrize("package", ["gmot", "gmot_transport"])
def test_importing_loads_no_compiler_no_extra_and_no_other_plugin(python, package):
    loaded = set(python("-c", f"import {package}, sys; print(*sys.modules)").split())
    heavy = {"numba", "llvmlite", "cupy", "dask", "distributed", "matplotlib", "networkx", "ot"}
    assert not loaded & heavy
    assert {name for name in loaded if re.fullmatch(r"gmot_\w+", name)} <= {package}


def imports(folder):
    """The dotted name of everything that a package imports, at any depth of its code."""
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_core_imports_no_plugin():
    names = set(imports(ROOT / "gmot"))
    assert "numpy" in names
    assert not {name for name in names if name.startswith("gmot_")}


@pytest.mark.parametrize("plugin", PLUGINS, ids=lambda path: path.name)
def test_a_plugin_imports_only_public_names(plugin):
    public = {"gmot", "gmot.extension", "gmot.__version__"} | {
        f"{module.__name__}.{name}" for module in (gmot, gmot.extension) for name in module.__all__
    }
    names = set(imports(plugin))
    assert {name for name in names if name.split(".")[0] == "gmot"} <= public
    private = {name for name in names if re.match(r"gmot_\w+\._", name)}
    seams = {"gmot_dask": "gmot_numba._seam", "gmot_numba": "gmot_numpy._seam"}
    own = f"{plugin.name}.", seams.get(plugin.name, f"{plugin.name}.")
    assert [name for name in private if not name.startswith(own)] == []
