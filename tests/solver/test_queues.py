"""The hot start and the repair, against an LP and an audit of each flow."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import plan_model
from gmot._results import Repaired, outcome_of
from gmot._solver.annealing.by_recovery import ToGapByRecovery
from gmot._solver.dual import Dual
from gmot._solver.exact import Elements
from gmot._solver.proofs.bound import lower_bound
from gmot_flow import DynamicFlow, Network
from gmot_numba import NumbaBackend
from rush_hours import rush

pytestmark = pytest.mark.usefixtures("patient")


def is_repaired(solution):
    return isinstance(outcome_of(solution).tensor, Repaired)


def holds(case, solution, gap):
    optimum = case.optimum()
    assert case.audit(solution) == pytest.approx(solution.cost, rel=1e-9)
    assert solution.lower_bound <= optimum * (1 + 1e-9)
    assert optimum * (1 - 1e-9) <= solution.cost <= solution.lower_bound / (1 - gap) * (1 + 1e-12)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([1e-2, 1e-3]))
def test_a_repaired_flow_is_feasible_and_within_its_gap(seed, destinations, gap):
    case = rush(seed, destinations=destinations, horizon=60)
    solution = gmot.solve(case.problem(), gap=gap)
    assert solution.status == "converged"
    assert is_repaired(solution)
    holds(case, solution, gap)


def test_cut_prices_prove_the_optimum_of_one_queue():
    """The nth of 20 waits n - 1 steps. Prices that are too high early on hide that."""
    road = Network([0], [1], capacity=1)
    flow = DynamicFlow(road, horizon=30, supply=[20, 0], exits={1: np.inf}, cost=1, wait_cost=1)
    planned = plan_model(Model(declaration_of(flow.reduce())))
    with np.errstate(all="ignore"), NumbaBackend().engine(planned.plan) as engine:
        dual, net = Dual(planned, engine), Elements(planned.plan, 0.0)
        assert planned.plan.slots == 30
        prices = 1.5 * np.minimum(np.arange(30.0) - 20, 0)
        before, after = (
            lower_bound(dual, u, engine.cheapest(u)) for u in (prices, net.lowered(prices))
        )
    assert (before, after) == pytest.approx((105, 210))


def test_several_groups_of_lanes_share_each_capacity(backend):
    case = rush(1, nodes=18, destinations=18, window=3, horizon=36, busy=1.5)
    solution = gmot.solve(case.problem(), backend=backend)
    assert is_repaired(solution)
    holds(case, solution, 1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_horizon_that_only_just_suffices_and_one_step_less(seed):
    case = rush(seed, horizon=9)
    while case.optimum() is None:
        case = replace(case, horizon=case.horizon + 1)
    assert case.horizon > 9
    holds(case, gmot.solve(case.problem()), 1e-2)
    with pytest.raises(gmot.InfeasibleError):
        gmot.solve(replace(case, horizon=case.horizon - 1).problem())


@pytest.mark.parametrize("sweeps", [1, 5, 20, 60])
def test_a_run_that_hits_a_limit_returns_a_feasible_flow_and_a_true_gap(sweeps, backend):
    case = rush(2, horizon=90, busy=1.5)
    with pytest.warns(gmot.ConvergenceWarning):
        solution = gmot.solve(case.problem(), gap=1e-5, max_sweeps=sweeps, backend=backend)
    assert (solution.status, solution.sweeps) == ("sweep_limit", sweeps)
    holds(case, solution, solution.gap)


def test_an_interrupted_run_returns_the_best_flow_and_its_gap_only_closed():
    case, seen = rush(3, horizon=60), []

    def watch(progress):
        if progress.violation == 0:
            seen.append(progress)
        if len(seen) == 6:
            raise KeyboardInterrupt

    with pytest.warns(gmot.ConvergenceWarning, match="interrupted"):
        solution = gmot.solve(case.problem(), gap=1e-5, callback=watch)
    assert (np.diff([step.cost - step.lower_bound for step in seen]) <= 0).all()
    assert solution.cost <= seen[-1].cost * (1 + 1e-5)
    holds(case, solution, solution.gap)


def test_threads_change_no_digit():
    problem = rush(4, nodes=40, destinations=40, horizon=60).problem()
    one, three = (gmot.solve(problem, backend=NumbaBackend(threads=n)) for n in (1, 3))
    assert is_repaired(one)
    assert (one.cost, one.lower_bound, one.sweeps) == (three.cost, three.lower_bound, three.sweeps)
    np.testing.assert_array_equal(one.load, three.load)


def test_the_plan_at_a_given_epsilon_owes_nothing_to_the_reference_measure():
    """One road admits 1 a step. So 2 units leave in the steps 0, 1, 2 as 1, p, 1 - p."""
    road = Network(["a"], ["b"], capacity=1)
    problem = DynamicFlow.from_trips(road, {("a", "b"): 2}, horizon=3)
    load = gmot.solve(problem, epsilon=0.4, tol=1e-10).load[:, 0]
    second = 1 / (1 + np.exp(-1 / 0.4))
    np.testing.assert_allclose(load, [1, second, 1 - second], atol=1e-8)


def test_a_long_queue_takes_few_sweeps():
    roads = Network([0, 1], [1, 1], capacity=1)
    problem = DynamicFlow(roads, horizon=400, wait_cost=[1, 0], supply=[360, 0], demand=[0, 360])
    solution = gmot.solve(problem)
    assert solution.lower_bound <= 360 * 361 / 2 <= solution.cost * (1 + 1e-12)
    assert solution.sweeps < 240  # over 500 if the climb loses sight of the queue's front


@pytest.mark.parametrize("wait_cost", [0, 1])
def test_waiting_that_costs_the_same_everywhere_favours_no_time(wait_cost):
    """With waiting as dear as driving every route costs 12; for free, it costs the direct 1."""
    roads = Network([0, 0, 1], [2, 1, 2], capacity=[1, 5, 5])
    ends = {"supply": [8, 0, 0], "demand": [0, 0, 8]}
    solution = gmot.solve(DynamicFlow(roads, horizon=12, wait_cost=wait_cost, **ends))
    assert is_repaired(solution)
    assert solution.cost == pytest.approx(8 * (12 if wait_cost else 1), rel=1e-2)


def test_a_chain_declared_by_hand_is_repaired_too():
    """The paper's form: a state is an edge, and a loop is storage. The road admits 1 a step."""
    steps, problem = 8, gmot.Problem()
    stay, road, arrived = range(3)
    moves = sp.coo_array(
        (np.zeros(4), ([stay, stay, road, arrived], [stay, road, arrived, arrived]))
    )
    for step in range(steps):
        problem.add_node(step, 3)
        problem.add_cost(step, [1, 1, 0])
        if step:
            problem.add_cost((step - 1, step), moves)
            problem.add_constraint(step, at_most=[np.inf, 1, np.inf])
    problem.add_constraint(0, equal=[4, 0, 0])
    problem.add_cost(steps - 1, [np.inf, np.inf, 0])
    solution = gmot.solve(problem, gap=1e-3)
    assert is_repaired(solution)
    assert solution.cost == pytest.approx(2 + 3 + 4 + 5, rel=1e-3)


