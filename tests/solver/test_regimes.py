"""Seeded problems in awkward regimes, against HiGHS on the full tensor.

All data are dyadic, so "exactly tight" means that.
"""

import numpy as np
import pytest

import gmot
from tensors import Case, dense, project


def around_a_plan(rng, *, kinds=("equal", "at_most", "at_least"), slack=0.5, fill=0.5, bits=0):
    """A tree or a cycle, with terms that a hidden plan meets. Its masses span so many bits."""
    case = Case([int(size) for size in rng.integers(2, 5, rng.integers(2, 5))])
    count = len(case.sizes)
    plan = rng.integers(1, 9, case.sizes) * (rng.random(case.sizes) < fill) * 1.0
    plan.flat[0] += 1
    plan[..., -1] *= 2.0**-bits
    pairs = {(int(rng.integers(node)), node) for node in range(1, count)} | {(0, count - 1)}
    for pair in sorted(pairs):
        unused = (project(plan, pair) == 0) & (rng.random(project(plan, pair).shape) < 0.5)
        case.costs.append((pair, np.where(unused, np.inf, rng.integers(0, 80, unused.shape) / 8)))
    for node in range(count):
        kind = str(rng.choice(kinds)) if node else kinds[0]
        factor = {"at_most": 1 + slack, "at_least": 1 - slack}.get(kind, 1)
        case.terms.append(((node,), kind, project(plan, (node,)) * factor, 1.0))
    return case


def recost(case, change):
    case.costs = [(pair, np.where(c < np.inf, change(c), c)) for pair, c in case.costs]
    return case


def big_costs(rng):
    return recost(around_a_plan(rng), lambda c: np.where(rng.random(c.shape) < 0.6, 1e6, c))


def penalised(rng):
    case, weight = (
        around_a_plan(rng, kinds=("L1", "L1", "at_most")),
        rng.choice([2.0**-6, 4, 2**10]),
    )
    case.terms = [(n, k, v * rng.choice([1, 2], v.shape), weight) for n, k, v, _ in case.terms]
    return case


REGIMES = {
    "light parts": lambda rng: around_a_plan(rng, kinds=("equal", "at_most"), bits=36),
    "big costs": big_costs,
    "ties": lambda rng: recost(around_a_plan(rng, fill=0.2), lambda c: (c > 7) * 1.0),
    "tight": lambda rng: around_a_plan(rng, slack=0),
    "nearly tight": lambda rng: around_a_plan(rng, slack=2.0**-17),
    "rewards": lambda rng: recost(around_a_plan(rng, kinds=("at_most",)), lambda c: c - 6),
    "penalised": penalised,
}


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("seed", range(4))
def test_proofs_hold_and_nothing_stalls(regime, seed):
    case = REGIMES[regime](np.random.default_rng([seed, len(regime)]))
    best = case.optimum()
    noise = 1e-7 * (abs(best) + 1)  # HiGHS's
    for goal in ({"gap": 1e-2}, {"gap": 1e-4}, {"gap": 0}, {"epsilon": 0.05}):
        s = gmot.solve(case.problem(sparse=seed % 2), max_sweeps=3000, **goal)
        value = s.cost + s.penalty
        assert s.status == "converged"
        assert s.lower_bound <= best + noise
        assert "epsilon" in goal or value - best <= goal["gap"] * abs(value) + noise
        for nodes, kind, bound, _ in case.terms:
            mass = dense(s.marginal(*nodes))
            miss = {"equal": abs(mass - bound), "at_most": mass - bound, "at_least": bound - mass}
            if kind in miss and "gap" in goal:
                assert (miss[kind] <= (1e-3 if kind == "equal" else 1e-9) * bound).all()
            elif kind in miss:
                assert np.maximum(miss[kind], 0).sum() <= 1.01e-6 * mass.sum()


DUALS = {
    "KL": lambda u, t, w: w * t * -np.expm1(-u / w),
    "Quadratic": lambda u, t, w: np.where(u < w * t, u * t - u * u / (2 * w), w * t * t / 2),
}


@pytest.mark.parametrize("seed", range(16, 36))
def test_stiff_and_weak_penalties_converge(seed):
    """Often little is worth moving. The dual, summed over the full tensor, proves the answer."""
    rng, epsilon = np.random.default_rng(seed), 0.05
    case = Case([3, 4, 3], [((0, 1), rng.random((3, 4))), ((1, 2), rng.random((4, 3)))])
    recost(case, lambda c: c * 10.0 ** (seed % 3))
    for nodes in [(0,), (1,), (2,), (0, 1)]:
        target = rng.uniform(0.1, 1, [case.sizes[node] for node in nodes])
        case.terms.append((nodes, str(rng.choice(list(DUALS))), target, 10 ** rng.uniform(-3, 4)))
    s = gmot.solve(case.problem(sparse=True), epsilon=epsilon, max_sweeps=3000)
    prices = {nodes: dense(s.potential(*nodes)) for nodes, *_ in case.terms}
    paid = sum(case.spread(*item) for item in prices.items())
    dual = sum(DUALS[kind](prices[nodes], t, w).sum() for nodes, kind, t, w in case.terms)
    dual -= epsilon * np.exp((paid - case.cost) / epsilon).sum()
    assert s.objective == pytest.approx(dual, rel=1e-5)
