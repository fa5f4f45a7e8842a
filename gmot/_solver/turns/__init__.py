"""Sinkhorn's own way to climb the dual: exact updates, one marginal after another.

A `Round` updates every term once. `Turns` repeats rounds, and extrapolates from them.
"""

from gmot._solver.turns.climb import Turns

__all__ = ["Turns"]
