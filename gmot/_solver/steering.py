"""The numbers that steer the annealing. They change how long a solve takes, never what it proves.

Distances between potentials are in multiples of epsilon, so none depends on the problem's units.
benchmarks/steering.py varies each number.
"""

STRIDE = 3.0
"""The most that a potential moves in one step, at first. A mass then changes 20-fold."""

STEPS = 10
"""How many live sweeps are made, at first, before the slots that they leave out are checked."""

JOURNEY = STEPS * STRIDE
"""A potential that must move farther than this is found sooner at a larger epsilon."""

RADIUS = JOURNEY / 2
"""The trust region of live sweeps. An element that they leave out stays below any capacity."""

UNPRICED = 10.0
"""What a unit of excess mass is taken to cost on top of its price, which may have yet to rise."""

COOLING = 0.6
"""The usual factor from one stage's epsilon to the next under gap=. Easy stages cool faster."""

LENIENCE = 1.5
"""The factor by which a full sweep may find more error than the steps aimed for."""

LIVE = 1e-7
"""Live sweeps leave out an element whose mass is below this share of the smallest capacity."""

NEAR = 0.75
"""Live steps leave out a slot that has no price and is filled to less than this share."""

EASY = 8
"""After a hot stage that took no more sweeps than this, the next epsilon is skipped."""

WIDEST_MARGIN = 0.02
"""The largest share by which a bound is tightened, so that an inexact plan meets the real one."""

WINDOW = 40
"""The fewest sweeps over which a stall, or a drift of the potentials, can be told from noise."""

PATIENCE = 300
"""The most sweeps that may pass with no sign of progress."""

MEMORY = 20
"""How many past steps L-BFGS and Anderson's acceleration remember."""

FEW_SLOTS = 200
"""Up to this many slots, a dense Hessian or an LP costs no more than a slow stage does."""

OVERRUN = 4.0
"""An attempt of an exact method may do this many times the work that annealing has done."""

ROUGH_GAP = 1e-2
"""The gap at which a recovered plan is good enough for an exact method to start from."""
