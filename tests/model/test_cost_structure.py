"""What the core asks of each kind of cost, and of a penalty, in place of testing its type."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import gmot
from gmot._model import Model, declaration_of, structure_of
from gmot._model.costs import as_cost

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


@pytest.mark.parametrize("kind", COSTS)
def test_the_values_are_the_matrix_or_its_stored_entries(kind):
    cost = as_cost(COSTS[kind], kind)
    structure = structure_of(cost)
    wanted = COSTS[kind].data if kind == "sparse" else cost.dense()
    assert_array_equal(structure.values(), wanted)
    assert structure.matrix_entries == wanted.size
    assert structure.matrix_free == (kind not in ("dense", "sparse"))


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
