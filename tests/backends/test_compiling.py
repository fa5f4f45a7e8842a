"""A solve compiles the kernels that it can reach, on nobody's clock. `gmot compile` does all."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from numba.core.dispatcher import Dispatcher

import gmot
from gmot._cli import main
from gmot._kernels import cache as _cache
from gmot_flow import DynamicFlow, Network
from gmot_numba import NumbaBackend, _compiling, _live, _passes, _rough_passes, _tiles
from rush_hours import rush


def compiled_forms():
    """How many forms of each kernel this process holds."""
    return {
        name: len(item.signatures)
        for module in (_passes, _rough_passes, _live, _tiles)
        for name, item in vars(module).items()
        if isinstance(item, Dispatcher) and isinstance(item._cache, _cache.KernelCache)
    }


@pytest.fixture
def passes(monkeypatch):
    """The name, width and precision of each pass that `prepare` runs, and of each other one."""
    prepared, solved = set(), set()
    now, rough = [solved], ("_weigh", "_spread")

    def spy(name, kernel):
        def run(lanes, *given):
            kind = given[1].mass.dtype if name in rough else given[1].dtype
            now[0].add((name, len(lanes), kind.name))
            return kernel(lanes, *given)

        return run

    def prepare(self, plan, prepare=NumbaBackend.prepare):
        now[0] = prepared
        prepare(self, plan)
        now[0] = solved

    for name in ("_backward", "_forward", "_hold_back", "_list_live", "_best_paths"):
        monkeypatch.setattr(_passes, name, spy(name, getattr(_passes, name)))
    for name in rough:
        monkeypatch.setattr(_rough_passes, name, spy(name, getattr(_rough_passes, name)))
    monkeypatch.setattr(NumbaBackend, "prepare", prepare)
    _compiling._compile_chain.cache_clear()
    return prepared, solved


@pytest.mark.parametrize(("destinations", "width"), [(1, 1), (3, 16)])
def test_a_solve_prepares_its_own_width_alone_and_needs_no_more(passes, destinations, width):
    for options in ({"gap": 1e-3}, {"gap": 0}, {"epsilon": 0.1}):
        gmot.solve(rush(0, destinations=destinations).problem(), backend="numba", **options)
    prepared, solved = passes
    assert {lanes for _, lanes, _ in prepared} == {width}
    assert ("_spread", width, "float32") in solved
    assert solved <= prepared


def test_a_chain_with_nothing_to_repair_prepares_no_single_precision(passes):
    chain, stay = gmot.Problem(), sp.diags_array(np.arange(1.0, 51.0)).tocsr()
    for node in "xyz":
        chain.add_node(node, 50)
    chain.add_cost(("x", "y"), stay)
    chain.add_cost(("y", "z"), stay)
    chain.add_constraint("x", equal=np.ones(50))
    assert gmot.solve(chain, epsilon=0.1, backend="numba").cost == pytest.approx(50 * 51)
    prepared, solved = passes
    assert {(lanes, kind) for _, lanes, kind in prepared} == {(1, "float64")}
    assert ("_hold_back", 1, "float64") not in prepared
    assert solved <= prepared


def test_the_command_leaves_nothing_to_compile(capsys, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        main(["compile"])
    assert str(_cache.folders_in_use()[0]) in capsys.readouterr().out
    forms = compiled_forms()
    assert {name for name, count in forms.items() if not count} <= {"_past", "split"}  # linked in
    for destinations in (1, 3):
        for options in ({"gap": 1e-3}, {"gap": 0}, {"epsilon": 0.1}):
            problem = rush(0, destinations=destinations).problem()
            gmot.solve(problem, backend="numba", **options).solution.sample(2, seed=0)
    clouds, points = gmot.Problem(), np.random.default_rng(0).random((2, 2100, 2))
    for node in "xy":
        clouds.add_node(node, 2100)
        clouds.add_constraint(node, equal=np.ones(2100))
    clouds.add_cost(("x", "y"), gmot.PointCost(*points))
    monkeypatch.setattr("gmot_numpy._points._BYTES_PER_DIMENSION", 0)  # it then keeps no matrix
    solution = gmot.solve(clouds, epsilon=1, backend="numba")
    assert solution.lower_bound < solution.cost
    assert compiled_forms() == forms


def test_the_command_fails_if_a_kernel_was_not_saved(capsys, monkeypatch):
    monkeypatch.setattr(_compiling, "compile_all", lambda: None)
    monkeypatch.setattr(DynamicFlow, "_compile_kernels", None)
    monkeypatch.setattr(_cache, "_places", {"a kernel": OSError("No space left on device")})
    with pytest.raises(SystemExit, match="1"):
        main(["compile"])
    assert "could not be saved (No space left on device)" in capsys.readouterr().err


def test_the_command_fails_if_the_compiler_is_off(capsys, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.raises(SystemExit, match="1"):
        main(["compile"])
    assert "NUMBA_DISABLE_JIT" in capsys.readouterr().err


def test_preparing_does_not_count_towards_the_time_limit(monkeypatch):
    clock = time.perf_counter

    class Slow(NumbaBackend):
        def prepare(self, plan):
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e4)

    roads = Network([0], [1], capacity=1)
    problem = DynamicFlow(roads, horizon=9, wait_cost=[1, 0], supply=[4, 0], demand=[0, 4])
    solution = gmot.solve(problem, gap=1e-4, time_limit=1e3, backend=Slow())
    np.testing.assert_allclose(solution.cost, 1 + 2 + 3 + 4, rtol=1e-4)
