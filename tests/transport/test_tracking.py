import numpy as np
import ot
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from gmot_transport import EnsembleTracking
from path_tensors import least_cost, nearest, project, total

RNG = np.random.default_rng(0)
PRIOR, COARSE, FINE = (RNG.dirichlet(np.full(size, 3.0), 3) for size in (3, 2, 4))
COUNTS = [[None, [7, 3], [2, 8]], [[1, 2, 3, 4], None, [5, 0, 4, 1]]]
MODEL = {"observations": COUNTS, "prior": PRIOR, "emission": [COARSE, FINE]}


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("initial", [None, [6, 0, 4]])
def test_two_sensors_with_gaps_match_the_full_tensor(initial, form, backend):
    priors = [PRIOR, PRIOR[::-1]]
    law = np.einsum("ab,bc,bw,cx,ay,cz->abcwxyz", *priors, COARSE, COARSE, FINE, FINE)
    seen = [row for rows in COUNTS for row in rows if row]
    limits = [((axis,), row, "equal") for axis, row in enumerate(seen, 3)]
    plan = nearest(law, limits + [((0,), initial, "equal")] * bool(initial))
    problem = EnsembleTracking(
        COUNTS, prior=[*map(form, priors)], emission=[form(COARSE), FINE], initial=initial
    )
    result = gmot.solve(problem, tol=1e-10, backend=backend)
    assert_allclose(result.occupancy, [project(plan, t) for t in range(3)], atol=1e-7)
    assert_allclose(sp.coo_array(result.flow(1)).toarray(), project(plan, 1, 2), atol=1e-7)
    assert_allclose(result.assignment(2, sensor=1), project(plan, 2, 6), atol=1e-7)
    assert result.paths(5, seed=0).shape == (5, 3)
    with pytest.raises(gmot.ModelError, match="Sensor 0 has no counts at time 0"):
        result.assignment(0)


def test_one_individual_gives_the_forward_backward_smoother():
    symbols, belief = np.random.default_rng(1).integers(4, size=40), np.array([0.7, 0.3, 0])
    forward, backward = [belief * FINE[:, symbols[0]]], [np.ones(3)]
    for early, late in zip(symbols[1:], symbols[:0:-1], strict=True):
        forward.append(forward[-1] @ PRIOR * FINE[:, early])
        backward.insert(0, PRIOR @ (FINE[:, late] * backward[0]))
    problem = EnsembleTracking(np.eye(4)[symbols], prior=PRIOR, emission=FINE, initial_prior=belief)
    smoothed = np.multiply(forward, backward) / forward[-1].sum()
    assert_allclose(gmot.solve(problem, epsilon=1).occupancy, smoothed, atol=1e-8)


def test_points_without_entropy_match_highs():
    rng = np.random.default_rng(2)
    points, detectors, counts = rng.random((4, 2)), rng.random((2, 2)), [[3, 1], [0, 4]]
    seen = ot.dist(points, detectors)
    cost = total([((0, 1), ot.dist(points)), ((0, 2), seen), ((1, 3), seen)])
    best = least_cost(cost, [((2,), counts[0], "equal"), ((3,), counts[1], "equal")])
    for arguments in ((counts, points, detectors), ([counts], points, [detectors])):
        result = gmot.solve(EnsembleTracking.from_points(*arguments), gap=0)
        assert result.cost == pytest.approx(best)


@pytest.mark.parametrize(
    "model",
    [
        {"prior": PRIOR, "emission_cost": COARSE},
        {"cost": PRIOR, "emission": COARSE},
        {"cost": PRIOR, "emission_cost": COARSE, "initial_prior": []},
    ],
)
def test_any_probability_fixes_epsilon(model):
    with pytest.raises(gmot.ModelError, match="only at epsilon=1"):
        gmot.solve(EnsembleTracking(COUNTS[0], **model), epsilon=0.3)


@pytest.mark.parametrize(
    "change",
    [{"initial": [3, 3, 4]}, {"observations": [[1, 2]], "emission": COARSE, "initial_prior": []}],
    ids=["two sensors", "one time"],
)
def test_a_saved_result_gives_the_same_estimate(change, tmp_path):
    result = gmot.solve(EnsembleTracking(**MODEL | change), epsilon=1)
    gmot.save(result, tmp_path / "saved")
    loaded = gmot.load(tmp_path / "saved")
    assert_allclose(loaded.occupancy, result.occupancy)
    assert_allclose(gmot.solve(loaded.problem).occupancy, result.occupancy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": [1, 1, 1]}, r"initial has a total of 3, but observations\[0\]\[1\] has 10"),
        ({"initial": [], "initial_prior": []}, "not both"),
        ({"emission": None}, "either emission="),
        ({"emission": [COARSE]}, "lists 1 sensors, but observations lists 2"),
        ({"emission": [FINE, COARSE]}, r"observations\[0\]\[1\] has shape \(2,\)"),
        ({"emission": [COARSE, FINE.T]}, r"emission\[1\].*transpose it"),
        ({"emission": [COARSE, FINE[:2]]}, "there are 3 states"),
        ({"prior": [PRIOR] * 3}, "3 matrices, but observations covers the times 0 to 2"),
        ({"observations": [COUNTS[0], COUNTS[1][:2]]}, r"cover \[3, 2\] times"),
        ({"observations": [[None], [None]]}, "Every row of observations is None"),
        ({"observations": [[[0, 0]], [None]]}, "all zeros"),
        ({"observations": [[[]], [None]]}, "is empty. Give None"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(gmot.ModelError, match=message):
        EnsembleTracking(**MODEL | change)
