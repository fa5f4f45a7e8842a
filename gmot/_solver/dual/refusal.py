"""The error for a problem that has no plan, which names the constraints that conflict."""

import numpy as np

from gmot._basics import Array, Floats, InfeasibleError
from gmot._planner import Block
from gmot._solver.dual.function import Dual


def unreachable(dual: Dual, log_partition: Array) -> InfeasibleError:
    """The error for mass that is asked of anchor slots through which no tuple passes."""
    lower = dual.anchor.host.lower
    stuck = (dual.engine.to_host(log_partition) == -np.inf) & (lower > 0)
    return infeasible(dual, np.zeros(dual.plan.slots), stuck * 1.0, float(lower[stuck].sum()))


def infeasible(dual: Dual, weights: Floats, own: Floats, shortfall: float) -> InfeasibleError:
    """The error for a certificate with these `weights` on the slots, and `own` on the anchor's."""
    plan, model, certificate, sizes = dual.plan, dual.model, {}, {}
    rows = dual.lift.rows if dual.lift else {}
    blocks: list[tuple[Block, Floats]] = [(b, weights) for b in (rows | plan.blocks).values()]
    for block, vector in [*blocks, (plan.anchor, own)]:
        part = np.abs(vector[block.start : block.stop])
        if block.nodes and part.any():
            certificate[model.named(block.nodes)] = model.shaped(block.nodes, block.expand(vector))
            state = [int(states[part.argmax()]) for states in block.states()]
            name = f"{model.label(block.nodes)} (most at {state})"
            sizes[name] = np.inf if block.nodes in rows else part.max()  # its units are its own
    named = sorted(sizes, key=lambda name: -sizes[name])
    listed = ", ".join(named[:5]) + (f" and {len(named) - 5} more" if len(named) > 5 else "")
    missed = "of mass does not fit"
    if np.inf in sizes.values():
        missed = "is missed, over masses and linear values together"
    return InfeasibleError(
        f"No plan meets the constraints on {listed}: at least {shortfall:.3g} {missed}. "
        "Relax those constraints. If a cost forbids some combinations, allowing them may help too.",
        certificate=certificate,
        shortfall=shortfall,
    )
