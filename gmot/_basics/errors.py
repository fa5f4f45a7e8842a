"""What gmot raises and warns."""

from collections.abc import Hashable, Mapping
from typing import Any


class GmotError(Exception):
    """The base of every error that gmot raises on purpose."""


class ModelError(GmotError, ValueError):
    """A problem, an option or a file is malformed."""


class InfeasibleError(GmotError):
    """No plan meets the constraints, and that is proven.

    `certificate` maps the nodes of each marginal in the proof to weights of that marginal's
    shape, at most 1 in size: negative on upper bounds, positive on lower ones. Every plan misses
    its constraints by at least `shortfall`, in units of mass. A conflict that is plain from the
    declaration has an empty certificate.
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
    """The work would pass a memory or size limit. Where that can be foreseen, it has not begun."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it met its goal."""
