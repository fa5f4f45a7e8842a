import numpy as np
import ot
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import gmot
from gmot_transport import Barycenter
from path_tensors import nearest, project, total
from tensors import Case


@pytest.fixture
def line():
    """Three histograms on seven points, as POT's columns, and their cost."""
    points = np.linspace(0, 1, 7)[:, None]
    return np.random.default_rng(0).dirichlet(np.ones(7), 3).T, ot.dist(points)


def test_differing_supports_match_the_full_tensor(backend):
    rng = np.random.default_rng(1)
    histograms = [5 * rng.dirichlet(np.ones(size)) for size in (3, 5, 2)]
    costs, weights = [rng.random((len(h), 4)) for h in histograms], np.array([1, 2, 5])
    cost = total([((k, 3), weights[k] / 8 * costs[k]) for k in range(3)])
    plan = nearest(np.exp(-cost / 0.1), [((k,), histograms[k], "equal") for k in range(3)])
    problem = Barycenter(histograms, costs, weights=weights)
    result = gmot.solve(problem, epsilon=0.1, tol=1e-10, backend=backend)
    assert_allclose(result.barycenter, project(plan, 3), atol=1e-8)
    assert_allclose(result.plan(1), project(plan, 1, 3), atol=1e-8)
    assert result.cost == pytest.approx((plan * cost).sum())


def test_the_exact_barycenter_costs_what_pots_does(line):
    columns, cost = line
    weights = np.array([0.2, 0.3, 0.5])

    def value(centre):
        return weights @ [ot.emd2(column.copy(), centre, cost) for column in columns.T]

    result = gmot.solve(Barycenter(columns.T, cost, weights=weights), gap=0)
    assert result.cost == pytest.approx(value(ot.lp.barycenter(columns, cost, weights)), rel=1e-6)
    assert result.cost == pytest.approx(value(result.barycenter), rel=1e-6)


def test_pots_regularisation_is_ours_plus_the_barycenters_entropy(line):
    columns, cost = line
    theirs = ot.barycenter(columns, cost, 0.06, stopThr=1e-13)
    problem = Barycenter(columns.T, cost).reduce()
    assert abs(gmot.solve(problem, epsilon=0.02).marginal("barycenter") - theirs).max() > 0.01
    problem.add_penalty("barycenter", gmot.KL(1, weight=2 * 0.02))
    ours = gmot.solve(problem, epsilon=0.02, tol=1e-10).marginal("barycenter")
    assert_allclose(ours, theirs, atol=1e-7)


def test_images_match_the_dense_cost(backend):
    images = np.random.default_rng(2).dirichlet(np.ones(15), 2).reshape(2, 3, 5)
    pixels = np.indices((3, 5)).reshape(2, -1).T / 4
    cost = total([((0, 2), 0.25 * ot.dist(pixels)), ((1, 2), 0.75 * ot.dist(pixels))])
    plan = nearest(np.exp(-cost / 0.05), [((k,), images[k].ravel(), "equal") for k in range(2)])
    problem = Barycenter.from_images(images, weights=[1, 3])
    result = gmot.solve(problem, epsilon=0.05, tol=1e-10, backend=backend)
    assert_allclose(result.barycenter, project(plan, 2).reshape(3, 5), atol=1e-9)


@pytest.mark.parametrize("origin", [0, 1e9])
def test_a_cloud_and_its_translate_meet_at_the_weighted_mean(origin):
    cloud, support = origin + np.array([0, 1, 3]), origin + np.arange(9)
    result = gmot.solve(Barycenter.from_points([cloud, cloud + 4], support, weights=[1, 3]), gap=0)
    assert_allclose(result.barycenter, np.isin(support, cloud + 3) / 3, atol=1e-9)
    assert result.cost == pytest.approx(9 / 4 + 3 / 4)


def test_the_city_block_barycenter_of_three_points_is_their_median():
    support = np.indices((4, 4)).reshape(2, -1).T
    problem = Barycenter.from_points([[[0, 3]], [[1, 0]], [[3, 2]]], support, metric="cityblock")
    assert support[gmot.solve(problem, gap=0).barycenter.argmax()].tolist() == [1, 2]


def test_a_histogram_of_no_weight_is_left_out(line):
    columns, cost = line
    costs = [cost, np.full((7, 7), np.inf), cost]
    result = gmot.solve(Barycenter(columns.T, costs, weights=[1, 0, 1]), epsilon=0.05)
    without = gmot.solve(Barycenter(columns.T[::2], cost), epsilon=0.05)
    assert_allclose(result.barycenter, without.barycenter, atol=1e-5)
    with pytest.raises(gmot.ModelError, match="histogram 1 has weight 0"):
        result.plan(1)


@pytest.mark.parametrize(
    "cost", [[[0, 1e30], [1e30, 0]], sp.coo_array(([0, 0], ([0, 1], [0, 1])))], ids=["1e30", "csr"]
)
def test_weights_keep_what_a_cost_forbids_and_allows(cost):
    assert_allclose(gmot.solve(Barycenter([[1, 3], [1, 3]], cost), epsilon=1).barycenter, [1, 3])
    with pytest.raises(gmot.InfeasibleError, match="histogram"):
        gmot.solve(Barycenter([[1, 3], [3, 1]], cost), epsilon=1)


