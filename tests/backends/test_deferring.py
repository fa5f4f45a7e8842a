"""With no backend named, NumPy runs a chain for as long as that is quicker than compiling."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

import gmot
from gmot._kernels.modes import NotOnDisk, may_compile
from gmot._model import Model, declaration_of
from gmot._planner import choose_backend, deferring, plan_model
from gmot._planner.deferring import DeferringBackend
from gmot.conformance import check_backend
from gmot_numba import NumbaBackend
from gmot_numpy import NumpyBackend
from gmot_numpy._live import LiveSweeper
from rush_hours import rush


@pytest.fixture
def events(monkeypatch):
    """A new install: the kernels seem to be missing until a `prepare` may compile them."""
    seen, prepare, engine = [], NumbaBackend.prepare, NumbaBackend.engine

    def preparing(self, plan):
        if plan.fused and "compiled" not in seen:
            if not may_compile.get():
                raise NotOnDisk
            seen.append("compiled")
        prepare(self, plan)

    def opening(self, plan):
        seen.extend(["ran"] * plan.fused)
        return engine(self, plan)

    monkeypatch.setattr(NumbaBackend, "prepare", preparing)
    monkeypatch.setattr(NumbaBackend, "engine", opening)
    monkeypatch.setattr(DeferringBackend, "work_done", 0.0)
    return seen


def problem():
    return rush(0, destinations=3).problem()


def test_a_small_flow_is_solved_saved_and_queried_without_kernels(events, patient, tmp_path):
    found = gmot.solve(problem(), gap=1e-3)
    gmot.save(found, tmp_path / "flow.gmot")
    loaded = gmot.load(tmp_path / "flow.gmot")
    np.testing.assert_allclose(loaded.load, found.load, atol=1e-9)
    loaded.solution.sample(2, seed=0)
    assert events == []
    assert found.cost == pytest.approx(gmot.solve(problem(), gap=0).cost, rel=1e-3)


def test_a_named_backend_compiles_and_its_kernels_are_then_the_default(events):
    named = gmot.solve(problem(), backend="numba")
    assert events[:2] == ["compiled", "ran"]
    assert gmot.solve(problem()).cost == named.cost
    assert DeferringBackend.work_done == 0


def test_a_large_problem_compiles_at_once(events, monkeypatch):
    monkeypatch.setattr(deferring, "_numpy_work", lambda plan: 1e9)
    gmot.solve(problem())
    assert events[:2] == ["compiled", "ran"]
    assert DeferringBackend.work_done == 0


def test_a_problem_that_numpy_cannot_hold_compiles_at_once(events, monkeypatch):
    monkeypatch.setattr(deferring, "_numpy_memory", lambda plan: 1e9)
    gmot.solve(problem(), memory_limit=1e9)
    assert events[:2] == ["compiled", "ran"]


def test_many_small_solves_compile_in_the_end(events, monkeypatch, patient):
    monkeypatch.setattr(deferring, "_numpy_work", lambda plan: 1e8)
    gmot.solve(problem())
    assert events == []
    for _ in range(8):
        gmot.solve(problem())
    assert events.count("compiled") == 1


@pytest.mark.parametrize("options", [{"gap": 1e-4}, {"epsilon": 0.1}])
def test_a_long_solve_changes_over_and_its_clock_stops(events, monkeypatch, patient, options):
    clock, prepare = time.perf_counter, NumbaBackend.prepare

    def slowly(self, plan):
        prepare(self, plan)
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e4)

    monkeypatch.setattr(NumbaBackend, "prepare", slowly)
    monkeypatch.setattr(deferring, "_PASSES_OF_A_SOLVE", 3)
    monkeypatch.setattr(deferring, "_numpy_work", lambda plan: 1e9)
    found = gmot.solve(problem(), time_limit=1e3, **options)
    assert events[:2] == ["compiled", "ran"]
    assert 10e9 < DeferringBackend.work_done < 16e9
    right = gmot.solve(problem(), backend="numba", **options)
    assert found.cost == pytest.approx(right.cost, rel=1e-4)


def test_a_solve_that_must_end_does_not_start_to_compile(events, monkeypatch):
    def interrupt(progress):
        DeferringBackend.work_done = np.inf
        monkeypatch.setattr("gmot._solver.budget.Budget.seconds", 1e9)

    with pytest.warns(gmot.ConvergenceWarning, match="time_limit"):
        gmot.solve(problem().reduce(), gap=1e-6, time_limit=1e3, callback=interrupt)
    assert events == []


def test_it_conforms_while_it_defers(events, monkeypatch):
    monkeypatch.setattr(deferring, "_compile_work", lambda plan: np.inf)
    assert not check_backend(choose_backend(None))


def test_the_first_demo_compiles_nothing(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    command = [sys.executable, "-m", "gmot", "demo", "--out", tmp_path / "city"]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    assert (tmp_path / "city" / "routes.csv").stat().st_size > 1000
    # A slow machine may come to compile a loop of gmot_flow, since those go by the clock.
    assert not list(tmp_path.glob("kernels/gmot_numba*/*"))


@pytest.mark.parametrize("destinations", [1, 20])
def test_numpys_live_sweep_follows_a_full_one(destinations):
    case = rush(1, nodes=20, destinations=destinations, horizon=30)
    plan = plan_model(Model(declaration_of(case.problem().reduce()))).plan
    rng, slots = np.random.default_rng(0), len(plan.queues.trellis.shared)
    potentials, watched = -rng.random(slots), np.arange(0, slots, 2)
    shift = rng.uniform(-2, 2, len(watched))
    with np.errstate(all="ignore"):
        repairer = NumpyBackend().engine(plan).repairer()
        live, full = (
            repairer.sweep(potentials, 0.3, exact=exact).focus(watched) for exact in (False, True)
        )
        assert isinstance(live, LiveSweeper)
        for found, wanted in zip(live(shift), full(shift), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-5 * case.trips.sum())
