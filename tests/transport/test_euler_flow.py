import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from gmot_transport import EulerFlow
from path_tensors import along_path, least_cost, nearest, project, total

COST = np.random.default_rng(0).random((4, 4))
VOLUME, DESTINATION = np.array([2.0, 2, 2, 1]), [1, 2, 0, 3]
PERMUTED = VOLUME[:, None] * np.eye(4)[DESTINATION]
MIXED = (PERMUTED + np.outer(VOLUME, VOLUME) / 7) / 2


def limits(coupling):
    return [((0, 3), coupling, "equal"), ((1,), VOLUME, "equal"), ((2,), VOLUME, "equal")]


@pytest.mark.parametrize(
    ("destination", "volume", "coupling"),
    [(DESTINATION, VOLUME, PERMUTED), (MIXED, None, MIXED), (sp.csr_array(MIXED), None, MIXED)],
    ids=["permutation", "dense", "sparse"],
)
def test_the_flow_matches_the_full_tensor_and_highs(destination, volume, coupling, backend):
    cost = total(along_path([COST] * 3))
    plan = nearest(np.exp(-cost / 0.3), limits(coupling))
    problem = EulerFlow(destination, COST, steps=3, volume=volume)
    result = gmot.solve(problem, epsilon=0.3, tol=1e-10, backend=backend)
    assert_allclose(result.occupancy, [VOLUME] * 4, atol=1e-8)
    assert_allclose(result.flow(1), project(plan, 1, 2), atol=1e-8)
    assert_allclose(result.displacement(0), np.diag(VOLUME), atol=1e-8)
    for time in (1, 2, 3):
        assert_allclose(result.displacement(time), project(plan, 0, time), atol=1e-8)
    exact = gmot.solve(problem, gap=0, backend=backend)
    assert exact.cost == pytest.approx(least_cost(cost, limits(coupling)))


def test_a_ring_of_fluid_turns_rigidly():
    angles = np.arange(12) * np.pi / 6
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    result = gmot.solve(EulerFlow.from_points(np.roll(range(12), -3), points, steps=3), gap=0)
    assert result.cost == pytest.approx(3 * (2 - 2 * np.cos(np.pi / 6)))
    assert (np.diff(result.paths(50, seed=0)) % 12 == 1).all()


def test_a_saved_flow_on_a_grid_gives_the_same_answer(tmp_path):
    cost = gmot.GridCost([[[0, 1], [1, 0]]] * 2)
    plan = nearest(np.exp(-total(along_path([cost.dense()] * 3)) / 0.5), limits(PERMUTED))
    problem = EulerFlow(DESTINATION, cost, steps=3, volume=VOLUME.reshape(2, 2))
    gmot.save(gmot.solve(problem, epsilon=0.5, tol=1e-10), tmp_path / "saved")
    assert_allclose(gmot.load(tmp_path / "saved").displacement(2), project(plan, 0, 2), atol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 1}, "steps=1 must be a whole number, at least 2"),
        ({"cost": COST[:3]}, r"cost has shape \(3, 4\)"),
        ({"destination": [0, 1, 2]}, "but cost has 4 cells"),
        ({"destination": [1, 2, 3, 4]}, r"destination is 4 at \[3\]"),
        ({"destination": [0, 1, 2, 2.5]}, "destination is 2.5"),
        ({"destination": [0, 0, 2, 3]}, "brings 0.5 to cell 0, whose volume is 0.25"),
        ({"volume": [1, 2, 3, 4]}, "brings 3 to cell 0, whose volume is 1"),
        ({"destination": MIXED, "volume": []}, "takes 2 out of cell 0"),
        ({"destination": -MIXED}, "at least 0"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(gmot.ModelError, match=message):
        EulerFlow(**{"destination": DESTINATION, "cost": COST, "steps": 3} | change)
