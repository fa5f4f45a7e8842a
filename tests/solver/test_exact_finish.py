"""The LP that finishes a solve, from starts good and bad, against closed forms and HiGHS."""

import signal

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import choose_backend, plan_model
from gmot._results import Solution, as_problem
from gmot._solver import Options
from gmot._solver.budget import Budget
from gmot._solver.dual import GibbsOracle
from gmot._solver.exact import Arcs, Entries, LinearProgramme, MinCostFlow
from gmot._solver.exact.elements import _paths
from gmot._solver.exact.programme import Ended, Programme
from gmot._solver.phase import Run, Stop
from gmot._solver.work import Allowance
from gmot_flow import DynamicFlow, Network

INF = np.inf


def pair(cost, a, **on_b):
    problem = gmot.Problem()
    for name, size in zip("ab", np.shape(cost), strict=True):
        problem.add_node(name, size)
    problem.add_cost(("a", "b"), cost)
    problem.add_constraint("a", equal=a)
    problem.add_constraint("b", **on_b)
    return problem


def finished(problem, start=0.0, method=None):
    """The exact finish alone, after one sweep at potentials that all equal `start`."""
    planned = plan_model(Model(declaration_of(as_problem(problem))))
    options = Options(gap=0.0, max_sweeps=500)
    if method is None:
        method = LinearProgramme(Arcs if planned.plan.fused else Entries)
    run = Run(planned, choose_backend("numpy"), options, None)
    with np.errstate(all="ignore"), run.engines:
        oracle = GibbsOracle(run.dual, options)
        stage = oracle.stage(0.1, oracle.terms.admissible(np.full(planned.plan.slots, start)))
        run.position = oracle.position(oracle.sweep(stage, stage.start))
        assert method.run(run, Allowance()) is Stop.DONE
        solution = Solution(run.best.answer().outcome(run.best.proof, gmot.Status.CONVERGED, 1))
    return solution if isinstance(problem, gmot.Problem) else problem.result(solution)


@pytest.mark.parametrize("start", [0.0, -5e14, 5e14])
@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (pair([[4, 8], [7, 5]], [6, 4], at_most=[6, 4]), 44),
        (pair([[5, 8], [4, 2]], [4, 2], at_least=[4, 2]), 24),
        (pair([[6, 2], [5, 7], [2, INF]], [6, 4, 4], at_least=[6, 8]), 44),
    ],
)
def test_tight_bounds_from_any_start(problem, best, start):
    solution = finished(problem, start)
    assert solution.cost == pytest.approx(best, rel=1e-12)
    assert solution.lower_bound == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_potentials_are_finite_optimal_duals(seed):
    rng = np.random.default_rng(seed)
    plan = rng.integers(0, 3, (3, 4)) * (rng.random((3, 1)) < 0.7) * (rng.random(4) < 0.7)
    plan[0, 0] += 1
    a, b, cost = plan.sum(1), plan.sum(0), rng.integers(-2, 6, plan.shape)
    rows = np.vstack([np.kron(np.eye(3), np.ones(4)), np.tile(np.eye(4), 3)])
    best = linprog(cost.ravel(), A_eq=rows, b_eq=np.r_[a, b]).fun
    solution = finished(pair(cost, a, equal=b))
    u, v = solution.potential("a"), solution.potential("b")
    assert (np.add.outer(u, v) <= cost + 1e-9).all()
    assert u @ a + v @ b == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_light_entries_hold_to_their_own_size(seed):
    rng = np.random.default_rng(seed)
    plan = rng.random((4, 4)) * np.outer(*10.0 ** -rng.permuted([[0, 0, 5, 11]] * 2, axis=1))
    solution = finished(pair(rng.random((4, 4)), plan.sum(1), equal=plan.sum(0)))
    np.testing.assert_allclose(solution.marginal("a"), plan.sum(1), rtol=1e-9)
    np.testing.assert_allclose(solution.marginal("b"), plan.sum(0), rtol=1e-9)


def test_a_huge_cost_that_must_be_paid():
    solution = finished(pair([[1, 1e21], [2, 1e21], [3, 5]], [1, 1, 1], equal=[1, 2]))
    assert solution.cost == pytest.approx(1e21, rel=1e-12)
    assert solution.gap <= 1e-9


def test_a_conflict_within_the_rounding_of_the_input_is_forgiven():
    cost = [[1, INF], [INF, 2]]
    solution = finished(pair(cost, [1, 1], equal=[1 + 2e-8, 1 - 2e-8]))
    assert solution.cost == pytest.approx(3, rel=1e-6)
    assert solution.violation <= 1e-6


@pytest.mark.parametrize("light", [1e-4, 1e-20])
def test_a_light_commodity_arrives_or_is_proven_not_to_fit(light):
    def two_roads(share):
        roads = Network([0, 2], [1, 3], capacity=[2e6, share * light])
        supply, demand = [[1e6, 0, 0, 0], [0, 0, light, 0]], [[0, 1e6, 0, 0], [0, 0, 0, light]]
        return DynamicFlow(roads, horizon=1, supply=supply, demand=demand)

    assert finished(two_roads(1)).flow(1).sum() / light == pytest.approx(1, rel=1e-9)
    with pytest.raises(gmot.InfeasibleError):
        finished(two_roads(0.5))


