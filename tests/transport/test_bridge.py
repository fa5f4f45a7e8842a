import numpy as np
import ot
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import rel_entr

import gmot
from gmot_transport import SchrodingerBridge
from path_tensors import along_path, least_cost, nearest, project, total

INITIAL, FINAL = np.array([4.0, 2, 0, 1]), np.array([1.0, 1, 2, 3])
ENDS = [((0,), INITIAL, "equal"), ((3,), FINAL, "equal")]
PRIORS = np.random.default_rng(0).uniform(0.2, 1, (3, 4, 4)) * (1 - np.eye(4)[::-1])
PRIORS /= PRIORS.sum(axis=2, keepdims=True)
LAW = np.einsum("a,ab,bc,cd->abcd", INITIAL, *PRIORS)
CAPACITY = np.array([[1.5, np.inf, 2, 2], [3, 1.2, 3, 1.5]])


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({}, []),
        ({"capacity": CAPACITY}, [((t,), CAPACITY[t - 1], "at_most") for t in (1, 2)]),
        ({"flow_capacity": 1.4}, [((t, t + 1), 1.4, "at_most") for t in range(3)]),
    ],
    ids=["free", "capacity", "flow_capacity"],
)
def test_a_varying_chain_matches_the_full_tensor(form, options, limits, backend):
    plan = nearest(LAW, ENDS + limits)
    assert not limits or abs(plan - nearest(LAW, ENDS)).sum() > 0.1, "the limits must bind"
    bridge = SchrodingerBridge(INITIAL, FINAL, prior=[*map(form, PRIORS)], **options)
    result = gmot.solve(bridge, tol=1e-10, backend=backend)
    assert_allclose(result.occupancy, [project(plan, t) for t in range(4)], atol=1e-7)
    assert sp.issparse(result.flow(1)) == (form is sp.csr_array)
    assert_allclose(dense(result.flow(1)), project(plan, 1, 2), atol=1e-7)
    moves = project(plan, 0, 1) / np.maximum(INITIAL, 1)[:, None]
    assert_allclose(dense(result.transition(0)), moves, atol=1e-7)
    assert result.divergence == pytest.approx(rel_entr(plan, LAW).sum())
    drawn = np.zeros(plan.shape)
    np.add.at(drawn, tuple(result.paths(20_000, seed=0).T), 1 / 20_000)
    assert_allclose(drawn, plan / 7, atol=0.01)


def test_a_chain_that_arrives_by_itself_is_its_own_bridge():
    prior = PRIORS[0]
    final = INITIAL @ np.linalg.matrix_power(prior, 30)
    result = gmot.solve(SchrodingerBridge(INITIAL, final, prior=prior, steps=30))
    assert result.divergence == pytest.approx(0, abs=1e-4)
    assert_allclose(result.transition(29), prior, atol=1e-5)


def test_a_certain_move_in_a_sparse_prior_stays_allowed():
    shift = sp.csr_array(np.roll(np.eye(4), 1, axis=1))
    bridge = SchrodingerBridge(INITIAL, np.roll(INITIAL, 2), prior=shift, steps=2)
    assert_allclose(gmot.solve(bridge, epsilon=1).occupancy[1], np.roll(INITIAL, 1), atol=1e-5)


@pytest.mark.parametrize("goal", [{"epsilon": 0.5}, {"epsilon": 2}, {"gap": 0}, {"gap": 0.01}])
def test_a_prior_refuses_every_epsilon_but_one(goal):
    bridge = SchrodingerBridge(INITIAL, FINAL, prior=PRIORS)
    with pytest.raises(gmot.ModelError, match="only at epsilon=1"):
        gmot.solve(bridge, **goal)
    with pytest.raises(gmot.ModelError, match="only at epsilon=1"):
        bridge.result(gmot.solve(bridge.reduce(), **goal))


