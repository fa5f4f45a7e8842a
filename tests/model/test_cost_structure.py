"""What the core asks of each kind of cost, and of a penalty, in place of testing its type."""

import numpy as np
import ot
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from gmot._model import Model, declaration_of, pattern_of, structure_of
from gmot._model.costs import add_costs, as_cost

INF = np.inf
COSTS = {
    "dense": [[2.0, INF], [5.0, 3.0]],
    "sparse": sp.csr_array(([-2.0, 0.0, 4.0], ([0, 0, 1], [0, 2, 1])), (2, 3)),
    "grid": gmot.GridCost([[[1.0, 2.0], [INF, 4.0]], [[-3.0, 0.5]]]),
    "squares": gmot.PointCost([[0, 0], [1, 1]], [[3, 4]]),
    "distances": gmot.PointCost([[0, 0], [1, 1]], [[3, 4]], metric="euclidean"),
}


@pytest.mark.parametrize(
    ("kind", "lower_bound", "reward", "width"),
    [
        ("dense", 2, 0, 5),
        ("sparse", -2, 2, 6),
        ("grid", -2, 3, 7.5),
        ("squares", 0, 0, 25),
        ("distances", 0, 0, 5),
    ],
)
def test_the_range_of_the_entries(kind, lower_bound, reward, width):
    structure = structure_of(as_cost(COSTS[kind], kind))
    assert structure.lower_bound() == lower_bound
    assert structure.largest_reward() == reward
    assert structure.width() == width


@pytest.mark.parametrize(
    ("kind", "values", "allowed", "matrix_free"),
    [
        ("dense", [[2, INF], [5, 3]], 3, False),
        ("sparse", [-2, 0, 4], 3, False),
        ("grid", [[-2, 1.5, -1, 2.5], [INF, INF, 1, 4.5]], 8, True),
        ("squares", [[25], [13]], 2, True),
        ("distances", [[5], [13**0.5]], 2, True),
    ],
)
def test_the_values_are_the_matrix_or_its_stored_entries(kind, values, allowed, matrix_free):
    structure = structure_of(as_cost(COSTS[kind], kind))
    assert_allclose(structure.values(), values)
    assert structure.matrix_entries == np.size(values)
    assert structure.allowed_entries == allowed
    assert structure.matrix_free == matrix_free


EVEN, UNEVEN = np.array([[0.0, 2.0, INF], [2.0, 1.0, 3.0], [INF, 3.0, 0.0]]), np.tri(3)
CLOUD = np.random.default_rng(0).normal(size=(300, 5))


@pytest.mark.parametrize(
    ("cost", "symmetric"),
    [
        (EVEN, True),
        (ot.dist(CLOUD, CLOUD.copy()), True),  # whose two halves are rounded differently
        (UNEVEN, False),
        (np.where(UNEVEN, 1e20, INF), False),
        (np.where(np.eye(3), 1e20, UNEVEN), False),
        (np.diag([0.0] * 298 + [1e-6], 1), False),
        (np.zeros((2, 3)), False),
        (np.zeros(3), False),
        (sp.csr_array(EVEN), True),
        (sp.csr_array((3, 3)), True),
        (sp.csr_array(UNEVEN + 1), False),
        (sp.csr_array(np.roll(np.eye(3), 1, axis=0)), False),
        (sp.csr_array(np.eye(2, 3)), False),
        (gmot.GridCost([EVEN, [[5.0]]]), True),
        (gmot.GridCost([EVEN, UNEVEN]), False),
        (gmot.GridCost([[[0.0, 1.0]], [[0.0], [2.0]]]), False),
        (gmot.PointCost(CLOUD, CLOUD), True),
        (gmot.PointCost(CLOUD, CLOUD.copy(), metric="euclidean"), True),
        (gmot.PointCost(CLOUD, CLOUD[::-1]), False),
    ],
)
def test_symmetry(cost, symmetric):
    assert structure_of(as_cost(cost, "a cost")).is_symmetric() is symmetric


# Each is a cost between two nodes of two states, with its matrix.
SUMMANDS = {
    "dense": ([[1.0, 2.0], [3.0, INF]], [[1, 2], [3, INF]]),
    "sparse": (sp.csr_array(([0.0, 7.0], ([0, 1], [1, 1])), (2, 2)), [[INF, 0], [INF, 7]]),
    "grid": (gmot.GridCost([[[1.0], [2.0]], [[10.0, 20.0]]]), [[11, 21], [12, 22]]),
    "other grid": (gmot.GridCost([[[4.0, 5.0], [6.0, 7.0]]]), [[4, 5], [6, 7]]),
    "squares": (gmot.PointCost([0, 1], [2, 4]), [[4, 16], [1, 9]]),
    "distances": (gmot.PointCost([0, 1], [2, 4], metric="euclidean"), [[2, 4], [1, 3]]),
}


@pytest.mark.parametrize("first", SUMMANDS)
@pytest.mark.parametrize("second", SUMMANDS)
def test_a_sum_keeps_the_most_compact_form_that_holds_it(first, second):
    costs, matrices = zip(SUMMANDS[first], SUMMANDS[second], strict=True)
    total = add_costs(*(as_cost(cost, "a cost") for cost in costs))
    assert_allclose(total.dense(), np.add(*matrices))
    assert (pattern_of(total) is not None) == ("sparse" in (first, second))
    stays_free = first == second and first in ("grid", "other grid", "squares")
    assert structure_of(total).matrix_free == stays_free


@pytest.mark.parametrize(
    ("term", "weight"),
    [
        (gmot.KL([1, 1], weight=[3, 2]), 2),
        (gmot.KL([1, 0], weight=[3, 2]), 3),  # a target of 0 closes its entry
        (gmot.KL([0, 0], weight=3), 0),
        (gmot.Quadratic([1, 1], weight=3), 0),
    ],
)
def test_only_kl_ties_a_mass_and_by_its_least_weight(term, weight):
    problem = gmot.Problem()
    problem.add_node("x", 2)
    problem.add_penalty("x", term)
    with np.errstate(all="ignore"):  # as in a solve
        (penalty,) = Model(declaration_of(problem)).marginals[0,].penalties
    assert penalty.kl_weight == weight
