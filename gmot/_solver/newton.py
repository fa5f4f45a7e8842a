"""Newton's method, for a few slots whose dual is a long, flat valley.

Bounds that are nearly tight together make one, and so do stiff penalties: their prices can all move
a long way while hardly any mass does. Steps that know only the gradient need thousands of sweeps.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gmot._basics import Floats
from gmot._solver.dual import Oracle, Point
from gmot._solver.promise import LIGHTEST

FEW = 200  # slots: their Hessian, or their LP, takes about as long as the sweeps that wait for it


def newton_step(
    oracle: Oracle, point: Point, epsilon: float, rounding: float, may_sweep: Callable[[], bool]
) -> Floats | None:
    """Potentials with a higher dual, or None. `point` is on the host.

    A sweep for each slot finds the Hessian H, to the root of a sweep's relative `rounding`. The
    step d then maximises g d - d H d / 2 within a box, which keeps each price on its side of a
    corner. The box doubles for as long as the dual rises.
    """
    from scipy.optimize import lsq_linear  # slow to import

    terms, here, marginals = point.terms, point.potentials, point.marginals
    # A slack bound takes part as well, since the step may run into it.
    below = terms.no_lower | (terms.upper - marginals < marginals - terms.lower)
    room = np.where(below, terms.upper, terms.lower) - marginals
    slack = (here == 0) & (point.gradient == 0) & np.isfinite(room) & ~terms.penalised
    gradient = np.where(slack, room, point.gradient)
    low, high = terms.piece(here, np.where(slack, -room, gradient), marginals)
    sizes = point.size_of(marginals) + abs(point.gradient) + LIGHTEST * point.mass
    free = np.flatnonzero((low < high) & ~(slack & (abs(room) > sizes)))

    hessian, nudge = np.empty((len(free), len(free))), rounding**0.5
    for row, slot in enumerate(free):
        if not may_sweep():
            return None
        there = here.copy()
        there[slot] += nudge * epsilon
        hessian[row] = (oracle(there).marginals - marginals)[free] / nudge
    if not (len(free) and np.isfinite(hessian).all()):
        return None
    least = marginals + LIGHTEST * point.mass
    yields = epsilon * terms.yielding(here, point.target, least, epsilon)[free]
    hessian, roots = hessian + np.diag(yields), np.sqrt(sizes[free] + yields)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(roots, roots))
    lengths = np.sqrt(np.maximum(values, nudge))
    factor = lengths[:, None] * vectors.T * roots  # H is its square, so this is least squares
    wanted = vectors.T @ (gradient[free] / roots) / lengths

    def trial(radius: float) -> tuple[Point, bool]:
        """The point that the step within this box reaches, and whether the box held it back."""
        box = (np.clip((end - here)[free] / epsilon, -radius, radius) for end in (low, high))
        step = np.zeros_like(here)
        # By default it stops early, often at a step that loses.
        to_the_end = {"tol": 1e-300, "max_iter": 10 * len(free)}
        step[free] = lsq_linear(factor, wanted, tuple(box), "bvls", **to_the_end).x
        there = np.clip(here + epsilon * step, low, high)
        there[abs(there) < rounding * epsilon] = 0.0
        return oracle(there), abs(step).max() > radius / 2

    def gain(reached: Point) -> float:
        """The gradients still resolve what the values cannot."""
        if not abs(reached.value - point.value) <= point.noise(epsilon):
            return float(reached.value - point.value)
        return float((point.gradient + reached.gradient) @ (reached.potentials - here) / 2)

    best, radius = point, 1.0
    while radius > nudge and may_sweep():
        reached, held_back = trial(radius)
        if gain(best) < gain(reached) < np.inf:
            best = reached
            if radius < 1 or not held_back:
                break
            radius *= 2
        elif best is point:
            radius /= 4
        else:
            break
    return None if best is point else best.potentials