def test_a_saved_result_keeps_its_grid_and_ignores_later_changes(tmp_path):
    images = np.random.default_rng(3).dirichlet(np.ones(6), 2).reshape(2, 2, 3)
    problem = Barycenter.from_images(images, weights=[2, 1])
    result = gmot.solve(problem, epsilon=0.1)
    images[:] = 0
    gmot.save(result, tmp_path / "saved")
    loaded = gmot.load(tmp_path / "saved")
    assert_allclose(loaded.barycenter, result.barycenter)
    assert_allclose(gmot.solve(loaded.problem, epsilon=0.1).plan(1), result.plan(1))
    assert repr(loaded.problem) == "Barycenter(histograms=2, support=(2, 3))"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda A, M: Barycenter(A, M), r"shape \(3,\).*pass A\.T"),
        (lambda A, M: Barycenter(A.T * [[1], [2], [1]], M), r"of 1, but histograms\[1\] has 2"),
        (lambda A, M: Barycenter(-A.T, M), r"histograms\[0\] is -0.* at \[0\]"),
        (lambda A, M: Barycenter(0 * A.T, M), "all zeros"),
        (lambda A, M: Barycenter([], M), "histograms is empty"),
        (lambda A, M: Barycenter(A.T, [M, M]), "3 histograms but 2 costs"),
        (lambda A, M: Barycenter(A.T, [M, M, M[:, :4]]), r"cost\[2\] leads to a support"),
        (lambda A, M: Barycenter(A.T, M * np.nan), "cost is NaN"),
        (lambda A, M: Barycenter(A.T, M, weights=[1, 1]), "each of the 3 histograms"),
        (lambda A, M: Barycenter(A.T, M, weights=[1, -1, 1]), r"weights is -1 at \[1\]"),
        (lambda A, M: Barycenter.from_images([A, A.T]), r"shape \(3, 7\).*need \(7, 3\)"),
        (lambda A, M: Barycenter.from_points([A], M), "3 coordinates.*support has 7"),
        (lambda A, M: Barycenter.from_points([A], A, metric="near"), "metric='near'"),
        (lambda A, M: Barycenter.from_points([[0, np.inf]], [0]), r"clouds\[0\] is inf"),
    ],
)
def test_bad_input_is_named(line, make, message):
    with pytest.raises(gmot.ModelError, match=message):
        make(*line)


def test_relaxed_histograms_are_kl_targets_with_any_totals(tmp_path):
    rng, weights = np.random.default_rng(0), np.array([0.25, 0.75])
    histograms, cost = rng.random((2, 4)) * [[1], [5]], rng.random((4, 3))
    histograms[0, 1] = 0
    case = Case([3, 4, 4], [((k + 1, 0), w * cost) for k, w in enumerate(weights)])
    case.terms = [((k + 1,), "KL", histograms[k], 0.4 * w) for k, w in enumerate(weights)]
    gmot.save(Barycenter(histograms, cost, weights=[1, 3], relax=0.4), tmp_path / "relaxed.gmot")
    result = gmot.solve(gmot.load(tmp_path / "relaxed.gmot"), epsilon=0.1, tol=1e-9)
    assert_allclose(result.barycenter, project(case.entropic(0.1), 0), atol=1e-7)


def test_relaxed_spikes_in_one_place_meet_at_their_geometric_mean():
    for problem in (
        Barycenter.from_images([[0, 1, 0], [0, 9, 0]], relax=0.01),
        Barycenter.from_points([[1], [1]], [0, 1, 2], histograms=[[1], [9]], relax=0.01),
    ):
        assert_allclose(gmot.solve(problem, gap=1e-6).barycenter, [0, 3, 0], atol=0.01)


@pytest.mark.parametrize("relax", [0, -1, np.inf, [1, 2]])
def test_relax_is_one_positive_number(relax):
    with pytest.raises(gmot.ModelError, match="relax is"):
        Barycenter([[1]], [[0]], relax=relax)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array, None])
def test_a_barycenter_of_many_warns_if_it_has_shrunk(form):
    x = np.linspace(0, 1, 30)
    bell = np.exp(-(((x - 0.5) / 0.2) ** 2))
    cost = form(np.subtract.outer(x, x) ** 2 + 1e-9) if form else gmot.PointCost(x, x)
    many = Barycenter([bell] * 20, cost)
    with pytest.warns(UserWarning, match=r"epsilon=0.002.*reg=0.04.*K=20.*gmot\.KL") as said:
        assert abs(gmot.solve(many, epsilon=2e-3).barycenter - bell).sum() > 0.5 * bell.sum()
    assert said[0].filename == __file__
    for problem, epsilon in ((many, 5e-5), (Barycenter([bell] * 2, cost), 2e-3)):
        assert abs(gmot.solve(problem, epsilon=epsilon).barycenter - bell).sum() < 0.1 * bell.sum()
