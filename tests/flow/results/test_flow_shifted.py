"""Warm starts on a rolling horizon. Work is counted in sweeps, and answers come from the LP."""

import numpy as np
import pytest
from engine_cases import first_feasible, grid, rush, some_options

import gmot
from flow_cases import declare, random_case
from gmot_flow import DynamicFlow, Network


@pytest.mark.parametrize("seed", range(16))
def test_a_flow_with_any_options_starts_one_with_any_others(seed):
    earlier, lp = (
        first_feasible(lambda n, other=other: random_case(n, some_options(n + other)), seed)
        for other in (0, seed % 2)
    )
    start = gmot.solve(declare(earlier.case), gap=0.01 * (seed % 3)).shifted(seed % 4)
    s = gmot.solve(declare(lp.case), init=start, gap=0)
    assert s.cost + s.penalty == pytest.approx(lp.optimum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_no_shift_keeps_every_price(seed):
    """The first bound is then the last one of the earlier solve."""
    case = first_feasible(lambda n: random_case(n, some_options(n)), seed).case
    s, history = gmot.solve(declare(case), gap=0), []
    gmot.solve(declare(case), init=s.shifted(0), callback=history.append)
    assert history[0].lower_bound == pytest.approx(s.lower_bound, abs=1e-6)


def test_the_rest_of_a_plan_needs_few_sweeps_and_new_releases_are_no_obstacle():
    rng = np.random.default_rng(0)
    first = gmot.solve(rush(network := grid(6, rng), 8, 40, rng))
    state = first.problem.state()
    supply, sinks = state["supply"].toarray(), state["demand"].toarray()[:, -1] > 0
    for k in range(8):
        np.add.at(supply[k, 0], np.asarray(network.head), first.flow(k)[0])
        np.subtract.at(supply[k, 0], np.asarray(network.tail), first.flow(k)[0])
    supply = supply.clip(0)
    supply[:, 3, 7] += 1
    ends = {"supply": supply, "demand": sinks * supply.sum((1, 2))[:, None]}
    problem = DynamicFlow(network, horizon=40, wait_cost=1.0 * ~sinks, **ends)
    with pytest.raises(gmot.ModelError, match="another problem"):
        gmot.solve(problem, init=first)
    cold, warm = gmot.solve(problem), gmot.solve(problem, init=first.shifted(1))
    assert warm.sweeps <= cold.sweeps / 2
    assert max(cold.lower_bound, warm.lower_bound) <= min(cold.cost, warm.cost)


def test_a_start_that_is_far_off_is_reheated(patient):
    """With a sixth of the capacity the queues are six times as long, and so are their prices."""
    wide, narrow = (
        rush(grid(5, rng := np.random.default_rng(0), capacity=room), 4, 120, rng)
        for room in (3, 0.5)
    )
    cold, warm = gmot.solve(narrow), gmot.solve(narrow, init=gmot.solve(wide).shifted(1))
    assert warm.method == ("anneal-queues",)
    assert max(cold.lower_bound, warm.lower_bound) <= min(cold.cost, warm.cost)
    assert warm.sweeps <= 2 * cold.sweeps  # without reheating it is over six times as many


def test_bad_steps_and_other_problems_are_refused():
    s = gmot.solve(DynamicFlow(Network([0], [1]), horizon=3, supply=[1, 0], demand=[0, 1]))
    for steps in -1, 4, 0.5, True, None:
        with pytest.raises(gmot.ModelError, match="from 0 to the horizon"):
            s.shifted(steps)
    assert gmot.solve(s.problem, init=s.shifted(3)).cost == pytest.approx(1)
    with pytest.raises(gmot.ModelError, match="cannot start a Problem"):
        gmot.solve(s.problem.reduce(), init=s.shifted(1))
