"""The route, the judge, and what a solve tells of them."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import gmot
from gmot._model import Model, declaration_of
from gmot._solver import Options
from gmot._solver.candidate import Candidate
from gmot._solver.incumbent import Incumbent
from gmot._solver.proofs import Proof
from networks import busy_grid
from rush_hours import rush
from tensors import random_case


def pair(n):
    rng, problem = np.random.default_rng(0), gmot.Problem()
    for name in "ab":
        problem.add_node(name, n)
        problem.add_constraint(name, equal=np.ones(n))
    problem.add_cost(("a", "b"), rng.random((n, n)))
    return problem


@pytest.mark.parametrize(
    ("problem", "options", "method"),
    [
        (pair(60), {}, ("network-simplex",)),
        (pair(60), {"epsilon": 0.1}, ("anneal",)),
        (rush(0).problem(), {"gap": 0.05}, ("anneal-queues",)),
    ],
)
@pytest.mark.usefixtures("patient")
def test_a_solution_names_the_methods_that_ran(problem, options, method, tmp_path):
    s = gmot.solve(problem, backend="numba", **options)
    gmot.save(s, tmp_path / "plan.gmot")
    assert s.method == gmot.load(tmp_path / "plan.gmot").method == method


def test_a_file_that_does_not_record_its_method_has_an_empty_one():
    assert gmot.load(Path(__file__).parents[1] / "samples" / "v2-flow-repaired.gmot").method == ()


def test_what_runs_is_on_the_printed_route():
    problem = rush(0).problem()
    (line,) = [line for line in repr(gmot.schedule(problem)).splitlines() if "route" in line]
    assert line == "  route   anneal-queues, then anneal, then lp-arcs or lp-tuples"
    assert gmot.solve(problem, gap=0).method[0] == "anneal-queues"


def test_the_log_has_each_phase_and_stage(caplog):
    with caplog.at_level(logging.INFO, "gmot"):
        seen = []
        s = gmot.solve(random_case("path", 0).problem(), epsilon=0.002, callback=seen.append)
    stages = [line for line in caplog.messages if "stage at epsilon" in line]
    assert {f"{step.epsilon:.3g}" for step in seen} <= {line.split()[3][:-1] for line in stages}
    assert [line.split()[0] for line in caplog.messages if "starts" in line] == list(s.method)


@dataclass(frozen=True, kw_only=True)
class Numbers(Candidate):
    penalty: float = 0.0
    mass: float = 1.0
    violation: float = 0.0
    epsilon: float = 0.0
    feasible: bool = True
    truly: Candidate | None = None

    def confirmed(self):
        return self.truly

    def outcome(self, proof, status, sweeps):
        raise NotImplementedError


def judge(**options):
    return Incumbent(Model(declaration_of(pair(2))), Options(**options))


def test_a_later_bound_closes_the_gap_of_an_earlier_plan():
    best, early = judge(gap=0.01), Numbers(cost=100)
    best.offer_plan(early)
    best.offer_bound(Proof(90))
    best.offer_plan(Numbers(cost=105))
    best.offer_plan(Numbers(cost=90.5, feasible=False, violation=0.1))
    best.offer_bound(Proof(50))
    assert (best.converged, best.proof.bound) == (False, 90)
    best.offer_bound(Proof(99.5))
    assert best.converged
    assert best.answer() is early


def test_a_plan_from_single_precision_counts_only_once_it_is_confirmed():
    best, sure = judge(gap=0.01), Numbers(cost=120)
    best.offer_plan(sure)
    best.offer_bound(Proof(100))
    truly = Numbers(cost=100.5, feasible=False, violation=1e-6)
    best.offer_plan(Numbers(cost=100.5, provisional=True, truly=truly))
    assert not best.converged
    assert best.answer() is sure


def test_no_gap_needs_a_plan_that_is_optimal_in_every_part():
    best = judge(gap=0.0)
    best.offer_bound(Proof(100))
    best.offer_plan(Numbers(cost=100, rounding=1e-7))
    assert not best.converged
    best.offer_plan(Numbers(cost=100, rounding=1e-7, optimal=True))
    assert best.converged


@pytest.mark.parametrize("plan_first", [True, False])
def test_a_feasible_plan_below_the_bound_is_an_error(plan_first):
    best = judge(gap=0.01)
    offers = [lambda: best.offer_bound(Proof(100)), lambda: best.offer_plan(Numbers(cost=99))]
    offers[plan_first]()
    with pytest.raises(gmot.GmotError, match="below the lower bound"):
        offers[not plan_first]()


def test_a_long_flow_with_few_prices_is_finished_on_tuples():
    """Its tuples pass thousands of slots, but rows with no price cost the LP no pivots."""
    problem = busy_grid(side=8, commodities=50, horizon=80, capacity=50.0)
    s = gmot.solve(problem, gap=0)
    assert (s.status, s.method[-1]) == ("converged", "lp-tuples")
    assert s.cost == pytest.approx(s.lower_bound, rel=1e-9)
