"""Block coordinate ascent, which is Sinkhorn's own method: one marginal is fitted after another.

A round (`rounds`, `star`) gives every block its exact update (`updates`) once. `ascent` repeats
rounds, and extrapolates from them by Anderson's method (`anderson`).
"""

from gmot._solver.steps.blocks.ascent import BlockAscent

__all__ = ["BlockAscent"]
