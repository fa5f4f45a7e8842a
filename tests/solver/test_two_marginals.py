"""Two marginals by POT's network simplex, against HiGHS on the same LP."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import plan_model
from gmot._results import Solution
from gmot._solver import Options
from gmot._solver.exact import NetworkSimplex
from gmot._solver.exact.network_simplex import _unless_stopped
from gmot._solver.phase import Run, Stop

INF, HEIGHT, WIDTH = np.inf, 50, 52


def declare(cost, bounds):
    problem = gmot.Problem()
    for name, (lower, upper) in bounds.items():
        problem.add_node(name, len(lower))
        problem.add_constraint(name, at_least=lower, at_most=upper)
    problem.add_cost(("a", "b"), cost)
    return problem


def direct(problem, *, memory_limit=None, time_limit=None):
    """The network simplex alone, or None if it does not solve the problem."""
    planned = plan_model(Model(declaration_of(problem)), memory_limit)
    options = Options(gap=0.0, time_limit=time_limit, memory_limit=memory_limit)
    phase, run = NetworkSimplex(), Run(planned, None, options, None)
    with np.errstate(all="ignore"):
        if not phase.applies(planned, options) or phase.run(run) is not Stop.DONE:
            return None
    return Solution(run.best.answer().outcome(run.best.proof, gmot.Status.CONVERGED, 1))


def random_case(seed, kinds):
    """Kinds for a, b and perhaps the total: e equal, < at most, > at least, b both."""
    rng = np.random.default_rng(seed)
    plan = rng.random((HEIGHT, WIDTH)) * (rng.random((HEIGHT, WIDTH)) < 0.2)
    plan[3], plan[:, 5] = 0, 0
    cost = rng.normal(size=plan.shape)
    if seed % 2:
        cost[(plan == 0) & (rng.random(plan.shape) < 0.5)] = INF
    masses = {"a": plan.sum(1), "b": plan.sum(0), "total": plan.sum().reshape(1)}
    factors = {"e": (1, 1), "<": (0, 1.5), ">": (0.5, 1), "b": (0.5, 1.5)}
    bounds = {
        name: (mass * factors[kind][0], mass * factors[kind][1] + (INF if kind == ">" else 0))
        for (name, mass), kind in zip(masses.items(), kinds, strict=False)
    }
    return cost, bounds


def optimum(cost, bounds):
    allowed = cost.ravel() < INF
    parts = [sp.kron(sp.eye(HEIGHT), np.ones(WIDTH)), sp.kron(np.ones(HEIGHT), sp.eye(WIDTH))]
    rows = sp.vstack([*parts, np.ones((1, cost.size))][: len(bounds)], "csr")[:, allowed]
    lower, upper = (np.concatenate(side) for side in zip(*bounds.values(), strict=True))
    limits = np.r_[np.minimum(upper, 1e9), -lower]
    return linprog(cost.ravel()[allowed], sp.vstack([rows, -rows]), limits).fun


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kinds", ["ee", "e<", ">e", "bb", "<<", "<<e", "b<e", "<b>", "e<e"])
def test_the_plan_and_its_duals_are_optimal(kinds, seed):
    cost, bounds = random_case(seed, kinds)
    listed = sp.coo_array((cost[cost < INF], np.nonzero(cost < INF)), cost.shape)
    solution, best = direct(declare(listed if seed == 3 else cost, bounds)), optimum(cost, bounds)
    assert solution.cost == pytest.approx(best, rel=1e-8)
    assert solution.lower_bound == pytest.approx(best, rel=1e-8)
    prices, worth = {name: solution.potential(name) for name in bounds}, 0.0
    for name, (lower, upper) in bounds.items():
        mass = solution.marginal(name)
        assert ((mass >= lower * (1 - 1e-9)) & (mass <= upper * (1 + 1e-9))).all()
        worth += prices[name] @ np.where(prices[name] < 0, upper, lower)
    assert worth == pytest.approx(best, rel=1e-8)
    assert (np.add.outer(prices["a"], prices["b"]) + prices.get("total", 0) <= cost + 1e-9).all()


def test_the_tails_of_histograms_hold_to_their_own_size():
    x = np.linspace(0, 1, 80)
    a, b = (np.exp(-(((x - centre) / 0.1) ** 2)) for centre in (0.2, 0.7))
    a, b = a / a.sum(), b / b.sum()
    solution = direct(declare(np.subtract.outer(x, x) ** 2, {"a": (a, a), "b": (b, b)}))
    np.testing.assert_allclose(solution.marginal("a"), a, rtol=1e-9)
    np.testing.assert_allclose(solution.marginal("b"), b, rtol=1e-9)


@pytest.mark.parametrize("stand_in", [1e5, 1e9, 1e21])
def test_stand_ins_for_infinity_cost_no_digits(stand_in):
    cost, bounds = random_case(1, "ee")
    solution = direct(declare(np.minimum(cost, stand_in), bounds))
    assert solution.cost == pytest.approx(optimum(cost, bounds), rel=1e-9)
    assert solution.gap <= 1e-9


def test_the_result_saves_and_warms_another_solve(tmp_path):
    problem = declare(*random_case(0, "<<e"))
    gmot.save(solution := direct(problem), tmp_path / "plan.gmot")
    again = gmot.load(tmp_path / "plan.gmot")
    np.testing.assert_array_equal(again.marginal("a", "b"), solution.marginal("a", "b"))
    assert sum(again.cost_by_factor().values()) == pytest.approx(solution.cost)
    assert gmot.solve(problem, epsilon=0.1, init=again, backend="numpy").status == "converged"


def test_limits_and_infeasibility_are_left_to_the_loop():
    cost, bounds = random_case(0, "ee")
    assert direct(declare(cost, bounds), memory_limit=1e4) is None
    assert direct(declare(cost, bounds), time_limit=1e-9) is None
    cost[:40, 2:] = INF
    assert direct(declare(cost, bounds)) is None


def test_a_stop_does_not_wait_for_the_work():
    started, release = threading.Event(), threading.Event()
    assert _unless_stopped(lambda: started.set() or release.wait(30), started.is_set) is None
    release.set()


def test_loading_pot_leaves_no_trace_and_the_users_own_import_works():
    script = """
import os, sys
from gmot._solver.exact.pot_import import load_emd
before, arguments = dict(os.environ), ([1.0], [0.25, 0.75], [[1.0, 2.0]])
assert load_emd()(*arguments).tolist() == [[0.25, 0.75]]
assert not {"ot", "torch", "jax"} & set(sys.modules) and dict(os.environ) == before
os.environ.update(POT_BACKEND_DISABLE_PYTORCH="1", POT_BACKEND_DISABLE_JAX="1")  # to be quick
import ot
assert ot.emd is not load_emd() and ot.emd2(*arguments) == 1.75
"""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("POT_")}
    subprocess.run([sys.executable, "-c", script], env=plain, check=True)
