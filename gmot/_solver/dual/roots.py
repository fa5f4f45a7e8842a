"""Finding where a rising function of each slot's mass reaches zero, for all slots at once.

This is Brent's idea: take the secant through the last two points while it converges, and otherwise
halve the bracket. The bracket may span hundreds of orders of magnitude, so it is halved in log
mass. A smooth function needs about a dozen calls, and a staircase some sixty.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType

import numpy as np

from gmot._basics import Array, sign
from gmot._solver.precision import TINY, UNIT

_FIRST_STEP = 1 / 64  # of the start, for the first secant
_MOST_ROUNDS = 200  # bisection alone needs 64, and the secant is dropped where it gains less


def nearest_root(
    xp: ModuleType,
    rising: Callable[[Array], Array],
    start: Array,
    limits: tuple[Array, Array],
    noise: Array,
    *,
    signed: bool,
    stepped: bool = False,
) -> tuple[Array, Array]:
    """The zero of `rising` that is nearest to `start`, or the limit if there is none before it.

    Args:
        xp: the arrays' library.
        rising: a function that never falls, entry by entry. It may jump, and may be flat.
        start: masses within the limits.
        limits: the least and the most mass, which are finite.
        noise: the rounding error of the function's values.
        signed: whether some masses may be negative.
        stepped: whether the function is known to be a staircase, on which secants are no use.

    Returns:
        The roots, and where the start is one already.
    """
    at_start = rising(start)
    side = sign(xp, at_start)
    # The function has the start's sign at `inner`, and no longer has it at `outer`.
    inner, outer = start, xp.where(side > 0, *limits)
    done = (side == 0) | (rising(outer) * side > 0)
    # Aiming just short of zero finds the near end of a stretch on which the function is zero.
    aim = noise / 2
    last, miss = start, abs(at_start) - aim
    guess = start - side * _FIRST_STEP * abs(start)
    step = step_before = xp.full_like(start, np.inf)
    for _ in range(_MOST_ROUNDS):
        if xp.all(done):
            break
        mass = _middle(xp, inner, outer, signed)
        if not stepped:
            inside = ((inner - guess) * side > 0) & ((guess - outer) * side > 0)
            converges = inside & (abs(guess - last) < step_before / 2)
            mass = xp.where(converges, guess, mass)
        height = rising(mass) * side
        is_short = height > 0
        is_root = is_short & (height <= noise)
        inner = xp.where(is_short, mass, inner)
        outer = xp.where(done | (is_short & ~is_root), outer, mass)
        done = done | is_root | (abs(outer - inner) <= 4 * UNIT * abs(outer) + 2 * TINY)
        if stepped:
            continue

        moved, earlier_miss, miss = mass - last, miss, height - aim
        step_before, step = xp.where(converges, step, np.inf), abs(moved)
        # Overshooting by a last digit closes the bracket from the other side.
        move = moved * miss / (earlier_miss - miss)
        last, guess = mass, mass + move - side * sign(xp, miss) * 2 * UNIT * abs(mass)
    return outer, side == 0


def _middle(xp: ModuleType, inner: Array, outer: Array, signed: bool) -> Array:
    """The geometric mean. Between ends of either sign, it is just before 0 and then just past."""
    middle = xp.sqrt(abs(inner)) * xp.sqrt(abs(outer))
    if signed:
        across = sign(xp, inner) != sign(xp, outer)
        tiny = TINY * sign(xp, xp.where(abs(inner) <= TINY, outer, inner))
        middle = xp.where(across, tiny, middle * sign(xp, outer))
    # Near the root the mean's own rounding could put it on an end.
    return xp.where(abs(outer - inner) < abs(outer) / 2, inner + (outer - inner) / 2, middle)
