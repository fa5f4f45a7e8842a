"""Telling the user how a solve is going."""

import sys
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """The state of a solve, which `callback=` gets after each full sweep that the solver judges.

    Attributes:
        sweeps: the number of sweeps so far.
        seconds: the time since the solve began.
        epsilon: the present strength of the entropy, in units of cost.
        cost: <C, M> of the present plan, which need not be feasible.
        lower_bound: the best proven bound on the optimum so far, or -inf if there is none.
        violation: by how much that plan misses its constraints, as a share of the total mass.

    Example:
        >>> import gmot
        >>> problem = gmot.Problem()
        >>> for name, masses in {"x": [3, 1], "y": [2, 2]}.items():
        ...     problem.add_node(name, 2)
        ...     problem.add_constraint(name, equal=masses)
        >>> problem.add_cost(("x", "y"), [[0, 1], [1, 0]])
        >>> history = []
        >>> solution = gmot.solve(problem, epsilon=0.1, callback=history.append)
        >>> round(history[-1].cost, 3)
        1.0
    """

    sweeps: int
    seconds: float
    epsilon: float
    cost: float
    lower_bound: float
    violation: float


class Reporter:
    def __init__(self, callback: Callable[[Progress], object] | None, bar: bool | None) -> None:
        self._callback = callback
        self._bar = None
        if bar or (bar is None and sys.stderr is not None and sys.stderr.isatty()):
            from tqdm import tqdm

            self._bar = tqdm(desc="gmot", unit=" sweeps", leave=False, delay=0 if bar else 1)

    def __call__(self, progress: Progress) -> None:
        if self._bar is not None:
            text = f"epsilon {progress.epsilon:.2g}, violation {progress.violation:.1e}"
            if progress.cost and progress.lower_bound > -float("inf"):
                text += f", gap {abs(1 - progress.lower_bound / progress.cost):.1e}"
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(progress.sweeps - self._bar.n)
        if self._callback is not None:
            self._callback(progress)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
