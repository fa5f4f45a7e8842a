"""Hand-sized problems on which a proof could be false, or the loop could stall."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.special import kl_div

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import plan_model
from gmot._solver.annealing.loop import Loop
from gmot._solver.dual import Dual
from gmot_flow import DynamicFlow, Network
from gmot_numba import NumbaBackend
from tensors import Case
from transports import chain

INF = np.inf


def penalised(cost, first, second):
    problem = chain([cost])
    problem.add_penalty("x0", first)
    problem.add_penalty("x1", second)
    return problem


@pytest.mark.parametrize(
    ("cost", "first", "bound", "best"),
    [
        ([[4, 8], [7, 5]], [6, 4], {"at_most": [6, 4]}, 44),
        ([[5, 8], [4, 2]], [4, 2], {"at_least": [4, 2]}, 24),
        ([[6, 2], [5, 7], [2, INF]], [6, 4, 4], {"at_least": [6, 8]}, 44),
    ],
)
def test_bounds_that_add_up_to_the_total(cost, first, bound, best):
    problem = chain([cost], first)
    problem.add_constraint("x1", **bound)
    s = gmot.solve(problem, max_sweeps=500)
    assert s.lower_bound <= best
    assert s.cost == pytest.approx(best, rel=0.0102)
    assert s.marginal("x1") == pytest.approx(*bound.values(), rel=1e-9)


@pytest.mark.parametrize("shift", 10.0 ** np.arange(10, 18))
def test_huge_potentials_prove_nothing_false(shift):
    problem = chain([[[6.1, 2.3], [5.7, 7.1], [2.3, 9.9]]], [6, 4, 4], [6, 8])
    exact = gmot.solve(problem, gap=0)._outcome
    shifted = {key: potentials + shift for key, potentials in exact.potentials.items()}
    earlier = gmot.Solution(dataclasses.replace(exact, potentials=shifted, proof=shifted))
    with pytest.warns(gmot.ConvergenceWarning):
        s = gmot.solve(problem, init=earlier, gap=1e-9, max_sweeps=1)
    assert s.lower_bound <= 6 * 2.3 + 2 * 5.7 + 2 * 7.1 + 4 * 2.3


def test_a_large_cost_that_must_be_paid():
    cost = [[1e6, 8, 1e6], [1, 1e6, 1e6], [1e6, 1e6, 1e6]]
    s = gmot.solve(chain([cost], [16, 15, 11], [16, 11, 15]), epsilon=0.05, max_sweeps=1000)
    assert s.cost == pytest.approx(16_000_103, rel=1e-5)


@pytest.mark.parametrize("big", [2.0**30, 2.0**40])
@pytest.mark.parametrize("term", ["equal", "at_most", "KL"])
def test_a_small_plan_keeps_its_digits_whatever_it_must_pay(big, term, tmp_path):
    """Every unit that the first state of x1 gets costs `big` more, which changes no plan."""
    rng = np.random.default_rng(0)
    first, second = rng.integers(0, 8, (2, 3, 3)) / 32

    def solved(extra):
        problem = chain([first + np.array([extra, 0, 0]), second], [3, 2, 1])
        problem.add_constraint("x1", equal=[1, 2, 3])
        if term == "KL":
            problem.add_penalty("x2", gmot.KL([1, 1, 5], weight=0.25))
        else:
            problem.add_constraint("x2", **{term: [1, 1, 4 + (term == "at_most")]})
        return gmot.solve(problem, epsilon=0.05, tol=1e-8)

    plain = solved(0)
    gmot.save(solved(big), tmp_path / "plan.gmot")
    s = gmot.load(tmp_path / "plan.gmot")
    assert (s.status, s.epsilon) == ("converged", 0.05)
    assert s.marginal("x0", "x2") == pytest.approx(plain.marginal("x0", "x2"), abs=1e-6)
    assert s.objective == pytest.approx(plain.objective + big, rel=1e-9)


def test_rounding_that_stops_a_solve_is_named():
    """The tensor is too large to write out."""
    cost = 1e13 * np.subtract.outer(np.arange(4), np.arange(4)) ** 2
    problem = chain([cost, *[np.zeros((4, 4))] * 10], [0.4, 0.3, 0.2, 0.1])
    problem.add_constraint("x1", equal=[0.17, 0.28, 0.32, 0.23])
    with pytest.warns(gmot.ConvergenceWarning, match="Rounding"):
        s = gmot.solve(problem, epsilon=0.05, tol=1e-9)
    assert s.sweeps < 5000
    assert s.lower_bound <= (0.23 + 0.25 + 0.13) * 1e13


def test_costs_and_rewards_that_cancel_leave_no_gap():
    cost = np.array([[5, 9], [7, -5 + 2.0**-20]])
    s = gmot.solve(chain([cost], [3, 3], [3, 3]), gap=0)
    assert (s.cost, s.gap) == (3 * 2.0**-20, 0)


def test_l1_with_a_free_total():
    terms = gmot.L1([5, 6], weight=5), gmot.L1([6, 0], weight=5)
    s = gmot.solve(penalised([[1, 1], [1, 0]], *terms), max_sweeps=200)
    assert s.lower_bound <= 31 <= s.cost + s.penalty + 1e-9 <= 31 / 0.99


def test_l1_with_a_large_weight():
    x = np.linspace(0, 1, 20)
    a, b = np.exp(-((x - 0.2) ** 2) / 0.01), np.exp(-((x - 0.7) ** 2) / 0.02)
    terms = gmot.L1(a / a.sum(), weight=100), gmot.L1(1.2 * b / b.sum(), weight=100)
    s = gmot.solve(penalised(np.subtract.outer(x, x) ** 2, *terms), epsilon=1e-3, max_sweeps=2000)
    assert s.objective == pytest.approx(20.2180, abs=1e-3)  # by Clarabel


def test_nothing_is_worth_moving():
    terms = gmot.Quadratic([0.5, 0.9]), gmot.Quadratic([0.7, 0.4])
    s = gmot.solve(penalised([[4.4, 5.7], [9.1, 2.5]], *terms), epsilon=0.003, max_sweeps=1000)
    assert s.objective == pytest.approx((0.25 + 0.81 + 0.49 + 0.16) / 2)


@pytest.mark.parametrize("goal", [{"gap": 0.01}, {"epsilon": 0.05}])
def test_a_tiny_commodity_that_cannot_fit(goal):
    roads = Network([0, 2], [1, 3], capacity=[INF, 5e-5])
    supply, demand = [[1e6, 0, 0, 0], [0, 0, 1e-4, 0]], [[0, 1e6, 0, 0], [0, 0, 0, 1e-4]]
    with pytest.raises(gmot.InfeasibleError):
        gmot.solve(DynamicFlow(roads, horizon=1, supply=supply, demand=demand), **goal)


def served_if_it_pays(end):
    """Two commodities walk round a ring of 9 states, and each unit that is served earns."""
    rng, case = np.random.default_rng(0), Case([2, 9, 9, 9])
    ring = np.where(np.eye(9) + np.roll(np.eye(9), 1, 1), 0.0, INF)
    case.costs = [((1, 2), ring), ((2, 3), ring), ((0,), np.array([-1.5, -2.0]))]
    case.costs += [((0, node), rng.random((2, 9))) for node in (1, 2, 3)]
    case.terms = [((0, node), end, rng.random((2, 9)), 2.0) for node in (1, 3) if end]
    case.terms.append(((2,), "at_most", np.full(9, 0.6), 1.0))
    return case


@pytest.mark.parametrize("end", ["at_most", "L1", None])
def test_a_chain_is_fused_whatever_its_ends(end, backend, tmp_path):
    case = served_if_it_pays(end)
    problem, best = case.problem(sparse=False), case.optimum()
    assert gmot.schedule(problem).fused
    s = gmot.solve(problem, gap=1e-3, backend=backend)
    assert s.lower_bound - 1e-9 <= best <= s.cost + s.penalty + 1e-9 <= best + 1.01e-3 * abs(best)
    gmot.save(gmot.solve(problem, epsilon=0.5, backend=backend), tmp_path / "plan.gmot")
    s = gmot.load(tmp_path / "plan.gmot")
    assert s.marginal(2).max() == pytest.approx(0.6, rel=1e-4)
    assert gmot.solve(served_if_it_pays("at_most").problem(), init=s).status == "converged"


@pytest.mark.parametrize("end", ["at_most", "KL", None])
def test_live_sweeps_follow_an_anchor_that_is_not_fixed(end):
    with np.errstate(all="ignore"):
        planned = plan_model(Model(declaration_of(served_if_it_pays(end).problem())), None)
    with NumbaBackend().engine(planned.plan) as engine, np.errstate(all="ignore"):
        dual, slots = Dual(planned, engine), planned.plan.slots
        here, there = -np.random.default_rng(0).random((2, slots))
        full = dual.evaluate(dual.terms, here, 0.3, live_above=0.0)
        live = full.sweep.focus(np.arange(slots))
        before, (after, marginals) = live(np.zeros(slots))[0], live((there - here) / 0.3)
        want = dual.evaluate(dual.terms, there, 0.3)
    assert not np.allclose(want.anchor_mass, full.anchor_mass)
    assert marginals == pytest.approx(want.point.marginals, rel=1e-5)
    assert 0.3 * (before - after) == pytest.approx(want.point.smooth - full.point.smooth, rel=1e-5)


def test_a_trial_step_whose_mass_overflows_is_merely_a_bad_one():
    with np.errstate(all="ignore"):
        planned = plan_model(Model(declaration_of(served_if_it_pays(None).problem())), None)
    with NumbaBackend().engine(planned.plan) as engine, np.errstate(all="ignore"):
        dual = Dual(planned, engine)
        point = dual.evaluate(dual.terms, np.zeros(planned.plan.slots), 1e-3).point
    assert point.mass == INF
    assert not point.value > -INF


def test_a_mass_that_only_capacities_limit_does_not_explode(monkeypatch):
    """Each unit earns 30 on a ring whose 12 states take 1 a step, so 12 units go round."""
    rng, problem = np.random.default_rng(0), gmot.Problem()
    problem.add_node("kind", 3)
    problem.add_cost("kind", np.full(3, -30.0))
    for t in range(60):
        problem.add_node(t, 12)
        problem.add_cost(("kind", t), rng.random((3, 12)) / 4)
        problem.add_constraint(t, at_most=1)
        if t:
            problem.add_cost((t - 1, t), np.where(np.eye(12) + np.roll(np.eye(12), 1, 1), 0, INF))
    climb, gains = Loop._climb, []

    def watched(loop, before, *arguments):
        after = climb(loop, before, *arguments)
        gains.append((after.dual - before.dual) / abs(before.dual))
        return after

    monkeypatch.setattr(Loop, "_climb", watched)
    s = gmot.solve(problem, epsilon=0.05)
    assert s.status == "converged"
    assert s.marginal("kind").sum() == pytest.approx(12, rel=1e-4)
    assert min(gains) > -1e-9


def test_a_ring_with_a_thousandth_to_spare_takes_few_sweeps():
    by_road = ["223655512130", "002223332000", "333435446400", "003334354464", "132231213000"]
    load = np.array([list(road) for road in by_road], float).T
    cost = np.array([[10, 8, 38, 21, 8], [33, 11, 31, 27, 15], [32, 4, 34, 26, 19]]) / 4
    supply, demand = (np.eye(5)[ends] * np.c_[[22, 17, 18]] for ends in ([2, 0, 4], [4, 4, 1]))
    ring = Network(
        range(5), [1, 2, 3, 4, 0], transit=[2, 1, 2, 1, 2], capacity=load * (1 + 2.0**-10)
    )
    ends = {"supply": supply, "demand": demand, "wait_cost": demand == 0}
    s = gmot.solve(DynamicFlow(ring, horizon=12, cost=cost, **ends), epsilon=0.05, max_sweeps=2000)
    assert s.load == pytest.approx(load, abs=0.1)


@pytest.mark.parametrize("goal", [{"gap": 0}, {"epsilon": 0.05}])
def test_a_slow_stage_is_not_heated_for_ever(goal):
    """Two long queues on a ring. The optimum is that of HiGHS on the time-expanded network."""
    capacity = np.array([2.25, 4.5, 2.25, 1, 0.5]) * 0.1
    ring = Network([0, 1, 2, 1, 2], [1, 2, 0, 1, 2], transit=[1, 1, 2, 2, 2], capacity=capacity)
    cost = [[7.5, 1.5, 3.25, 3, 1.75], [8.25, 7.5, 5, 7, 2.75]]
    supply, demand = (np.eye(3)[ends] * np.c_[[734, 744]] * 0.1 for ends in ([1, 0], [0, 2]))
    ends = {"supply": supply, "demand": demand, "wait_cost": demand == 0}
    s = gmot.solve(DynamicFlow(ring, horizon=368, cost=cost, **ends), max_sweeps=12_000, **goal)
    assert s.cost == pytest.approx(25715.6875, rel=1e-5)


@pytest.mark.parametrize("gap", [1e-2, 0])
def test_an_empty_plan_has_no_gap_where_a_reward_never_pays(gap):
    problem = chain([np.array([[-1.0, 2.0], [3.0, 1.0]]), np.array([[2.0, 4.0], [-0.5, 0.0]])])
    for node in ("x0", "x1", "x2"):
        problem.add_constraint(node, at_most=[3, 5])
    s = gmot.solve(problem, gap=gap)
    assert (s.status, s.cost, s.gap) == ("converged", 0, 0)


def test_a_schedule_says_why_it_is_not_fused():
    ring = sp.eye_array(9) + sp.eye_array(9, k=1)
    assert "unfused" not in repr(gmot.schedule(chain([ring] * 3, 1.0)))
    assert "matrix products" in repr(gmot.schedule(chain([np.ones((9, 9))] * 3, 1.0)))
    middle = chain([ring] * 4)
    middle.add_constraint("x2", equal=1.0)
    assert "an equality on 'x0' or 'x4'" in repr(gmot.schedule(middle))
    star = Case([3] * 5, [((0, leaf), np.ones((3, 3))) for leaf in range(1, 5)])
    assert "no chain" in repr(gmot.schedule(star.problem()))
    assert "passes twice" in repr(gmot.schedule(served_if_it_pays("at_most").problem()))
    pair = chain([np.ones((60, 60))], 1.0, 1.0)
    assert "route   network-simplex, then anneal" in repr(gmot.schedule(pair))
    pair.add_penalty("x1", gmot.KL(1.0))
    assert "cannot use the network simplex" in repr(gmot.schedule(pair))


def test_exact_potentials_are_finite_where_a_bound_is_zero():
    cost, upper = np.array([[1.0, 4, 6], [2, 7, 3]]), np.array([0.0, 3, 3])
    problem = chain([cost], [2, 2])
    problem.add_constraint("x1", at_most=upper)
    s = gmot.solve(problem, gap=0)
    u, v = s.potential("x0"), s.potential("x1")
    assert (np.add.outer(u, v) <= cost + 1e-9).all()
    assert u @ [2, 2] + v @ upper == pytest.approx(14)


def test_a_closed_road_has_no_price():
    roads = Network([0, 0, 0], [1, 1, 1], cost=[1, 2, 5], capacity=[0, 1, 9])
    s = gmot.solve(DynamicFlow(roads, horizon=1, supply=[2, 0], demand=[0, 2]), gap=0)
    assert s.prices[0] == pytest.approx([0, 3, 0])


def test_heat_stops_at_the_range_of_the_costs():
    """A cut is short by too little to prove, so the potentials drift at every epsilon."""
    cost, seen = np.random.default_rng(0).random((210, 210)), []
    cost[:105, 105:] = INF
    problem = chain([cost], np.ones(210), np.repeat([1 - 5e-8, 1 + 5e-8], 105))
    with pytest.warns(gmot.ConvergenceWarning):
        s = gmot.solve(problem, epsilon=0.05, tol=1e-9, max_sweeps=600, callback=seen.append)
    assert max(progress.epsilon for progress in seen) <= 1
    assert s.epsilon == 0.05


def test_a_free_mass_is_not_excused_by_its_own_penalty():
    """Counts on links fit a table of trips. At first the plan has far too much mass."""
    rng = np.random.default_rng(0)
    links = (rng.random((30, 100)) < 0.1) * 1.0
    counts, cost = links @ rng.gamma(1, 50, 100), rng.random((10, 10))
    problem = chain([cost])
    problem.add_linear("counts", {("x0", "x1"): links})
    problem.add_penalty("counts", gmot.KL(counts, weight=10))
    s = gmot.solve(problem, max_sweeps=600)

    def objective(trips):
        loads = links @ trips + 1e-300
        value = cost.ravel() @ trips + 10 * kl_div(loads, counts).sum()
        return value, cost.ravel() + 10 * np.log(loads / counts) @ links

    best = minimize(objective, np.full(100, 50.0), jac=True, bounds=[(0, None)] * 100, tol=1e-14)
    assert s.lower_bound <= best.fun <= (s.cost + s.penalty) * (1 + 1e-6) <= best.fun * 1.0102


@pytest.mark.usefixtures("patient")
def test_a_free_mass_is_judged_by_its_own_cost():
    """The bound fills each state of the anchor or leaves it empty, and so says little of a plan."""
    rng = np.random.default_rng(0)
    problem = chain([rng.random((30, 30)) - 0.3 for _ in range(3)])
    for node in range(4):
        problem.add_constraint(f"x{node}", at_most=rng.random(30) + 0.1)
    s = gmot.solve(problem)
    assert s.epsilon > 0  # it needed no LP
    assert s.cost == pytest.approx(gmot.solve(problem, gap=0).cost, rel=0.0102)


@pytest.mark.parametrize("seed", [0, 1, 8])
def test_nearly_tight_capacities_take_few_sweeps(seed):
    """Each of four roads in a row has room for just what a known plan sends, step by step."""
    rng, load = np.random.default_rng(seed), np.zeros((16, 4))
    supply, demand = np.zeros((2, 3, 5))
    for k, (first, last) in enumerate([(0, 3), (1, 4), (0, 4)]):
        for start in range(17 - (last - first)):
            amount = rng.integers(1, 4)
            load[start + np.arange(last - first), np.arange(first, last)] += amount
            supply[k, first] += amount
            demand[k, last] += amount
    roads = Network(range(4), range(1, 5), capacity=load * (1 + 2.0**-17))
    flow = DynamicFlow(roads, horizon=16, supply=supply, demand=demand, wait_cost=demand == 0)
    s = gmot.solve(flow, epsilon=0.05, max_sweeps=2000)
    assert s.load == pytest.approx(load, abs=0.01)
