"""Gradients through the transport classes."""

import numpy as np
import pytest
import scipy.sparse as sp

import gmot
from gmot_transport import Barycenter, EnsembleTracking, EulerFlow, SchrodingerBridge
from slopes import check_slopes, unit

RNG = np.random.default_rng(2)
H, COST = RNG.uniform(0.2, 1, (3, 4)), RNG.random((4, 4))
X, Y = RNG.normal(size=(4, 2)), RNG.normal(size=(3, 2))
BANNED = np.where(np.eye(4, k=1), np.inf, COST)


def rows(matrix):
    return matrix / matrix.sum(1)[:, None]


def test_barycenter_with_equal_weights_and_a_forbidden_move(library):
    def declare(histograms, cost, weights):
        return Barycenter(rows(histograms), cost, weights=weights)

    check_slopes(library, declare, [H, BANNED, [1, 1, 1]], epsilon=0.05)


@pytest.mark.parametrize("cost", [sp.csr_array(np.triu(COST)), gmot.GridCost([COST[:2, :2]] * 2)])
def test_barycenter_weights_as_a_list_of_scalars(library, cost):
    def declare(share):
        return Barycenter(rows(H), cost, weights=[share, 1 - share, 0])

    check_slopes(library, declare, [0.3], epsilon=0.05)


def test_barycenter_of_images(library):
    def declare(first, second):
        return Barycenter.from_images([unit(first), unit(second)])

    check_slopes(library, declare, [H, H[::-1] * (H > 0.4)], epsilon=0.05)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_barycenter_of_points(library, metric):
    def declare(first, support, weights):
        return Barycenter.from_points([first, X + 1], support, weights=weights, metric=metric)

    check_slopes(library, declare, [X, Y, [1, 2]], epsilon=0.2)


def test_a_metric_without_a_gradient_is_refused_only_if_one_is_wanted(library):
    def loss(support):
        return gmot.loss(Barycenter.from_points([X], support, metric="cityblock"), epsilon=0.2)

    assert float(loss(library.array(Y))) == pytest.approx(loss(Y))
    with pytest.raises(gmot.ModelError, match="metric='cityblock', support wants a gradient"):
        library.value_and_grad(loss, Y)


@pytest.mark.parametrize("capacity", [0.27, np.full(4, 0.27), [[0.27] * 4, [0.3, 0.2, 1, 1]]])
def test_bridge(torch, capacity):
    def declare(initial, final, prior, capacity, moves):
        limits = {"capacity": capacity, "flow_capacity": moves}
        return SchrodingerBridge(unit(initial), unit(final), prior=rows(prior), steps=3, **limits)

    found = check_slopes(torch, declare, [H[0], H[1], COST * (BANNED < 9), capacity, 0.16])
    assert found[3].min() < 0


def test_bridge_of_points_and_of_a_cost_per_step(library):
    ends = unit(H[0]), unit(H[1])
    check_slopes(
        library, lambda x: SchrodingerBridge.from_points(*ends, x, steps=3), [X], epsilon=0.5
    )
    check_slopes(library, lambda c: SchrodingerBridge(*ends, cost=c), [[COST, BANNED]], epsilon=0.5)


def test_tracking(library):
    def declare(counts, prior, emission, belief):
        observations = [unit(counts[0]), None, unit(counts[1])]
        model = {"prior": rows(prior), "emission": rows(emission), "initial_prior": belief}
        return EnsembleTracking(observations, **model)

    check_slopes(library, declare, [H[:2, :3], COST, H.T, [1, 2, 0, 3]])


def test_tracking_of_points(torch):
    def declare(points, detectors, initial):
        return EnsembleTracking.from_points(
            rows(H[:, :3]), points, detectors, initial=unit(initial)
        )

    check_slopes(torch, declare, [X, Y, H[0]], epsilon=0.5)


def test_euler_flow(library):
    def reversal(points, half):
        return EulerFlow.from_points(
            [3, 2, 1, 0], points, steps=3, volume=half[np.array([0, 1, 1, 0])]
        )

    check_slopes(library, reversal, [X, [0.2, 0.3]], epsilon=0.5)
    check_slopes(library, lambda m, c: EulerFlow(m + m.T, c, steps=3), [COST, COST], epsilon=0.5)


def test_a_class_that_was_given_tensors_solves_and_saves(library, tmp_path):
    result = gmot.solve(Barycenter(library.array(rows(H)), library.array(COST)), epsilon=0.1)
    gmot.save(result, tmp_path / "mean.gmot")
    plain = gmot.solve(Barycenter(rows(H), COST), epsilon=0.1)
    assert gmot.load(tmp_path / "mean.gmot").barycenter == pytest.approx(plain.barycenter)
