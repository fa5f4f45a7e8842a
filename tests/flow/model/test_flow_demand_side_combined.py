"""The demand side and load terms, combined with every other option, against the LP."""

from itertools import count

import numpy as np
import pytest

import gmot
from flow_cases import DEMAND_SIDE, OPTIONS, TERMS, declare, random_case
from flow_lp import Programme

ROOM = ["node room", "edge room", "terminal room"]


def drawn(seed):
    rng = np.random.default_rng([seed, 1])
    new = [name for name in DEMAND_SIDE if rng.random() < 0.5]
    new += [name for name in TERMS if rng.random() < 0.2]
    old = [name for name in [*OPTIONS, "unserved", "totals"] if rng.random() < 0.25]
    old += ["deadlines"] * (rng.random() < 0.5) + ROOM * ("timed room" in new)
    return random_case(seed, new + old, headroom=rng.choice([0.7, 1.1, 1.1]))


def first_feasible(cases):
    return next(case for case in cases if Programme(case).optimum() is not None)


def audit(solution, lp, optimum, gap):
    """The flow is feasible at its cost, within the gap, and every table tells the same story."""
    case, value, slack = lp.case, solution.cost + solution.penalty, 3e-5 if gap else 1e-7
    rounding = slack * (1 + abs(value))
    assert solution.status == "converged"
    assert solution.lower_bound - 1e-7 <= optimum <= value + rounding
    assert value - solution.lower_bound <= gap * abs(value) + 1e-7
    flows = np.array([solution.flow(k) for k in solution.problem.commodities])
    least = lp.cost_of(flows, solution.unserved, slack, solution.shortage)
    assert least is not None, "no feasible plan has these flows and shortages"
    assert least <= value + rounding

    for name, rows in case.terms.items():
        values = solution.term_value(name).ravel()
        np.testing.assert_allclose(values, rows.of(solution.load.ravel()), atol=1e-9)
        room = slack * (1 + abs(values))
        assert (values >= rows.lower - room).all()
        assert (values <= rows.upper + room).all()
    if gap == 0:
        tolls = {"capacity": solution.prices}
        for name, rows in case.terms.items():
            if rows.weight is None:
                price = solution.term_price(name).ravel()
                tolls |= {f"{name} upper": price.clip(0), f"{name} lower": (-price).clip(0)}
        assert lp.bound_from(**tolls) == pytest.approx(optimum, abs=rounding)
    audit_tables(solution, case, 100 * slack)


def audit_tables(solution, case, slack):
    served, curves = case.supply.sum(1) - solution.unserved, solution.curves()
    np.testing.assert_allclose(
        curves.drop(columns="time").sum(axis=1), case.supply.sum(), atol=slack
    )
    trips = solution.trip_table()
    for table in trips, solution.route_table(limit=20):
        sent = np.zeros_like(served)
        np.add.at(sent, (table.commodity.to_numpy(int), table.origin.to_numpy(int)), table.amount)
        np.testing.assert_allclose(sent, served, atol=slack)
    if case.demand is not None:
        met = np.zeros_like(served)
        ends = trips.commodity.to_numpy(int), trips.destination.to_numpy(int)
        np.add.at(met, ends, trips.amount)
        np.testing.assert_allclose(met + solution.shortage, case.demand.sum(1), atol=slack)
    assert (solution.bottlenecks().value > 0).all()


def check(case, folder, backend="numba", gaps=(0, 0.01)):
    lp = Programme(case)
    optimum = lp.optimum()
    if optimum is None:
        with pytest.raises(gmot.InfeasibleError, match=r"cannot|only|the term|The term"):
            gmot.solve(declare(case), backend=backend)
        return
    problem, earlier = declare(case), None
    assert gmot.schedule(problem).fused
    for gap in gaps:
        solution = gmot.solve(problem, gap=gap, backend=backend, init=earlier)
        audit(solution, lp, optimum, gap)
        gmot.save(solution, folder / "flow.gmot")
        earlier = gmot.load(folder / "flow.gmot")
        np.testing.assert_allclose(earlier.load, solution.load, atol=1e-7)
        np.testing.assert_allclose(earlier.shortage, solution.shortage, atol=1e-7)
        for name in case.terms:
            np.testing.assert_array_equal(earlier.term_price(name), solution.term_price(name))


@pytest.mark.parametrize("option", DEMAND_SIDE + TERMS)
def test_an_option_alone(option, tmp_path):
    options = [option, "deadlines", "node wait cost", "node room"]
    cases = (random_case(seed, options, headroom=1.3) for seed in count())
    check(first_feasible(cases), tmp_path, gaps=(0.01, 0))


@pytest.mark.parametrize("seed", range(30))
def test_options_combined(seed, tmp_path):
    check(drawn(seed), tmp_path, gaps=[(0, 0.01), (0.01, 0), (0.001,)][seed % 3])


@pytest.mark.parametrize("seed", range(30, 36))
def test_options_combined_on_the_reference_backend(seed, tmp_path):
    check(first_feasible(map(drawn, count(seed, 100))), tmp_path, "numpy", gaps=[0.01 * (seed % 2)])


@pytest.mark.parametrize("seed", range(40, 46))
def test_options_combined_by_annealing(seed, tmp_path, patient):
    check(first_feasible(map(drawn, count(seed, 100))), tmp_path, gaps=[0.02])
