"""Every option of the flow model against the time-expanded LP, alone and combined."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmot
from flow_cases import OPTIONS, declare, random_case
from flow_lp import Programme


def some_options(seed):
    rng = np.random.default_rng(seed)
    return [name for name in OPTIONS if rng.random() < 0.3]


def audit(solution, lp, optimum, gap):
    """The flow is feasible, costs what is reported, and is as good as is claimed."""
    flows = np.array([solution.flow(k) for k in solution.problem.commodities])
    value, rounding = solution.cost + solution.penalty, 1e-4 if gap else 1e-7
    assert solution.status == "converged"
    assert solution.lower_bound - rounding <= optimum <= value + rounding
    assert value - solution.lower_bound <= gap * abs(value) + rounding
    assert flows.min() >= 0
    np.testing.assert_allclose(flows.sum(0), solution.load, atol=1e-6)
    assert (solution.load <= lp.case.capacity * (1 + 1e-6)).all()
    assert (solution.load.sum(0) <= solution.problem.network.total_capacity * (1 + 1e-6)).all()
    cost = lp.cost_of(flows, solution.unserved, slack=3e-5 if gap else 1e-7)
    assert cost is not None, "no feasible plan has these flows"
    # Edge flows leave open who turns where and how they wait, and the LP takes the cheapest way.
    assert cost <= solution.cost + rounding
    if not (lp.case.turns or lp.case.wait_cost):
        assert cost == pytest.approx(solution.cost, abs=1e-2 if gap else 1e-4)
    if lp.case.congestion is not None:
        penalty = (lp.case.congestion * solution.load**2).sum() / 2
        assert solution.penalty == pytest.approx(penalty, rel=1e-5, abs=1e-8)


def check(case, backend="numba", gaps=(0, 0.01), *, may_not_fit=False):
    lp = Programme(case)
    optimum = lp.optimum()
    if optimum is None:
        assert may_not_fit, "the case has no flow, so it would test none of its options"
        with pytest.raises(gmot.InfeasibleError, match=r"cannot"):
            gmot.solve(declare(case), backend=backend)
        return
    problem = declare(case)
    assert gmot.schedule(problem).fused
    for gap in gaps:
        solution = gmot.solve(problem, gap=gap, backend=backend)
        audit(solution, lp, optimum, gap)
        if gap == 0:
            rows, total = solution.bottlenecks(), np.zeros(len(case.tail))
            for row in rows[rows.limit == "total_capacity"].itertuples():
                total[row.edge] = row.value
            bound = lp.bound_from(capacity=solution.prices, total=total)
            assert bound == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("option", ["no option", *OPTIONS])
def test_an_option_alone(option):
    check(random_case(1, [option]))


@pytest.mark.parametrize("seed", range(24))
def test_options_combined(seed):
    check(random_case(seed, some_options(seed)))


@pytest.mark.parametrize("seed", range(30, 34))
def test_options_combined_on_the_reference_backend(seed):
    check(random_case(seed, some_options(seed)), "numpy", gaps=[0.01 * (seed % 2)])


@pytest.mark.parametrize("seed", range(40, 52))
def test_limits_that_may_not_suffice(seed):
    check(random_case(seed, some_options(seed), headroom=0.7), gaps=[0], may_not_fit=True)


@pytest.mark.parametrize("seed", range(70, 82))
def test_unserved_supply_with_other_options(seed):
    check(random_case(seed, ["unserved", *some_options(seed)], headroom=0.7), may_not_fit=True)


@pytest.mark.parametrize("seed", range(90, 102))
def test_total_capacities_with_other_options(seed):
    extra, headroom = [([], 1), ([], 1.1), (["unserved"], 0.7)][seed % 3]
    case = random_case(seed, ["totals", *extra, *some_options(seed)], headroom=headroom)
    check(case, may_not_fit=headroom < 1)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(list(OPTIONS))), st.sampled_from([1, 1.2]))
def test_any_options(seed, options, headroom):
    check(random_case(seed, options, headroom=headroom), gaps=[0])


@pytest.mark.parametrize("seed", range(60, 66))
def test_congestion_with_other_options(seed):
    check(random_case(seed, ["congestion", *some_options(seed)]), gaps=[0.01])


LABELS = {
    "text": {"node": "n{}".format, "edge": "e{}".format, "commodity": str},
    "tuples": dict.fromkeys(["node", "edge", "commodity"], lambda i: (i // 2, f"{i % 2}")),
}


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("without", ["node", "terminal"])
@pytest.mark.parametrize(
    "extra", [["exits", "unserved", "totals"], ["shared", "edge ends", "congestion"]], ids=" ".join
)
def test_every_option_survives_a_file(labels, without, extra, tmp_path):
    usual = set(OPTIONS) - {"exits", "shared", "edge ends"}
    case = random_case(3, [name for name in usual if not name.startswith(without)] + extra)
    problem = declare(case, **LABELS[labels])
    solution = gmot.solve(problem, gap=0.05)
    gmot.save(solution, tmp_path / "flow.gmot")
    loaded = gmot.load(tmp_path / "flow.gmot")

    assert loaded.problem.commodities == problem.commodities
    for name in ["nodes", "edges", "turns", "no_through"]:
        assert getattr(loaded.problem.network, name) == getattr(problem.network, name)
    for k in problem.commodities:
        np.testing.assert_allclose(loaded.flow(k), solution.flow(k), atol=1e-6)
    np.testing.assert_allclose(loaded.unserved, solution.unserved, atol=1e-6)
    np.testing.assert_allclose(loaded.prices, solution.prices, atol=1e-6)
    assert gmot.solve(loaded.problem, gap=0.05).cost == pytest.approx(solution.cost, rel=1e-9)
