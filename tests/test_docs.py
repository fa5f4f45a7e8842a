"""Every Python block in the docs, and every example, runs. Each example asserts its own answer."""

import re
import runpy
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gmot
import gmot_flow
from gmot.extension import Backend

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/plugins/*.md")),
]


def named(paths):
    return [pytest.param(path, id=path.relative_to(ROOT).as_posix()) for path in paths]


@contextmanager
def skipped_without_torch_or_jax():
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in ("torch", "jax"):
            raise
        pytest.skip(f"needs {error.name}")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", named(p for p in PAGES if BLOCK.search(p.read_text("utf-8"))))
def test_the_blocks_of_a_page_run_in_order(page):
    namespace = {"__name__": "docs"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        with skipped_without_torch_or_jax():
            exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", named(PAGES))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        text = (page.parent / (target or page.name)).read_text("utf-8").lower()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


@pytest.mark.parametrize("example", named(sorted(ROOT.glob("examples/[!_]*.py"))))
def test_an_example_passes_its_own_check_and_draws_the_gallerys_picture(example, monkeypatch):
    helpers = re.findall(r"^from (_\w+) import", example.read_text("utf-8"), re.MULTILINE)
    files = [example, *(example.with_stem(name) for name in helpers)]
    assert any(re.search(r"^ *assert ", file.read_text("utf-8"), re.MULTILINE) for file in files)
    monkeypatch.syspath_prepend(example.parent)
    monkeypatch.setattr("sys.argv", [str(example)])
    with skipped_without_torch_or_jax():
        runpy.run_path(str(example), run_name="__main__")
    (picture,) = Path().glob("*.png")
    assert (ROOT / "docs" / "images" / picture.name).exists()


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    packages = ["gmot", "gmot.extension", "gmot.conformance", "gmot_flow", "gmot_transport"]
    packages += [path.name for path in (ROOT / "backends").glob("gmot_*")]
    public = {name for package in packages for name in import_module(package).__all__}
    kinds = [gmot.Problem, gmot.Solution, gmot.Term, gmot.GridCost, Backend]
    kinds += [gmot_flow.FlowSolution, gmot_flow.Scenario, gmot_flow.Study, gmot_flow.Comparison]
    for kind in kinds:
        public |= {name for name in dir(kind) if not name.startswith("_")}
    assert public - listed == set()
