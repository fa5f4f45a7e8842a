"""The plan, as a user sees it."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from gmot._memory import in_words
from gmot._model import Model
from gmot._plan import Plan
from gmot._problem import Problem
from gmot._reduction import Reduction, as_problem
from gmot._solve import require_number


class Schedule:
    """How a problem's messages will be passed. `schedule` makes these.

    Attributes:
        order: the nodes in the order in which they are summed out. A sweep goes through them once
            in this order and once back, and so updates every term.
        width: the most nodes that one step joins, less one; 1 on a tree.
        work: about how many entries one pass touches.
        memory: about how many bytes a solve needs, before it caches live elements.
        fused: whether the problem is a sparse chain, which a backend can run as one kernel.
        hub: the node of a chain whose states are independent given the prices, or None.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, names, steps = plan, plan._model.names, plan.steps
        nodes = [*(step.node for step in steps if step.node is not None), *plan.anchor.nodes]
        self.order: tuple[Hashable, ...] = tuple(names[node] for node in nodes)
        self.width: int = max(len({*step.scope, *step.message}) for step in steps) - 1
        self.work: float = sum(step.work for step in steps)
        self.memory: float = plan.trellis_memory if plan.fused else plan.steps_memory
        self.fused: bool = plan.fused
        self.hub: Hashable | None = None if plan.hub is None else names[plan.hub]

    def draw(self, *, ax: Any = None) -> Any:
        """Draw the tree of messages, and return the Matplotlib axes."""
        from gmot._drawing import draw_schedule

        return draw_schedule(self._plan, ax)

    def __repr__(self) -> str:
        order = [repr(name) for name in self.order]
        if len(order) > 9:
            order[4:-4] = [f"... {len(order) - 8} more ..."]
        kind = "a fused chain" if self.fused else "step by step"
        if self.fused and self._plan.hub is not None:
            kind += f" with the hub {self.hub!r}"
        return (
            f"Schedule: {kind}\n"
            f"  order   {', '.join(order)}\n"
            f"  width   {self.width}\n"
            f"  work    {2 * self.work:.3g} per sweep\n"
            f"  memory  {in_words(self.memory)}"
        )


def schedule(problem: Problem | Reduction[Any], *, memory_limit: float | None = None) -> Schedule:
    """Plan a problem without solving it or allocating its messages.

    Raises `TooLargeError` if it would not fit in `memory_limit` bytes, by default what is free.
    Pass `math.inf` to see the plan all the same.
    """
    require_number("memory_limit", memory_limit, lambda x: x > 0, "of bytes, above 0")
    with np.errstate(all="ignore"):
        plan = Plan(Model(as_problem(problem)), memory_limit)
    planned = Schedule(plan)
    plan.require_memory(planned.memory)
    return planned
