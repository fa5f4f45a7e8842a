"""Sweeps over a grid's cost at any epsilon, against sums over its full matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import gmot
from gmot._model import Model, declaration_of
from gmot._planner import plan_model
from gmot_numpy import ArrayEngine
from gmot_numpy._blas import BlasKernel

AXES = {
    "squares": lambda gaps: gaps**2,
    "distances less one": lambda gaps: abs(gaps) - 1,
    "rough": lambda gaps: np.sin(1e3 * gaps),
    "limited": lambda gaps: np.where(abs(gaps) < 0.6, gaps**2, np.inf),
}


def sweep_and_sums(kind, shapes, epsilons):
    """For each epsilon, what one engine finds and what it should. Some cells are closed."""
    rng, problem = np.random.default_rng(0), gmot.Problem()
    lines = [[np.linspace(0, 1, size) for size in shape] for shape in shapes]
    cost = gmot.GridCost([AXES[kind](np.subtract.outer(*pair)) for pair in lines])
    rows, columns = cost.shape
    is_open = (np.arange(columns) < columns // 3) | (np.arange(columns) == columns - 1)
    problem.add_node("a", rows)
    problem.add_node("b", columns)
    problem.add_cost(("a", "b"), cost)
    problem.add_constraint("a", equal=(masses := rng.random(rows)))
    problem.add_constraint("b", at_most=1e3 * is_open)
    plan, matrix = plan_model(Model(declaration_of(problem))).plan, cost.dense()[:, is_open]
    engine = ArrayEngine(plan)
    for epsilon in epsilons:
        potentials = rng.random(plan.slots) / 10 + np.linspace(0, 1, plan.slots)
        logs = (potentials - matrix) / epsilon
        sums = logsumexp(logs, axis=1)
        given = masses * (sums > -np.inf)
        joint = np.nan_to_num(np.exp(logs - sums[:, None])) * given[:, None]
        paid = joint[joint > 0] @ matrix[joint > 0]
        yield engine.sweep(potentials, epsilon, given, costs=True), (sums, joint.sum(axis=0), paid)


@pytest.mark.parametrize("kind", AXES)
@pytest.mark.parametrize("shapes", [[(37, 29), (23, 31)], [(9, 14), (11, 1), (13, 12)]])
@np.errstate(all="ignore")
def test_a_sweep_is_exact_at_any_epsilon(kind, shapes):
    epsilons = [1e-1, 1e-3, 2e-4, 2e-4, 1e-5, 1e-1, 1e-5, 1e-7]
    for seen, (sums, marginal, paid) in sweep_and_sums(kind, shapes, epsilons):
        assert_allclose(seen.log_partition, sums, rtol=1e-12, atol=1e-8)
        assert_allclose(seen.marginals, marginal, rtol=1e-7, atol=1e-20)
        assert_allclose(seen.costs, [paid], rtol=1e-7)


@np.errstate(all="ignore")
def test_sharp_sweeps_redo_few_sums_term_by_term(monkeypatch):
    redone, mend = [], BlasKernel._mend
    monkeypatch.setattr(
        BlasKernel, "_mend", lambda k, sums: redone.append(len(k._doubtful[0])) or mend(k, sums)
    )
    list(sweep_and_sums("squares", [(40, 40), (40, 40)], [1e-4]))
    assert sum(redone) < 40 * 40 / 10
