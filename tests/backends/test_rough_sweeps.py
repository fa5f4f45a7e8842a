"""The compiled sweeps in single precision, against NumPy's in the log domain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gmot.conformance._running import plan_of, running
from gmot_flow import DynamicFlow, Network
from gmot_numba._rough_passes import find_cells
from rush_hours import rush


def assert_sweeps_agree(plan, epsilon, seed):
    """On a full sweep, on a live one after a move, and on a full one at no prices after that."""
    rng, slots = np.random.default_rng(seed), len(plan.queues.trellis.shared)
    watched, mass = np.flatnonzero(rng.random(slots) < 0.7), plan.anchor_mass.sum()
    potentials, shift = np.zeros(slots), rng.uniform(-1, 1, len(watched))
    potentials[watched] = -3 * rng.random(len(watched))
    found = []
    for backend in ("numba", "numpy"):
        with running(backend, plan) as engine:
            repairer = engine.repairer()
            load = repairer.sweep(potentials, epsilon, exact=False)
            gain, moved = load.focus(watched)(shift)
            unpriced = repairer.sweep(np.zeros(slots), epsilon, exact=False)
            sums = [load.log_partition * epsilon, load.cost, gain, unpriced.cost]
            found.append(np.concatenate([sums, load.marginals, moved, unpriced.marginals]))
    assert_allclose(*found, rtol=1e-4, atol=1e-4 * mass)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 3, 18]), st.sampled_from([5, 0.3, 0.002]))
def test_on_random_rush_hours(seed, destinations, epsilon):
    problem = rush(seed, nodes=max(6, destinations), destinations=destinations, horizon=45)
    assert_sweeps_agree(plan_of(problem.problem().reduce()), epsilon, seed)


@pytest.mark.parametrize("dear", [1e6, np.inf])
@pytest.mark.parametrize("order", [1, -1])
def test_rounding_sends_nothing_down_a_dear_arc(dear, order):
    """The last arc of a vertex takes whatever the others leave, which must then be exactly 0."""
    roads = Network([0, 0, 0], [1, 1, 1], capacity=1)
    ends = {"supply": [[3, 0], [1e-9, 0]], "demand": [[0, 3], [0, 1e-9]]}
    cost = np.array([[1, 1.3, dear], [1, dear, 1.3]])[:, ::order]
    flow = DynamicFlow(roads, horizon=8, cost=cost, wait_cost=[1, 0], **ends)
    assert_sweeps_agree(plan_of(flow.reduce()), 0.5, 0)


def test_vertices_share_a_cell_only_one_after_the_other():
    trellis = plan_of(rush(0, horizon=200).problem().reduce()).queues.trellis
    cell = find_cells(trellis.start, trellis.head, len(trellis.root_slot))
    vertices = np.arange(len(cell))
    tails = np.repeat(vertices, np.diff(trellis.start))
    is_reached = cell[tails] >= 0
    first_use = np.where(vertices < len(trellis.root_slot), 0, vertices)
    np.minimum.at(first_use, trellis.head[is_reached], tails[is_reached])
    assert cell[trellis.head[is_reached]].min() >= 0
    assert cell.max() < len(cell) / 10
    for number in range(cell.max() + 1):
        users = np.flatnonzero(cell == number)
        assert (first_use[users[1:]] > users[:-1]).all()