def test_a_warm_start_from_a_repaired_flow_needs_fewer_sweeps():
    case = rush(5, horizon=80, busy=2)
    before, changed = gmot.solve(case.problem()), replace(case, trips=1.02 * case.trips)
    solution = gmot.solve(changed.problem(), init=before)
    holds(changed, solution, 1e-2)
    assert solution.sweeps < gmot.solve(changed.problem()).sweeps


def test_planning_a_long_window_takes_no_memory_for_each_step_of_it():
    def memory(window):
        return gmot.schedule(rush(0, window=window, horizon=2000).problem()).memory

    assert memory(1500) < 2 * memory(1)


def test_capacities_with_no_slack_go_to_the_lp_once_that_is_cheaper():
    # Both ways are full in all eight steps in which they can be entered.
    roads = Network([0, 1, 0, 1], [1, 2, 2, 0], capacity=[1, 1, 0.5, 2], transit=[1, 1, 2, 1])
    ends = {"supply": [[3, 0, 0], [9, 0, 0]], "demand": [[0, 0, 3], [0, 0, 9]]}
    problem = DynamicFlow(roads, horizon=9, cost=[[4, 3, 2, 1], [1, 1, 5, 4]], **ends)
    solution = gmot.solve(problem, gap=0)
    assert solution.cost == pytest.approx(3 * 2 + 1 * 5 + 8 * 2)
    assert solution.sweeps < 400


def test_a_margin_that_raises_the_prices_is_narrowed():
    roads = Network(
        [0, 2, 0, 0, 1],
        [1, 0, 1, 2, 2],
        cost=[-0.35, -0.65, -0.125, -0.7, -0.125],
        capacity=[np.inf, 4.5, np.inf, np.inf, 3],
        transit=[2, 1, 1, 1, 1],
        nodes=range(3),
    )
    ends = {"supply": [0, 0, 9], "demand": [0, 9, 0]}
    solution = gmot.solve(DynamicFlow(roads, horizon=7, wait_cost=[0.1, 0, 0.1], **ends), gap=0)
    assert solution.cost == pytest.approx(-31.8375)  # by HiGHS, on the node-edge LP
    assert solution.sweeps < 200


def test_a_queue_before_the_only_edge_starts_hot():
    """Arrivals leave the trellis at once, so no wait is free, but waiting still has a regret."""
    road, ends = Network([0], [1], capacity=1), {"supply": [2000, 0], "demand": [0, 2000]}
    solution = gmot.solve(DynamicFlow(road, horizon=2200, wait_cost=[1, 0], **ends))
    assert solution.method == ("anneal-queues",)
    assert solution.lower_bound <= sum(range(2001)) <= solution.cost <= solution.lower_bound / 0.99


def test_a_stage_whose_dual_still_rises_has_not_stalled(monkeypatch):
    """Here every long stage seems to make no progress by its error."""
    schedule = "gmot._solver.annealing.by_recovery.ToGapByRecovery.review_drift"
    review, verdicts = ToGapByRecovery.review_drift, []

    def with_a_level_error(self, state, drift):
        if self._best.plan and self._best.plan.feasible and state.stage.margin is None:
            gains = 0.0, state.epsilon * state.mass
            level = (drift._replace(error_ratio=1.0, gain=gain, sweeps=999) for gain in gains)
            verdicts.append([review(self, state, each) is state.stage for each in level])
        return review(self, state, drift)

    monkeypatch.setattr(schedule, with_a_level_error)
    monkeypatch.setattr("gmot._solver.annealing.loop.WINDOW", 2)
    gmot.solve(rush(0, horizon=60).problem(), gap=1e-3)
    assert verdicts and all(verdict == [False, True] for verdict in verdicts)
