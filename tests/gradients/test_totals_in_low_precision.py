"""Totals that differ by the rounding of the caller's number type agree, and no others do."""

import numpy as np
import pytest

import gmot
from gmot_transport import Barycenter, EnsembleTracking, SchrodingerBridge, divergence
from transports import chain

TWELFTHS, SEVENTHS, COST = np.full(12, 1 / 12), np.full(7, 1 / 7), np.full((12, 7), 2.0)


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_the_more_precise_total_is_kept(library, dtype, tmp_path):
    coarse = library.array(TWELFTHS, dtype)
    for b in (SEVENTHS, library.array(SEVENTHS, dtype)):
        gmot.save(chain([COST], coarse, b), tmp_path / "problem.gmot")
        for options in ({"epsilon": 1}, {"gap": 0}):
            cost = gmot.solve(gmot.load(tmp_path / "problem.gmot"), **options).cost
            assert cost == pytest.approx(2, abs=1e-9 if b is SEVENTHS else 0.01)
    with pytest.raises(gmot.InfeasibleError, match="same total"):
        gmot.solve(chain([COST], coarse, 1.02 * SEVENTHS))


def test_bounds_of_either_side_give_way():
    for masses in (np.float16(TWELFTHS), np.float16(np.full(12, 0.08337))):  # below 1, and above
        for kind in ("at_most", "at_least"):
            problem = chain([COST], None, SEVENTHS)
            problem.add_constraint("x0", **{kind: masses})
            assert gmot.solve(problem).cost == pytest.approx(2)


def test_a_long_softmax_in_single_precision(torch):
    torch.xp.manual_seed(0)
    a, b = torch.xp.softmax(3 * torch.xp.randn(2**16, 2), 0)[:, 0], np.ones(1)
    assert abs(a.double().sum() - 1) > 1e-6
    assert gmot.solve(chain([np.ones((2**16, 1))], a, b), epsilon=1).cost == pytest.approx(1)
    with pytest.raises(gmot.InfeasibleError):
        gmot.solve(chain([np.ones((2**16, 1))], a, 1.001 * b))


def test_exact_types_get_no_allowance():
    for a in (np.float16(TWELFTHS).astype(float), np.float32(1.0001 * TWELFTHS)):
        with pytest.raises(gmot.InfeasibleError):
            gmot.solve(chain([COST], a, SEVENTHS))


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_the_problem_classes_agree_with_double_precision(library, dtype, tmp_path):
    rng = np.random.default_rng(0)
    (a, b), walk, x = rng.dirichlet(np.ones(6), 2), rng.dirichlet(np.ones(6), 6), rng.random(6)

    def problems(cast):
        yield Barycenter(cast([a, b]), walk), {"epsilon": 0.1}
        yield SchrodingerBridge(cast(a), cast(b), prior=cast(walk), steps=2), {}
        yield EnsembleTracking(cast([a, b]), prior=walk, emission=cast(walk), initial=cast(b)), {}

    def coarse(values):
        return library.array(values, dtype)

    for (problem, options), (exact, _) in zip(problems(coarse), problems(np.array), strict=True):
        gmot.save(gmot.solve(problem, **options), tmp_path / "result.gmot")
        wanted = gmot.solve(exact, **options).cost
        assert gmot.load(tmp_path / "result.gmot").cost == pytest.approx(wanted, rel=0.02)
    found = float(divergence(x, x + 1, coarse(a), coarse(b), epsilon=0.1))
    assert found == pytest.approx(divergence(x, x + 1, a, b, epsilon=0.1), rel=0.02)
    with pytest.raises(gmot.ModelError, match="has a total of"):
        Barycenter(coarse([a, 1.05 * b]), walk)
