"""The numbers that steer the climb. They change how long a solve takes, never what it proves.

Distances between potentials are in epsilons, so none depends on the problem's units. Where two
errors trade against each other, each gets half. benchmarks/steering.py varies each number.
"""

STRIDE = 3.0
"""The most that a potential moves in one step. A mass then changes 20-fold."""

STEPS = 10
"""Live sweeps between two looks at the slots that were left out, at first."""

JOURNEY = STEPS * STRIDE
"""A potential that must go farther than this is found sooner at a larger epsilon."""

RADIUS = JOURNEY / 2
"""How far live sweeps may move a potential. exp(RADIUS) * LIVE is less than a capacity."""

UNPRICED = 10.0
"""What a unit of excess is taken to cost beyond its price, which may be yet to rise."""

COOLING = 0.6
"""From one stage's epsilon to the next under gap=, where the last stage sets the bound."""

LENIENCE = 1.5
"""How much more error a full sweep may see than the live ones did."""

LIVE = 1e-7
"""Of the smallest capacity: an element with less mass is left out of live sweeps."""

NEAR = 0.5
"""Of its capacity: a slot with less mass and no price is left out of the steps."""

WIDEST_MARGIN = 0.02
"""Of each bound: the most by which a plan aims inside it."""

WINDOW = 40
"""The fewest sweeps in which a stall or a drift shows."""

PATIENCE = 300
"""The most sweeps that may pass with no gain confirmed."""

COLDEST = 1e-7
"""Of the cost scale. At a smaller epsilon single precision fails, and the LP takes over."""


def sweeps_worth_an_lp(rows: float) -> float:
    """About what an LP of so many rows costs. Climbing longer loses more than it can save."""
    return 3 * (WINDOW + rows)
