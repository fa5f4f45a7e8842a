"""Every query of a repaired flow describes one tensor: that of its paths, listed one by one."""

from collections import defaultdict
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmot
from gmot._results import outcome_of
from gmot_flow import DynamicFlow, Network
from gmot_numba import NumbaBackend
from gmot_numpy import NumpyBackend
from rush_hours import rush
from tensors import dense

SAMPLE = Path(__file__).parents[1] / "samples" / "v2-flow-repaired.gmot"


def problem():
    roads = Network([0, 0, 1, 1], [2, 1, 2, 0], capacity=[1, 2, 1, 1], transit=[2, 1, 1, 1])
    trips = {(0, 2): 3, (1, 2): 1.5, (0, 1): 2}
    return DynamicFlow.from_trips(roads, trips, horizon=6, window=2)


@pytest.fixture(scope="module", params=["solved", "loaded"])
def solution(request, tmp_path_factory):
    """A coarse gap leaves much to hold back, and many paths."""
    result = gmot.solve(problem(), gap=0.2)
    if request.param == "loaded":
        gmot.save(result, path := tmp_path_factory.mktemp("saved") / "flow.gmot")
        result = gmot.load(path)
    return result.solution


@pytest.fixture(scope="module")
def paths(solution):
    """The tuples, and the mass on each."""
    tuples, masses = [], []
    for lane, flow in outcome_of(solution).tensor._lanes():
        trellis, exits = flow.trellis, defaultdict(dict)
        for arc, mass in zip(flow.arcs, flow.mass, strict=True):
            exits[np.searchsorted(trellis.start, arc, "right") - 1][arc] = mass
        stack = [(r, r, [], sum(exits[r].values())) for r in range(len(trellis.root_slot))]
        while stack:
            root, vertex, arcs, mass = stack.pop()
            if vertex == len(trellis.start) - 2:
                tuples.append(trellis.tuples(np.r_[root], np.r_[lane], np.array([arcs]))[0])
                masses.append(mass)
            for arc, part in exits[vertex].items():
                share = part / sum(exits[vertex].values())
                stack.append((root, trellis.head[arc], [*arcs, arc], mass * share))
    return np.array(tuples), np.array(masses)


NODES = problem().reduce().nodes
NAMES = list(NODES)


def project(paths, names, weights=1.0):
    found = np.zeros([NODES[name] for name in names])
    np.add.at(found, tuple(paths[0][:, NAMES.index(name)] for name in names), paths[1] * weights)
    return found


def test_the_paths_are_a_feasible_plan_that_is_not_the_gibbs_one(solution, paths):
    assert paths[1].sum() == pytest.approx(6.5)
    loads = np.array([project(paths, [f"step {step}"])[:4] for step in range(6)])
    assert (loads <= np.array([1, 2, 1, 1]) + 1e-12).all()
    assert np.isclose(loads, [1, 2, 1, 1], rtol=0, atol=1e-12).any()  # so some was held back


def test_marginals_of_every_node_and_pair(solution, paths):
    for names in [*combinations(NAMES, 1), *combinations(NAMES, 2), NAMES[3:1:-1], NAMES[::-5][:2]]:
        assert_allclose(dense(solution.marginal(*names)), project(paths, names), atol=1e-12)


@pytest.mark.parametrize("node", ["commodity", "source", "step 1", "at 3", "sink"])
def test_marginals_given_a_state(solution, paths, node):
    state = int(solution.marginal(node).argmax())
    asked = [
        ("commodity",),
        ("step 0",),
        ("at 2", "step 2"),
        ("source", "at 4"),
        ("at 5", "commodity"),
    ]
    chosen = paths[0][:, NAMES.index(node)] == state
    for names, found in zip(asked, solution.marginals(asked, given={node: state}), strict=True):
        assert_allclose(dense(found), project(paths, names, chosen), atol=1e-12)


def test_push(solution, paths):
    mass = solution.marginal("at 2")
    vector = np.where(mass > 0, np.arange(len(mass)) - 1.0, 0)
    states = paths[0][:, NAMES.index("at 2")]
    wanted = project(paths, ["step 0"], vector[states] / mass[states])
    assert_allclose(solution.push(vector, "at 2", "step 0"), wanted, atol=1e-9)


def test_costs_and_objective(solution, paths):
    tuples, masses = paths
    costs = outcome_of(solution).model.declaration.costs
    paid = {
        tuple(NAMES[n] for n in key): cost.at(*tuples.T[list(key)]) @ masses for key, cost in costs
    }
    assert solution.cost_by_factor() == pytest.approx(paid)
    assert solution.cost == pytest.approx(sum(paid.values()))
    entropic = solution.epsilon * masses @ (np.log(masses) - 1)
    assert solution.objective == pytest.approx(solution.cost + entropic)


def test_samples_and_the_mode(solution, paths):
    tuples, masses = paths
    share = {tuple(row): mass / masses.sum() for row, mass in zip(tuples, masses, strict=True)}
    rows, counts = np.unique(solution.sample(40_000, seed=0), axis=0, return_counts=True)
    assert_allclose(counts / 40_000, [share[tuple(row)] for row in rows], atol=0.01)
    assert share[tuple(solution.most_likely().values())] == pytest.approx(max(share.values()))
    state = int(solution.marginal("step 2").argmax())
    given = solution.sample(50, seed=0, given={"step 2": state})
    assert (given[:, NAMES.index("step 2")] == state).all()


def test_both_backends_make_the_same_repair_of_the_same_potentials():
    with pytest.warns(gmot.ConvergenceWarning):
        found = gmot.solve(rush(0, nodes=20, destinations=20).problem(), max_sweeps=12)
    tensor, flows = outcome_of(found).tensor, []
    for backend in NumbaBackend(), NumpyBackend():
        again = type(tensor)(tensor.planned, tensor.potentials, tensor.epsilon, backend)
        flows.append(again.marginals([(0, node) for node in range(3, 60, 2)]))
    for one, other in zip(*flows, strict=True):
        assert_allclose(one, other, atol=1e-11)


def test_version_2_repaired_flow():
    """The file holds potentials alone, so this fails if the rule of the repair ever changes."""
    saved, case = (
        gmot.load(SAMPLE),
        rush(7, nodes=18, destinations=18, window=3, horizon=36, busy=3),
    )
    assert case.audit(saved) == pytest.approx(saved.cost, rel=1e-10)
    assert saved.lower_bound <= case.optimum() <= saved.cost
