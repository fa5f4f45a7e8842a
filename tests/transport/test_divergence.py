import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gmot
from gmot_transport import divergence

_RNG = np.random.default_rng(0)
X, Y = _RNG.random((9, 3)), _RNG.random((7, 3))
A, B = _RNG.dirichlet(np.ones(9)), _RNG.dirichlet(np.ones(7))


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock", "cosine"])
def test_it_agrees_with_three_solves_by_pot(metric):
    def value(x, y, a, b):
        return ot.solve(ot.dist(x, y, metric), a, b, reg=0.3, tol=1e-12).value

    wanted = value(X, Y, A, B) - (value(X, X, A, A) + value(Y, Y, B, B)) / 2
    found = divergence(X, Y, 3 * A, 3 * B, epsilon=0.3, metric=metric, tol=1e-9)
    assert isinstance(found, float) and found == pytest.approx(3 * wanted, abs=1e-7)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(1, 8), st.floats(-3, 3), st.sampled_from([0.05, 1, 100]))
def test_a_shift_costs_its_square(points, shift, epsilon):
    x = X[:points, 0]
    assert divergence(x, x + shift, epsilon=epsilon) == pytest.approx(shift**2, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"a": 2 * A}, "b has a total of 1, but a has 2"),
        ({"b": A}, r"b has shape \(9,\)"),
        ({"a": -A}, "a is -"),
        ({"y": Y[:, :2]}, "x has 3 coordinates"),
        ({"metric": "near"}, "metric='near'"),
        ({"epsilon": None}, "needs an epsilon"),
        ({"epsilon": 0}, "epsilon=0"),
        ({"gap": 0.1}, "not both"),
        ({"init": 1}, "no init="),
    ],
)
def test_what_is_refused(arguments, complaint):
    with pytest.raises(gmot.ModelError, match=complaint):
        divergence(**{"x": X, "y": Y, "epsilon": 1} | arguments)