def test_a_full_road_has_its_price():
    ends = {"supply": [[2, 0], [1, 0]], "demand": [[0, 2], [0, 1]]}
    roads = Network([0, 0], [1, 1], capacity=2)
    flow = DynamicFlow(roads, horizon=1, cost=[[5, 2], [2, 1]], **ends)
    assert finished(flow).prices[0, 1] >= 1 - 1e-9


def test_a_long_queue_from_a_cold_start():
    roads, ends = Network([0, 1], [1, 1], capacity=1), {"supply": [90, 0], "demand": [0, 90]}
    solution = finished(DynamicFlow(roads, horizon=100, wait_cost=[1, 0], **ends))
    assert solution.cost == pytest.approx(90 * 91 / 2, rel=1e-12)
    np.testing.assert_allclose(solution.load[:90, 0], 1, rtol=1e-12)


def test_paths_give_a_light_branch_its_exact_share():
    tails, heads = np.array([0, 1, 2, 2]), np.array([2, 2, 3, 3])
    flows = np.array([0.1, 0.2, 0.3, 1e-18])
    paths, amounts = _paths(tails, heads, flows, roots=2, last=3)
    carried = np.bincount(np.ravel(paths), np.repeat(amounts, 2))
    np.testing.assert_allclose(carried, flows, rtol=1e-14)


@pytest.mark.parametrize("interior", [False, True])
def test_ctrl_c_reaches_highs_while_it_runs(interior):
    budget, rng, calls = Budget(10, None), np.random.default_rng(0), []

    def stop():
        calls.append(1)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return budget.spent() == "interrupted"

    lp = Programme(stop)
    lp.add_rows(np.zeros(200))
    lp.add_columns(sp.csr_array(-np.eye(200)), np.zeros(200), 1.0, 1.0)
    lp.add_columns(sp.csr_array(np.eye(200)), np.full(200, 9.0), 0.0, INF)
    lp.add_columns(sp.csr_array(1.0 * (rng.random((900, 200)) < 0.04)), rng.random(900), 0.0, INF)
    with budget.taking_ctrl_c():
        assert lp.solve(1, 1, 1, interior=interior, vertex=False) is Ended.STOPPED


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("digits", [1, 17])
@pytest.mark.parametrize("small", [0, INF], ids=["push-relabel", "scipy"])
def test_one_lane_as_a_min_cost_flow_matches_highs_on_all_arcs(seed, digits, small, monkeypatch):
    monkeypatch.setattr("gmot._solver.exact.maximum_flow._SMALL", small)
    rng, nodes = np.random.default_rng(seed), 6
    ring = np.arange(nodes)
    tail, head = (
        np.r_[ring, rng.integers(0, nodes, 8)],
        np.r_[(ring + 1) % nodes, rng.integers(0, nodes, 8)],
    )
    roads = Network(tail, head, capacity=rng.uniform(1, 3, 14), transit=rng.integers(1, 3, 14))
    people = np.r_[rng.uniform(0, 4, 4) * [1, 1, 1, 1e-9 if seed > 4 else 1], 0, 0]
    ends = [
        {"exits": {5: INF}},
        {"exits": {4: 0.7 * people.sum(), 5: 0.6 * people.sum()}},
        {"demand": np.r_[0, 0, 0, 0, 0.25, 0.75] * people.sum()},
    ][seed % 3]
    cost = rng.random(14).round(digits)
    flow = DynamicFlow(roads, horizon=25, supply=people, cost=cost, wait_cost=0.3, **ends)
    want = finished(flow)
    got = finished(flow, method=MinCostFlow())
    assert got.cost == pytest.approx(want.cost, rel=1e-9)
    assert got.lower_bound == pytest.approx(want.cost, rel=1e-9)
    assert (got.load <= roads.capacity * (1 + 1e-9)).all()


def one_unit_on_two_columns():
    lp = Programme(lambda: False)
    lp.add_rows(np.zeros(1))
    lp.add_columns(sp.csr_array([[-1.0]]), np.zeros(1), 1.0, 1.0)
    lp.add_columns(sp.csr_array([[1.0], [1.0]]), np.array([1.0, 2.0]), 0.0, INF)
    return lp


def test_a_correction_of_the_masses_does_not_magnify_a_crossovers_noise(monkeypatch):
    lp, correct, units = one_unit_on_two_columns(), Programme._correct, []

    def noisy(self, residual, reduced, mass_unit, cost_unit, interior):
        ended = correct(self, residual, reduced, mass_unit, cost_unit, interior)
        if not units:
            self.y, self.x[1] = self.y + 1e-8, self.x[1] + 1e-9
        units.append(cost_unit)
        return ended

    monkeypatch.setattr(Programme, "_correct", noisy)
    assert lp.solve(1, 1, 1, interior=True, vertex=True) is Ended.SOLVED
    np.testing.assert_allclose(lp.x, [1, 1, 0], rtol=1e-12)
    assert units == [units[0]] * 2


@pytest.mark.parametrize(("interior", "corrections"), [(True, 1), (False, 2)])
def test_noise_in_the_duals_of_a_crossover_is_not_chased(interior, corrections, monkeypatch):
    lp, correct, calls = one_unit_on_two_columns(), Programme._correct, []

    def noisy(self, *arguments):
        ended = correct(self, *arguments)
        self.y = self.y + (0 if calls else 1e-8)
        calls.append(1)
        return ended

    monkeypatch.setattr(Programme, "_correct", noisy)
    assert lp.solve(1, 1, 1, interior=interior, vertex=True) is Ended.SOLVED
    np.testing.assert_allclose(lp.x, [1, 1, 0])
    assert len(calls) == corrections
