"""Gradients of gmot.loss against finite differences of gmot.solve."""

import numpy as np
import pytest

import gmot


def gradients(library, declare, arrays, **options):
    options = {"tol": 1e-10} | options
    value, found = library.value_and_grad(lambda *a: gmot.loss(declare(*a), **options), *arrays)
    assert float(value) == pytest.approx(gmot.solve(declare(*arrays), **options).objective)
    return [np.asarray(gradient) for gradient in found]


def check_slopes(library, declare, arrays, *, within=2e-5, **options):
    """Move each array by itself, every entry in proportion to its size. Return the gradients."""
    arrays, rng = [np.array(values, float) for values in arrays], np.random.default_rng(0)
    found = gradients(library, declare, arrays, **options)
    for number, (values, gradient) in enumerate(zip(arrays, found, strict=True)):
        assert gradient.shape == values.shape and np.isfinite(gradient).all()
        step = rng.normal(size=values.shape) * np.where(abs(values) < 1e30, values, 0)
        ends = []
        for size in (1e-4, -1e-4):
            moved = [*arrays[:number], values + size * step, *arrays[number + 1 :]]
            ends.append(gmot.solve(declare(*moved), **{"tol": 1e-11} | options).objective)
        slope = (ends[0] - ends[1]) / 2e-4
        assert (gradient * step).sum() == pytest.approx(slope, abs=within), f"array {number}"
    return found


def unit(masses):
    """Equalities can only move together, so they are differentiated through this."""
    return masses / masses.sum()
