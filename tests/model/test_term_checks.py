"""A user's wrong term is refused, a right one never is, and none is called beyond its limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, xlogy

import gmot
from gmot._model import Model, declaration_of
from transports import chain


def term(value, slope, limits=None, *, weight=1.0, size=1.0):
    """weight * size * value(mass / size), whose slopes are the same at any size."""

    class Mine(gmot.Term):
        def value(self, mass, weight, size):
            return weight * size * value(mass / size)

        def slope(self, mass, weight, size):
            return weight * slope(mass / size)

    if limits:
        Mine.limits = lambda self, weight, size: (limits[0] * size, limits[1] * size)
    return Mine(weight=weight, size=size)


def placed(penalty, where, total=4.0):
    """Two routes, with the penalty on their loads or on those less a share of the total."""
    problem = chain([[[1.0, 3.0]]], None if where == "free mass" else [total])
    if where == "linear":
        problem.add_linear("rows", {"x1": [[1.0, -0.5], [0.0, 3.0]]})
    problem.add_penalty("rows" if where == "linear" else "x1", penalty)
    return problem


def huber(m):
    return np.where(abs(m - 1) < 0.5, (m - 1) ** 2 / 2, (abs(m - 1) - 0.25) / 2)


def single(function):
    return lambda m: function(m.astype(np.float32))


MASSES = 0, np.inf
RIGHT = {
    "straight": (lambda m: 2 * m + 1e9, lambda m: 2.0),
    "corner": (lambda m: abs(m - 1), lambda m: np.sign(m - 1)),
    "hinge": (lambda m: np.maximum(m - 2, 0), lambda m: m >= 2),
    "huber": (huber, lambda m: np.clip(m - 1, -0.5, 0.5)),
    "power": (lambda m: m**9, lambda m: 9 * m**8, MASSES),
    "root": (lambda m: -np.sqrt(m), lambda m: -0.5 / np.sqrt(m), MASSES),
    "entropy": (lambda m: xlogy(m, m) - m + 1, np.log, MASSES),
    "queue": (lambda m: m / (3 - m), lambda m: 3 / (3 - m) ** 2, (0, 2.99)),
    "barrier": (lambda m: -np.log(3 - m), lambda m: 1 / (3 - m), (0, 3)),
    "reciprocal": (lambda m: 1 / m, lambda m: -(m**-2), (0.01, np.inf)),
    "convex in part": (lambda m: -np.sin(m), lambda m: -np.cos(m), (0, np.pi)),
    "overflowing": (lambda m: np.exp(300 * m), lambda m: 300 * np.exp(300 * m)),
    "softplus": (lambda m: np.log(1 + np.exp(50 * m - 99)), lambda m: 50 * expit(50 * m - 99)),
    "cancelling": (lambda m: 1e10 * (np.hypot(1, m / 1e5) - 1), lambda m: m / np.hypot(1, m / 1e5)),
    "expanded": (lambda m: (m + 1e4) ** 2 - 2e4 * m - 1e8, lambda m: 2 * m),
    "float32": (single(lambda m: np.exp(m) - 1 - m), single(lambda m: np.exp(m) - 1)),
    "by differences": (np.cosh, lambda m: (np.cosh(m + 1e-6) - np.cosh(m - 1e-6)) / 2e-6),
}
WRONG = {
    "no product rule": (lambda m: m * (1 + 0.15 * m**4), lambda m: 1 + 0.15 * m**4),
    "a factor": (lambda m: m**2, lambda m: m),
    "a percent": (lambda m: m**2, lambda m: 2.02 * m),
    "a sign": (lambda m: (m - 1) ** 2, lambda m: 2 * (1 - m)),
    "an offset": (lambda m: xlogy(m, m), np.log, MASSES),
    "a moved corner": (lambda m: abs(m - 1), lambda m: np.sign(m - 1.5)),
    "an unclipped hinge": (lambda m: np.maximum(m - 2, 0) ** 2, lambda m: 2 * (m - 2)),
    "a fixed charge": (lambda m: 1.0 * (m > 0), lambda m: 0 * m),
    "steps": (lambda m: np.ceil(10 * m) / 10, lambda m: 1.0),
    "a small part": (lambda m: np.maximum(1e4 * m - 20, 0) ** 2, lambda m: 2e4 * (1e4 * m - 20)),
    "a sum": (lambda m: (m**2).sum(), lambda m: 2 * m),
}
CONCAVE = {
    "root": (np.sqrt, lambda m: 0.5 / np.sqrt(m), MASSES),
    "cap": (lambda m: np.minimum(m, 1), lambda m: 1.0 * (m < 1)),
    "square": (lambda m: -(m**2), lambda m: -2 * m),
}
PLACES = ["node", "linear", "free mass"]


@pytest.mark.parametrize("where", PLACES)
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_term_is_accepted_at_any_scale(name, where):
    for weight in (1e-15, 1.0, 1e15, [1e-6, 1e6], [0.0, 2.0]):
        for size in (1e-9, 1.0, 1e9):
            gmot.schedule(placed(term(*RIGHT[name], weight=weight, size=size), where, 4 * size))


@pytest.mark.parametrize("where", PLACES[:2])
@pytest.mark.parametrize("name", WRONG)
def test_a_slope_that_is_not_the_values_is_refused(name, where):
    for weight, size in [(1, 1), (1e12, 1), ([0, 0.1], 1), (1, 1e-9), (1, 1e9)]:
        problem = placed(term(*WRONG[name], weight=weight, size=size), where, 4 * size)
        with pytest.raises(gmot.ModelError, match=r"Mine on .*weight=.*derivative of value"):
            gmot.solve(problem)


@pytest.mark.parametrize("where", PLACES)
@pytest.mark.parametrize("name", CONCAVE)
def test_a_term_that_is_not_convex_is_refused(name, where):
    with pytest.raises(gmot.ModelError, match=r"Mine on .* is not convex.*use a convex term"):
        gmot.solve(placed(term(*CONCAVE[name]), where))


def test_a_term_with_no_value_is_refused():
    with pytest.raises(gmot.ModelError, match="Mine on 'x1' gives NaN"):
        gmot.solve(placed(term(lambda m: np.log(m - 9), lambda m: 1 / (m - 9)), "node"))


def test_one_odd_entry_among_many_is_found():
    class Forgetful(gmot.Quadratic):
        def slope(self, mass, target, weight):
            return mass - target

    weights = np.where(np.arange(5000) == 1234, 2.0, 1.0)
    problem = chain([np.ones((1, 5000))], [1.0])
    problem.add_penalty("x1", Forgetful(0, weight=weights))
    with pytest.raises(gmot.ModelError, match=r"Forgetful on 'x1'.*weight=2"):
        gmot.solve(problem)
    with np.errstate(all="ignore"):
        Model(declaration_of(problem), trust_terms=True)


def test_a_subclass_of_a_built_in_term_is_solved_by_its_own_function():
    class Quartic(gmot.Quadratic):
        def value(self, mass, target, weight):
            return mass**4 / 4

        def slope(self, mass, target, weight):
            return mass**3

    solution = gmot.solve(placed(Quartic(0), "node"), gap=1e-6)
    first = brentq(lambda m: 1 + m**3 - 3 - (4 - m) ** 3, 0, 4)
    assert_allclose(solution.marginal("x1"), [first, 4 - first], 1e-2)


class Guarded(gmot.Term):
    """mass^2 / 2 between two limits, which raises an error if it is called beyond them."""

    def value(self, mass, low, high):
        return self.slope(mass, low, high) ** 2 / 2

    def slope(self, mass, low, high):
        assert mass.ndim == 1
        assert not ((mass < low) | (mass > high)).any()
        return mass

    def limits(self, low, high):
        return low, high


@pytest.mark.parametrize("options", [{"gap": 1e-4}, {"epsilon": 0.01}])
@pytest.mark.parametrize("on", ["x1", ("x0", "x1"), "rows"])
def test_a_term_is_called_only_within_its_limits(on, options):
    """Unlimited, the loads would be 3 and 1."""
    problem, shape = chain([[[1.0, 3.0]]], [4.0]), (1, 2) if on == ("x0", "x1") else (2,)
    problem.add_linear("rows", {"x1": np.eye(2)})
    low, high = np.reshape([[0.5, 1.25], [2.5, 2.0]], (2, *shape))
    problem.add_penalty(on, Guarded(low=low, high=high))
    solution = gmot.solve(problem, **options)
    assert_allclose(solution.marginal("x1"), [2.5, 1.5], 1e-3)
    assert_allclose(solution.penalty, (2.5**2 + 1.5**2) / 2, 1e-3)
