"""What gmot raises and warns."""

from collections.abc import Hashable, Mapping
from typing import Any


class GmotError(Exception):
    """The base of every error that gmot raises on purpose."""


class ModelError(GmotError, ValueError):
    """A problem, an option or a file is malformed. The message names it, and says what to do.

    It is also a `ValueError`.
    """


class InfeasibleError(GmotError):
    """No plan meets the constraints, and that is proven. The last two arguments are attributes.

    Args:
        message: which constraints conflict, in words.
        certificate: the proof. It maps the nodes of each marginal that takes part to weights of
            that marginal's shape, from -1 to 1: negative on upper bounds, and positive on lower
            ones. It is empty if the conflict is plain from the declaration.
        shortfall: every plan misses its constraints by at least this, in units of mass.

    Example:
        Three units do not fit into two places that hold one each.

        >>> import gmot
        >>> problem = gmot.Problem()
        >>> problem.add_node("source", 1)
        >>> problem.add_node("place", 2)
        >>> problem.add_constraint("source", equal=3)
        >>> problem.add_constraint("place", at_most=1)
        >>> try:
        ...     gmot.solve(problem)
        ... except gmot.InfeasibleError as error:
        ...     print(round(error.shortfall, 6))
        1.0
    """

    def __init__(
        self,
        message: str,
        *,
        certificate: Mapping[tuple[Hashable, ...], Any] | None = None,
        shortfall: float = 0.0,
    ) -> None:
        super().__init__(message)
        self.certificate = dict(certificate or {})
        self.shortfall = shortfall


class TooLargeError(GmotError):
    """The work would pass a limit on memory or size.

    Wherever the size can be foreseen, this is raised before the memory is allocated.
    """


class ConvergenceWarning(UserWarning):
    """A solve stopped before it met its goal. Its result has a `status` that says why."""
