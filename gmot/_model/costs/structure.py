"""What the core needs to know of a cost, whatever its kind."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from gmot._basics import Bools, Floats, Ints

BLAS_DISCOUNT = 1 / 16  # a multiply-add in BLAS against an entry of a log-sum-exp


class AnyCost(Protocol):
    """What the public classes of all kinds have in common."""

    shape: tuple[int, ...]

    def dense(self) -> Floats: ...

    def at(self, *states: Ints) -> Floats: ...


C = TypeVar("C", bound=AnyCost, covariant=True)


class Structure(ABC, Generic[C]):
    """The internal methods of a cost, which `structure_of(cost)` fetches.

    They are kept apart from the costs' own classes because those are public. A cost's kernel is
    the operator with which a backend applies exp(-cost / epsilon) to a message.

    Attributes:
        matrix_free: whether the core must do without its matrix, which may not fit in memory.
        kernel_takes_potentials: whether its kernel can add a potential to each entry.
        kernel_gives_marginal: whether its kernel can report the mass on each entry.
    """

    matrix_free: ClassVar[bool] = False
    kernel_takes_potentials: ClassVar[bool] = False
    kernel_gives_marginal: ClassVar[bool] = True

    def __init__(self, cost: C) -> None:
        self.cost = cost

    @property
    def matrix_entries(self) -> int:
        """How many entries `values()` has, which is also how many the cost's marginal has."""
        return math.prod(self.cost.shape)

    @property
    def allowed_entries(self) -> int:
        """An upper bound on the number of finite entries, exact unless the cost is matrix-free."""
        return self.matrix_entries

    def values(self) -> Floats:
        """The entries along the cost's sparse pattern if it has one, or else in its shape."""
        return self.cost.dense()

    def allows(self, entries: Ints) -> Bools | bool:
        """False for those of these flat indices into `values()` that are stored as infinite."""
        return True

    def summands(self) -> Sequence[Floats]:
        """Arrays such that each finite entry of the cost is a sum of one entry from each."""
        return [self.values()]

    def lower_bound(self) -> float:
        """A number that no entry is below. It may be infinite if all entries are."""
        return float(sum(part.min(initial=np.inf) for part in self.summands()))

    def largest_reward(self) -> float:
        """How far below 0 the cost goes, at most."""
        return -float(sum(part.min(initial=0.0) for part in self.summands()))

    def width(self) -> float:
        """At least the length of the range that holds 0 and all finite entries."""
        widths = (
            part.max(initial=0.0, where=part < np.inf) - part.min(initial=0.0)
            for part in self.summands()
        )
        return float(sum(widths))

    @abstractmethod
    def centred(self) -> tuple[C, float, Floats]:
        """Return `cost - offset`, the offset and a sample of rises, as in `offset_and_rises`."""

    def compact_sum(self, other: AnyCost) -> C | None:
        """The sum with another cost, if this kind can hold it without a dense matrix."""
        return None

    @abstractmethod
    def is_symmetric(self) -> bool:
        """Whether this is a pair cost with cost[i, j] = cost[j, i], up to rounding error.

        It reads only what the cost stores. So it may miss the symmetry of a matrix-free cost whose
        parts are not symmetric themselves, such as a cloud against its mirror image.
        """

    @abstractmethod
    def kernel_work(self) -> float:
        """The work of applying the kernel to one vector, in entries of a log-sum-exp."""

    def kernel_memory(self) -> float:
        """The bytes that each step of a sweep keeps for the kernel."""
        return 0.0

    def kernel_scratch(self, batch: float) -> float:
        """The bytes that applying the kernel to `batch` vectors needs while it runs."""
        return 0.0

    @abstractmethod
    def arrays(self) -> Sequence[object]:
        """What the cost is differentiable in."""

    def transpose_gradients(self, gradients: list[Floats]) -> list[Floats]:
        """Turn the gradients in the arrays of `cost.T` into those in the arrays of `cost`."""
        return [gradient.T for gradient in gradients]
