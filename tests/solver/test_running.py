"""Limits, interruption, warm starts and threads."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import gmot
from gmot.conformance import CHECKS
from gmot_flow import DynamicFlow, Network
from gmot_numba import NumbaBackend
from networks import busy_grid
from transports import chain, clouds


@pytest.fixture(scope="module")
def optimum():
    return gmot.solve(busy_grid(), gap=0).cost


@pytest.mark.parametrize("name", CHECKS)
def test_conformance(name, backend):
    CHECKS[name](backend)


@pytest.mark.parametrize("goal", [{"gap": 1e-4}, {"gap": 0}, {"epsilon": 1e-3}])
@pytest.mark.parametrize("limit", [1, 2, 3, 30])
def test_a_sweep_limit_is_kept_and_the_bound_stays_true(goal, limit, optimum, backend):
    with pytest.warns(gmot.ConvergenceWarning, match="max_sweeps"):
        s = gmot.solve(busy_grid(), max_sweeps=limit, backend=backend, **goal)
    assert (s.status, s.sweeps) == ("sweep_limit", limit)
    assert 0 < s.lower_bound <= optimum
    assert s.violation == pytest.approx(np.maximum(s.load - 1, 0).sum() / 12)


def test_a_time_limit():
    with pytest.warns(gmot.ConvergenceWarning, match="time_limit"):
        assert gmot.solve(busy_grid(), time_limit=0).status == gmot.Status.TIME_LIMIT


def test_ctrl_c_returns_the_state_so_far_which_resumes(optimum):
    seen = []

    def interrupt(progress):
        seen.append(progress)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.warns(gmot.ConvergenceWarning, match="interrupted"):
        s = gmot.solve(busy_grid(), gap=1e-3, callback=interrupt)
    assert (s.status, s.cost, s.sweeps) == ("interrupted", seen[-1].cost, seen[-1].sweeps)
    assert gmot.solve(s.problem, gap=1e-3, init=s).cost == pytest.approx(optimum, rel=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
@pytest.mark.parametrize("delay", np.linspace(0.001, 0.02, 12))
def test_a_signal_in_the_middle_of_a_kernel_is_an_interruption(delay):
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(gmot.ConvergenceWarning, match="interrupted"):
            s = gmot.solve(
                busy_grid(6, 40, 40),
                gap=1e-7,
                callback=lambda now: now.sweeps == 1 and timer.start(),
            )
    finally:
        timer.cancel()
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert s.violation == pytest.approx(np.maximum(s.load - 1, 0).sum() / 40)


def test_the_bar_shows_when_asked_and_not_in_a_pipe(capsys):
    gmot.solve(busy_grid())
    assert capsys.readouterr().err == ""
    gmot.solve(busy_grid(), progress=True)
    assert "sweeps" in capsys.readouterr().err


@pytest.mark.parametrize("goal", [{"gap": 0.01}, {"epsilon": 0.01}])
def test_an_unchanged_problem_resumes_in_one_sweep(goal):
    cost, a, b = clouds()
    for problem in (busy_grid(), chain([cost], a, b)):
        first = gmot.solve(problem, **goal)
        if first.epsilon:
            again = gmot.solve(problem, init=first, **goal)
            assert (again.sweeps, again.cost) == (1, pytest.approx(first.cost))


@pytest.mark.parametrize("change", [{"mass": 1.05}, {"capacity": 1.05}])
def test_a_warm_start_saves_sweeps_and_proves_the_new_problem(change):
    changed = busy_grid(**change)
    warm, cold = gmot.solve(changed, init=gmot.solve(busy_grid())), gmot.solve(changed)
    assert warm.sweeps < cold.sweeps
    assert (
        warm.lower_bound <= gmot.solve(changed, gap=0).cost <= warm.cost <= warm.lower_bound / 0.99
    )


def test_any_number_of_threads_gives_the_same_digits():
    problem = busy_grid(6, 70, 36, mass=0.6)
    one, *others = (gmot.solve(problem, backend=NumbaBackend(threads=n)) for n in (1, 2, 5))
    assert [(s.cost, s.lower_bound) for s in others] == [(one.cost, one.lower_bound)] * 2


def cost_of_a_grid(_=None):
    return gmot.solve(busy_grid(6, 20, 24), gap=0.05).cost


def test_solves_in_several_threads_agree_and_restore_blas():
    alone, before = cost_of_a_grid(), threadpoolctl.threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(cost_of_a_grid, range(3))) == pytest.approx([alone] * 3, rel=0.05)
    assert threadpoolctl.threadpool_info() == before


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_solve_after_a_fork():
    alone = cost_of_a_grid()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(cost_of_a_grid).get(timeout=60) == alone


@pytest.mark.parametrize(
    ("share", "fits"), [(1.0, True), (0.999, True), (1.01, False), (1.001, False)]
)
def test_the_edge_of_feasibility(share, fits):
    # Two edges leave the corner, and the last six steps are needed to cross.
    problem = busy_grid(mass=share * 2 * (16 - 5) / 12)
    if fits:
        assert gmot.solve(problem).load.max() <= 1 + 1e-9
    else:
        with pytest.raises(gmot.InfeasibleError) as caught:
            gmot.solve(problem, max_sweeps=3000)
        # A plan misses its constraints by the excess twice: at each of the two corners.
        assert 0 < caught.value.shortfall <= 2 * 22 * (share - 1) * (1 + 1e-6)


def test_a_long_queue():
    flow = DynamicFlow(
        Network([0, 1], [1, 2], capacity=[2, 1]),
        horizon=260,
        supply=[200, 0, 0],
        demand=[0, 0, 200],
        wait_cost=[1, 1, 0],
    )
    s = gmot.solve(flow, max_sweeps=5000)
    assert s.lower_bound <= sum(range(2, 202)) <= s.cost <= s.lower_bound / 0.99