def test_one_step_between_points_is_pots_sinkhorn():
    points, final = np.random.default_rng(1).random((4, 2)), FINAL / 7
    bridge = SchrodingerBridge.from_points([], final, points, steps=1)
    result = gmot.solve(bridge, epsilon=0.1, tol=1e-10)
    plan = ot.sinkhorn(ot.unif(4), final, ot.dist(points), 0.1, stopThr=1e-12)
    assert_allclose(result.flow(0), plan, atol=1e-9)
    with pytest.raises(gmot.ModelError, match="no prior"):
        _ = result.divergence


def test_a_grid_cost_takes_images():
    cost = gmot.GridCost([[[0, 1], [2, 0]], [[0, 0.5], [0.3, 0]]])
    plan = nearest(np.exp(-total(along_path([cost.dense()] * 3)) / 0.7), ENDS)
    bridge = SchrodingerBridge(INITIAL.reshape(2, 2), FINAL.reshape(2, 2), cost=cost, steps=3)
    result = gmot.solve(bridge, epsilon=0.7, tol=1e-10)
    assert_allclose(result.flow(2), project(plan, 2, 3), atol=1e-8)


def test_costs_without_entropy_match_highs():
    costs = np.random.default_rng(2).random((3, 4, 4))
    limits = [((t,), np.full(4, 2.0), "at_most") for t in (1, 2)]
    result = gmot.solve(SchrodingerBridge(INITIAL, FINAL, cost=costs, capacity=2), gap=0)
    assert result.cost == pytest.approx(least_cost(total(along_path(costs)), ENDS + limits))


def test_an_end_out_of_reach_is_infeasible_and_the_time_is_named():
    with pytest.raises(gmot.InfeasibleError, match=r"'time [02]'"):
        gmot.solve(SchrodingerBridge(INITIAL, FINAL, prior=np.eye(4), steps=2), epsilon=1)


def test_a_saved_bridge_keeps_its_prior_and_limits_and_ignores_later_changes(tmp_path):
    priors, limits = [*map(sp.csr_array, PRIORS)], sp.csr_array(2 - 2 * np.eye(4)[::-1])
    bridge = SchrodingerBridge(INITIAL, FINAL, prior=priors, capacity=2.5, flow_capacity=limits)
    result = gmot.solve(bridge, epsilon=1)
    for matrix in (*priors, limits):
        matrix.data[:], matrix.indices[:] = 0, 0
    gmot.save(result, tmp_path / "saved")
    loaded = gmot.load(tmp_path / "saved")
    assert loaded.divergence == result.divergence
    assert_allclose(loaded.occupancy, result.occupancy)
    assert_allclose(gmot.solve(loaded.problem).occupancy, result.occupancy)
    with pytest.raises(gmot.ModelError, match="time=-1 must be a whole number, 0 to 2"):
        loaded.flow(-1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": PRIORS}, "either prior="),
        ({"prior": PRIORS[0]}, "steps=None"),
        ({"steps": 2}, "3 matrices, but steps=2"),
        ({"prior": [PRIORS[0], PRIORS[1].T]}, r"Row 0 of prior\[1\].*transpose it"),
        ({"prior": 2 * PRIORS}, "sums to 2, not 1. Divide"),
        ({"prior": [sp.csr_array([[1, 0], [-1, 2]])]}, r"is -1 at \[1, 0\]"),
        ({"prior": [np.full((4, 2), 0.5)]}, "must be square"),
        ({"prior": [np.eye(4), np.eye(3)]}, "there are 4 states"),
        ({"prior": gmot.GridCost([np.eye(4)])}, "only a cost"),
        ({"final": FINAL / 7}, "final has a total of 1, but initial has 7"),
        ({"final": None}, "final is None"),
        ({"capacity": np.ones((4, 4))}, r"\(2, 4\) for the times between"),
        ({"capacity": -1}, "capacity is -1"),
        ({"flow_capacity": np.ones(4)}, r"a scalar or \(4, 4\)"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(gmot.ModelError, match=message):
        SchrodingerBridge(**{"initial": INITIAL, "final": FINAL, "prior": PRIORS} | change)
