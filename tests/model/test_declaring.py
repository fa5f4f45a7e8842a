"""Bad input is refused with the object, the value and the remedy."""

import numpy as np
import pytest
import scipy.sparse as sp

import gmot
from transports import HALF, SWAP, chain

NAN = np.array([[0, 1, 2], [3, np.nan, 5]])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda p: p.add_node("x0", 2), "'x0' exists"),
        (lambda p: p.add_node(("a", 1), 2), "but a tuple"),
        (lambda p: p.add_node(["a"], 2), "hashable"),
        (lambda p: p.add_node("y", 0), "'y' has size 0"),
        (lambda p: p.add_node("y", 2.5), "size 2.5"),
        (lambda p: p.add_cost("z", [1]), "no node 'z'.*'x0', 'x1'"),
        (lambda p: p.add_cost(["x0", "x1"], NAN), "tuple of names"),
        (lambda p: p.add_cost(("x0", "x0"), SWAP), "two different"),
        (lambda p: p.add_cost(("x1", "x0"), np.ones((2, 3))), r"\(2, 3\).*\(3, 2\).*Transpose"),
        (lambda p: p.add_cost(("x0", "x1"), NAN), r"'x1'\) is NaN at \[1, 1\]"),
        (lambda p: p.add_cost(("x0", "x1"), sp.csr_array(NAN)), r"NaN at \[1, 1\]"),
        (lambda p: p.add_cost("x0", [0, -np.inf]), "minus infinity"),
        (lambda p: p.add_cost("x0", ["1", "2"]), "real numbers"),
        (lambda p: p.add_cost("x0", [1j, 2]), "real numbers"),
        (lambda p: p.add_cost("x0", [[1], [2, 3]]), "real numbers"),
        (lambda p: p.add_cost("x0", np.ma.masked_equal([1, 2], 1)), "masked"),
        (lambda p: p.add_constraint("x0"), "either equal="),
        (lambda p: p.add_constraint("x0", equal=HALF, at_most=HALF), "either equal="),
        (lambda p: p.add_constraint("x1", equal=[1.0]), r"'x1' has shape \(1,\).*\(3,\)"),
        (lambda p: p.add_constraint("x0", equal=[1, -2]), r"-2 at \[1\].*negative"),
        (lambda p: p.add_constraint("x0", at_least=[1, np.inf]), "Only at_most"),
        (lambda p: p.add_constraint("x0", at_least=2, at_most=[3, 1]), "exceeds at_most"),
        (lambda p: p.add_constraint("x0", equal=HALF, where=[0, 1]), "boolean"),
        (lambda p: p.add_penalty("x0", abs), "gmot.KL"),
        (lambda p: p.add_penalty("x1", gmot.KL(HALF)), r"target of KL on 'x1' has shape \(2,\)"),
        (lambda p: gmot.KL([-1, 1]), "negative"),
        (lambda p: gmot.Quadratic(0, weight=np.inf), "add_constraint"),
        (lambda p: gmot.GridCost([[1, 2]]), "one matrix per axis"),
        (lambda p: gmot.solve(gmot.Problem()), "no nodes"),
        (lambda p: gmot.solve(SWAP), "not a ndarray"),
        (lambda p: gmot.solve(p, epsilon=1, gap=0.1), "not both"),
        (lambda p: gmot.solve(p, epsilon=0), "use gap=0"),
        (lambda p: gmot.solve(p, epsilon=np.nan), "epsilon=nan"),
        (lambda p: gmot.solve(p, gap=5), "below 1"),
        (lambda p: gmot.solve(p, tol=None), "tol="),
        (lambda p: gmot.solve(p, max_sweeps=0), "max_sweeps=0"),
        (lambda p: gmot.solve(p, time_limit="1s"), "seconds"),
        (lambda p: gmot.solve(p, backend="jax"), "'jax'.*numba, numpy"),
        (lambda p: gmot.solve(p, init=p), "earlier solve"),
        (lambda p: gmot.solve(p, init=gmot.solve(chain([SWAP], HALF))), "'x1' has 3 states here"),
        (lambda p: gmot.solve(p, epsilon=1).push([1], "x0", "x1"), "shape"),
        (lambda p: gmot.solve(p, epsilon=1).marginals(["x1"], given={"x0": 2}), "0 to 1, not 2"),
    ],
)
def test_refused(action, message):
    with pytest.raises(gmot.ModelError, match=message):
        action(chain([np.zeros((2, 3))]))


def test_any_hashable_names_a_node():
    problem, names = gmot.Problem(), [0, None, 2.5, frozenset("ab"), b"x"]
    for name in names:
        problem.add_node(name, 2)
        problem.add_cost((name,), [0, 1])
    problem.add_constraint(None, equal=[0, 1])
    assert gmot.solve(problem, gap=0).most_likely() == dict.fromkeys(names, 0) | {None: 1}


def test_costs_on_the_same_nodes_add_up_in_any_form():
    problem = chain([[[1, 2, 3], [4, 5, 6]]], [1, 1])
    problem.add_cost(("x1", "x0"), sp.coo_array(([10.0, 0.0, 0.0], ([0, 2, 1], [0, 0, 1]))))
    s = gmot.solve(problem, gap=0)
    assert (s.cost, s.marginal("x0", "x1").toarray().tolist()) == (8, [[0, 0, 1], [0, 1, 0]])


def test_a_solution_does_not_follow_later_changes():
    problem = chain([SWAP], HALF, HALF)
    s = gmot.solve(problem, epsilon=1)
    problem.add_cost(("x0", "x1"), 100 * SWAP)
    assert s.marginal("x0", "x1")[0, 1] == pytest.approx(0.5 / (1 + np.e))
    assert repr(problem) == "Problem(nodes=2, costs=2, constraints=2, penalties=0)"
    assert repr(s).startswith("Solution(converged, cost=0.268941, lower_bound=")
