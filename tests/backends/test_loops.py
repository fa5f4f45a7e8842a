"""A `compiled` loop runs in the interpreter until compiling pays, with the same results."""

import importlib
import sys

import numpy as np
import pytest

import gmot
from gmot._kernels import cache, compiling_everything, loops
from gmot_flow import DynamicFlow
from gmot_flow._results import street_walks, walks
from gmot_flow._results.solved import SolvedFlow
from rush_hours import rush

SOURCE = """
from gmot.extension import compiled

@compiled
def square(x):
    return x * x

@compiled
def norm(values):
    total = 0.0
    for value in values:
        total += square(value)
    return total, [len(values)]
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a loop as a new process would, with a cache that is empty at first."""
    (tmp_path / "small_loops.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr(cache, "_places", {})

    def imported():
        sys.modules.pop("small_loops", None)
        return importlib.import_module("small_loops").norm

    yield imported
    del sys.modules["small_loops"]


def test_little_work_is_interpreted_and_returns_what_numba_would(start):
    norm = start()
    found = norm(np.array([3.0, 4.0]))
    assert not norm.kernel.signatures
    with compiling_everything():
        assert repr(found) == repr(norm(np.array([3.0, 4.0]))) == "(25.0, [2])"
    assert norm.kernel.signatures


def test_much_work_is_compiled_and_is_then_found_on_disk(start):
    assert start()(np.ones(10**6))[0] == 10**6
    norm = start()
    assert norm(np.ones(2))[0] == 2
    assert norm.kernel.stats.cache_hits
    assert not norm.kernel.stats.cache_misses


def test_small_calls_add_up(start, monkeypatch):
    monkeypatch.setattr("time.thread_time", iter(np.arange(1e3) / 10).__next__)
    norm = start()
    norm(np.ones(1))
    assert not norm.kernel.signatures
    for _ in range(10):
        norm(np.ones(1))
    assert norm.kernel.signatures


def loops_of_flows():
    items = [*vars(walks).values(), *vars(street_walks).values()]
    return {item for item in items if isinstance(item, loops._Loop)}


def study(solution, problem):
    count, listed = len(problem.commodities), []
    trips = SolvedFlow(problem._data, solution).as_trips(np.ones(count), np.arange(count))
    trips.visit_routes(lambda *batch: listed.append(batch), 0.01, 100, 0.0, 0.0)
    return repr(listed), trips.survey().waiting.tolist()


def test_a_study_needs_only_what_gmot_compile_prepares_and_is_the_same_interpreted(monkeypatch):
    with compiling_everything():
        DynamicFlow._compile_kernels()
    forms = {loop: loop.kernel.signatures for loop in loops_of_flows()}
    assert [loop.__name__ for loop in forms if not forms[loop] and loop.__name__[0] != "_"] == []
    problem = rush(0, destinations=3).problem()
    solution = gmot.solve(problem).solution
    found = study(solution, problem)
    assert {loop: loop.kernel.signatures for loop in forms} == forms
    monkeypatch.setattr(loops._Loop, "_is_compiled", lambda *_: False)
    monkeypatch.setattr(loops, "_SECONDS_TO_COMPILE", np.inf)
    assert study(solution, problem) == found
