"""The plan, as a user sees it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gmot._api.option_checks import require_number
from gmot._basics import draw_graph, in_words
from gmot._model import Model, Problem, declaration_of
from gmot._planner import Plan, PlannedModel, plan_model, why_not_fused
from gmot._results import Reduction, as_problem
from gmot._solver import Options, choose_route, why_not_network_simplex

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Schedule:
    """How a problem's messages will be passed. `schedule` makes these.

    Printing it also shows the route: the methods that a solve at the default gap tries in turn,
    until one converges.

    Attributes:
        order: the nodes in the order in which they are summed out. A sweep goes through them once
            in this order and once back, and so updates every term.
        width: the most nodes that one step joins, less one; 1 on a tree.
        work: about how many entries one pass touches.
        memory: about how many bytes a solve needs, before it caches live elements.
        fused: whether the problem is a sparse chain, which a backend can run as one kernel.
            If it is not, printing the schedule says why.
        hub: the node of a chain whose states are independent given the prices, or None.
    """

    def __init__(self, planned: PlannedModel) -> None:
        plan, model = planned.plan, planned.model
        names, steps = model.names, plan.steps
        self._route = [phase.name for phase in choose_route(planned, Options())]
        self._plan, self._names = plan, names
        self._why = "".join(f"\n  {line}" for line in _missed_paths(plan, model))
        nodes = [*(step.node for step in steps if step.node is not None), *plan.anchor.nodes]
        self.order: tuple[Hashable, ...] = tuple(names[node] for node in nodes)
        self.width: int = max(len({*step.scope, *step.message}) for step in steps) - 1
        self.work: float = sum(step.work for step in steps)
        self.memory: float = plan.trellis_memory if plan.fused else plan.steps_memory
        self.fused: bool = plan.fused
        self.hub: Hashable | None = None if plan.hub is None else names[plan.hub]

    def draw(self, *, ax: Axes | None = None) -> Axes:
        """Draw the tree of messages. Each disc is a step, named by the nodes that it joins.

        Args:
            ax: the Matplotlib axes to draw on, by default those of a new figure.

        Returns:
            Those axes.

        Raises:
            GmotError: if Matplotlib or NetworkX is not installed.
        """
        steps = self._plan.steps
        joined = [dict.fromkeys([*step.scope, *step.message]) for step in steps]
        labels = [", ".join(str(self._names[node]) for node in nodes) for nodes in joined]
        edges = [(child, number) for number, step in enumerate(steps) for child in step.children]
        return draw_graph(labels, edges, {(len(steps) - 1,)}, ax, directed=True)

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
            f"  memory  {in_words(self.memory)}\n"
            f"  route   {', then '.join(self._route)}{self._why}"
        )


def _missed_paths(plan: Plan, model: Model) -> Iterator[str]:
    """A line for each faster way that the problem does not take."""
    if not plan.fused:
        yield f"unfused {why_not_fused(model)}"
    elif plan.anchor_mass is None:
        start = model.label(plan.anchor.nodes)
        yield f"slower  each sweep passes twice, since no equality fixes {start}"
    if why := why_not_network_simplex(model, plan.memory_limit):
        yield f"slower  gap= cannot use the network simplex: {why}"


def schedule(problem: Problem | Reduction[Any], *, memory_limit: float | None = None) -> Schedule:
    """Plan a problem without solving it or allocating its messages.

    Args:
        problem: a `Problem`, or an instance of a problem class.
        memory_limit: the bytes that a solve may use, by default what is free. Pass `math.inf` to
            see the plan of a problem that would not fit.

    Returns:
        The order of the messages, with their work and memory. Printing it also shows the methods
        that a solve would try, and any faster path that the problem misses.

    Raises:
        ModelError: if the problem or `memory_limit` is malformed.
        TooLargeError: if a solve would not fit in `memory_limit`.

    Example:
        A cycle has width 2, so one of its steps joins three nodes.

        >>> import gmot
        >>> problem = gmot.Problem()
        >>> for name in "wxyz":
        ...     problem.add_node(name, 2)
        >>> for pair in ["wx", "xy", "yz", "zw"]:
        ...     problem.add_cost(tuple(pair), [[0, 1], [1, 0]])
        >>> gmot.schedule(problem).width
        2
    """
    require_number("memory_limit", memory_limit, lambda x: x > 0, "of bytes, above 0")
    with np.errstate(all="ignore"):
        model = Model(declaration_of(as_problem(problem)))
        planned = plan_model(model, memory_limit)
        found = Schedule(planned)
    planned.plan.require_memory(found.memory)
    return found
