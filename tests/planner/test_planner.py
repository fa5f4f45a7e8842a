"""Orders, widths and estimates. Work is counted, never timed."""

import math
import tracemalloc
from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp

import gmot
from networks import busy_grid
from tensors import random_case
from transports import chain


def ring(size):
    each = np.arange(size)
    return sp.csr_array((np.ones(2 * size), (np.r_[each, each], np.r_[each, np.roll(each, 1)])))


def star_plus_path(steps, lanes, states):
    """The paper's model, by hand, with the hub declared last."""
    problem, own = chain([ring(states)] * steps), np.arange(lanes * states).reshape(lanes, -1) % 7
    problem.add_node("k", lanes)
    for step in range(1, steps):
        problem.add_cost(("k", f"x{step}"), own)
        problem.add_constraint(f"x{step}", at_most=np.full(states, 2.0 * lanes))
    for end in (0, steps):
        problem.add_constraint(("k", f"x{end}"), equal=np.ones((lanes, states)))
    return problem


@pytest.mark.parametrize(
    ("graph", "width"),
    [
        ("pair", 1),
        ("path", 1),
        ("tree", 1),
        ("two-parts", 1),
        ("cycle", 2),
        ("ladder", 2),
        ("star-plus-path", 2),
        ("complete", 3),
    ],
)
def test_the_width_is_the_graphs(graph, width):
    case = random_case(graph, 0)
    case.terms = case.terms[:1]
    planned = gmot.schedule(case.problem())
    assert (planned.width, sorted(planned.order)) == (width, list(range(len(case.sizes))))


def test_a_path_costs_its_nonzeros():
    planned = gmot.schedule(chain([ring(10_000)] * 1000, 1.0, 1.0))
    assert (planned.fused, planned.hub) == (True, None)
    assert 1 <= planned.work / (1000 * 20_000) <= 3


def test_the_papers_model_declared_by_hand_is_fused():
    planned = gmot.schedule(star_plus_path(1000, 50, 300))
    assert (planned.fused, planned.hub) == (True, "k")
    assert 1 <= planned.work / (1000 * 50 * 600) <= 3
    assert "a fused chain with the hub 'k'" in str(planned)


def test_a_large_hub_on_a_dense_path_is_kept_for_last():
    sizes = [3, 40, 5, 60, 4, 50] * 20
    problem = chain([np.ones(pair) for pair in pairwise(sizes)], 1.0)
    problem.add_node("k", 500)
    for number, size in enumerate(sizes):
        problem.add_cost(("k", f"x{number}"), np.ones((500, size)))
    assert gmot.schedule(problem).memory < 60 * 500 * sum(sizes)


@pytest.mark.parametrize("action", [gmot.schedule, gmot.solve])
def test_too_large_is_refused_before_allocating(action):
    problem = gmot.Problem()
    for node in range(12):
        problem.add_node(node, 100)
    for pair in combinations(range(12), 2):
        problem.add_cost(pair, np.eye(100))
    tracemalloc.start()
    with pytest.raises(gmot.TooLargeError, match=r"needs about .* TB .* largest step joins"):
        action(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
    assert gmot.schedule(problem, memory_limit=math.inf).width == 11


def test_a_memory_limit_is_honoured_by_taking_lanes_a_block_at_a_time():
    problem = busy_grid(6, 400, 60, mass=0.15).reduce()
    free = gmot.solve(problem, gap=0.05)
    limit = 1.6e7  # a small part of what all messages take
    with pytest.raises(gmot.TooLargeError):
        gmot.solve(problem, backend="numpy", memory_limit=5 * limit)
    tracemalloc.start()
    bounded = gmot.solve(problem, gap=0.05, memory_limit=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit
    assert free.lower_bound <= bounded.cost <= free.cost / 0.95
    with pytest.raises(gmot.TooLargeError, match="limit is 100 kB"):
        gmot.solve(problem, memory_limit=1e5)


def test_drawings_show_names_as_text():
    problem = chain([np.ones((2, 3))], [1, 1])
    problem.add_node(r"$\nonsense$", 4)
    for drawing, wanted in ((problem.draw(), "x1\n(3)"), (gmot.schedule(problem).draw(), "x1, x0")):
        drawing.figure.canvas.draw()
        assert wanted in [text.get_text() for text in drawing.texts]
    plt.close("all")
