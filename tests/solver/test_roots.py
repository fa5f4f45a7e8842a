"""The search for the target of a term that has no closed form, against closed forms."""

import numpy as np
import pytest

from gmot._solver.dual.roots import nearest_root
from gmot._solver.precision import HUGE, TINY, UNIT

RNG = np.random.default_rng(0)


def search(slope, price, start, least=TINY, most=HUGE, stepped=False):
    calls, limits = [], (np.full(len(price), least), np.full(len(price), most))

    noise = 16 * UNIT * abs(price)

    def rising(mass):
        assert ((mass >= least) & (mass <= most)).all()
        calls.append(1)
        return slope(mass) - price

    with np.errstate(all="ignore"):
        root, _ = nearest_root(np, rising, start, limits, noise, signed=least < 0, stepped=stepped)
    return root, len(calls)


def test_a_smooth_slope_takes_few_calls():
    price, start = RNG.uniform(0.5, 4000, 500), RNG.uniform(0, 0.98, 500) ** 9
    root, calls = search(lambda m: 1 / (1 - m) ** 2, price, start, most=0.98)
    np.testing.assert_allclose(root, np.clip(1 - price**-0.5, TINY, 0.98), rtol=1e-13)
    assert calls <= 30


def test_roots_of_any_size_and_sign():
    wanted = RNG.choice([-1, 1], 300) * 10 ** RNG.uniform(-40, 40, 300)
    root, _ = search(lambda m: m**3, wanted**3, RNG.normal(size=300), least=-HUGE)
    np.testing.assert_allclose(root, wanted, rtol=1e-14)


@pytest.mark.parametrize(("stepped", "most_calls"), [(True, 66), (False, 130)])
def test_a_jump_is_found_to_the_last_digits(stepped, most_calls):
    kink, price = 10 ** RNG.uniform(-9, 9, 300), RNG.uniform(-0.9, 0.9, 300)
    root, calls = search(lambda m: np.sign(m - kink), price, np.ones(300), stepped=stepped)
    np.testing.assert_allclose(root, kink, rtol=1e-15)
    assert calls <= most_calls


@pytest.mark.parametrize(("start", "nearest"), [(0.1, 2.0), (50.0, 5.0)])
def test_of_a_level_stretch_the_near_end_is_found(start, nearest):
    def slope(mass):
        return np.minimum(mass, 2) + np.maximum(mass - 5, 0)

    root, _ = search(slope, np.array([2.0]), np.array([start]))
    assert root == pytest.approx(nearest, rel=1e-13)
