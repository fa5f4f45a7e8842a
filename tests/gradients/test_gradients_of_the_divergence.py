"""The divergence's gradient, against differences of its value."""

import numpy as np
import pytest

import gmot
from gmot_transport import divergence
from slopes import unit

_RNG = np.random.default_rng(0)
X, Y, A, B = _RNG.random((5, 2)), _RNG.random((4, 2)), _RNG.random(5), _RNG.random(4)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_in_points_masses_their_total_and_epsilon(library, metric):
    def of(x, y, a, b, epsilon):
        return divergence(x, y, a, unit(b) * a.sum(), epsilon=epsilon, metric=metric, tol=1e-10)

    arrays, rng = [X, Y, A, B, np.array(0.2)], np.random.default_rng(1)
    value, found = library.value_and_grad(of, *arrays)
    assert float(value) == pytest.approx(of(*arrays))
    for number, gradient in enumerate(found):
        step = 1e-5 * rng.normal(size=arrays[number].shape)
        ends = [
            of(*arrays[:number], arrays[number] + s, *arrays[number + 1 :]) for s in (step, -step)
        ]
        assert (np.asarray(gradient) * step).sum() == pytest.approx(-np.diff(ends) / 2, abs=1e-10)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_it_vanishes_at_the_target(library, metric):
    def of(x, a):
        return divergence(x, X[::-1], a, A[::-1], epsilon=0.2, metric=metric, tol=1e-10)

    value, found = library.value_and_grad(of, X, A)
    assert [float(abs(array).max()) for array in (value, *found)] == pytest.approx(
        [0] * 3, abs=1e-8
    )


@pytest.mark.parametrize("metric", ["sqeuclidean", "cityblock"])
def test_a_point_without_mass_has_a_finite_and_true_slope(torch, metric):
    def of(a, b):
        return divergence(X, Y, unit(a), unit(b), epsilon=0.4, metric=metric, tol=1e-11)

    a, b = A * [1, 0, 1, 1, 1], B * [1, 1, 0, 1]
    _, (in_a, in_b) = torch.value_and_grad(of, a, b)
    slopes = [(of(a + 1e-7 * (a == 0), b) - of(a, b)), (of(a, b + 1e-7 * (b == 0)) - of(a, b))]
    assert [float(in_a[1]), float(in_b[2])] == pytest.approx(np.array(slopes) * 1e7, abs=1e-4)


def test_half_precision_loses_no_digits_to_the_cancelling_terms(library):
    x = np.array(library.array(X, "bfloat16").tolist())
    value, (found,) = library.value_and_grad(
        lambda points: divergence(points, x + 0.01, epsilon=10), x, dtype="bfloat16"
    )
    assert value.dtype == found.dtype and float(value) == pytest.approx(2e-4, rel=0.01)
    assert np.array(found.tolist()) == pytest.approx(np.full(X.shape, -0.02 / 5), rel=0.01)


def test_the_points_of_another_metric_get_no_gradient_in_silence(library):
    def of(x):
        return divergence(x, Y, epsilon=0.2, metric="cityblock")

    assert of(library.array(X, "float32")).dtype == library.array(0, "float32").dtype
    with pytest.raises(gmot.ModelError, match="metric='cityblock', x wants a gradient"):
        library.value_and_grad(of, X)
