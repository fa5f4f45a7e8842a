"""The contract between the solver and a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gmot._basics import Array, Floats, Ints
from gmot._planner.graph import Block
from gmot._planner.plan import Plan
from gmot._planner.queues import Room

Fit: TypeAlias = Callable[[Array], Array]
"""From the log partition on the anchor's slots to their masses."""

LiveSweep: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""A sweep over the live elements alone.

It takes the change of the watched potentials since the full sweep, over epsilon. It returns the
change of sum(anchor mass * log partition), and the marginals of the watched slots.
"""

FreeSweep: TypeAlias = Callable[[Array], tuple[Array, Callable[[Array], Array]]]
"""A `LiveSweep` in two halves, between which the anchor gets new masses.

It returns the change of log partition on each of the anchor's slots, and a function from their
masses to the marginals of the watched slots.
"""


@dataclass(frozen=True)
class Sweep:
    """What one pass to the anchor and back finds. Arrays stay on the engine's device.

    Attributes:
        log_partition: for each of the anchor's slots, the log of the sum over its tuples of
            exp((potentials - cost) / epsilon); -inf where there is no tuple.
        marginals: the mass on every other slot, once the anchor has its masses.
        costs: if asked for, a vector that sums to <C, M>. Unless the plan is `fusable`, it has one
            entry for each of `plan.costs`, in order.
        focus: optional. Given the slots to watch, in rising order, it makes a `LiveSweep`.
        free_focus: optional. The same for a `FreeSweep`. At most one of the two is called.
    """

    log_partition: Array
    marginals: Array
    costs: Array | None = None
    focus: Callable[[Ints], LiveSweep] | None = None
    free_focus: Callable[[Ints], FreeSweep] | None = None


class Load(NamedTuple):
    """What a sweep over `plan.queues` finds, once the anchor has its masses.

    Attributes:
        log_partition: sum(anchor mass * log partition).
        marginals: the mass on each of the trellis's shared slots.
        cost: <C, M>, without the reference measure.
        focus: given the shared slots to watch, in rising order and with all that have a potential
            among them, it makes a `LiveSweep`.
    """

    log_partition: float
    marginals: Floats
    cost: float
    focus: Callable[[Ints], LiveSweep]


class DeviceRepairer(ABC):
    """The passes that a solve repeats, for an engine whose `xp` is not NumPy.

    They are those of a `Repairer`, but every array and number, given or returned, is on the
    engine's device, and no pass waits for it. They only steer, so single precision will do.
    """

    @abstractmethod
    def sweep(
        self, potentials: Array, epsilon: float, *, cost: bool
    ) -> tuple[Array, Array, Array | None]:
        """The plan as it is, with nothing held back.

        Args:
            potentials: one for each of the trellis's shared slots.
            epsilon: the strength of the entropy, in units of cost.
            cost: whether the cost is wanted.

        Returns:
            The `log_partition`, `marginals` and `cost` of a `Load`. An unwanted cost may be None.
        """

    @abstractmethod
    def repair(self, potentials: Array, epsilon: float, room: Room) -> tuple[Array, Array]:
        """The plan once every excess is held back.

        Args:
            potentials: one for each of the trellis's shared slots.
            epsilon: the strength of the entropy, in units of cost.
            room: what each group of lanes may put on each of those slots.

        Returns:
            The flow on each shared slot, and the cost of the whole flow.
        """


class Repairer(ABC):
    """Passes over `plan.queues`, with the anchor's fixed masses. All arrays are on the host.

    `Queues` gives the weights of the arcs, and the rule by which flow is held back.
    """

    @abstractmethod
    def sweep(self, potentials: Floats, epsilon: float, *, exact: bool) -> Load:
        """The plan as it is, with nothing held back.

        Args:
            potentials: one for each of the trellis's shared slots, in units of cost.
            epsilon: the strength of the entropy, in units of cost.
            exact: whether the pass must work in double precision.

        Returns:
            Its log partition, its marginals on the shared slots, and its cost.
        """

    @abstractmethod
    def repair(
        self, potentials: Floats, epsilon: float, room: Room, *, exact: bool
    ) -> tuple[Floats, float]:
        """The plan once every excess is held back.

        Args:
            potentials: one for each of the trellis's shared slots, in units of cost.
            epsilon: the strength of the entropy, in units of cost.
            room: what each group of lanes may put on each of those slots.
            exact: whether the pass must work in double precision.

        Returns:
            The flow of all lanes on each arc, as (arcs,), and the cost of that flow.
        """

    @abstractmethod
    def flows(self, potentials: Floats, epsilon: float, room: Room, group: int) -> Floats:
        """The flow of the exact repair, lane by lane.

        Args:
            potentials: one for each of the trellis's shared slots, in units of cost.
            epsilon: the strength of the entropy, in units of cost.
            room: what each group of lanes may put on each of those slots.
            group: the number of the group of lanes that is wanted.

        Returns:
            An array of shape (the lanes of that group, arcs).
        """

    def on_device(self) -> DeviceRepairer | None:
        """The same passes on the engine's own arrays, if its `xp` is not NumPy.

        Without them, a solve on such an engine holds no flow back.
        """
        return None


class Engine(ABC):
    """One plan, ready to run. Potentials are a flat float64 vector with one entry per slot."""

    xp: ModuleType = np
    """The array namespace in which the solver works."""
    device: object = None

    def to_device(self, values: ArrayLike) -> Array:
        """Copy values to the engine's device, unless they are there already.

        Args:
            values: anything that `xp.asarray` takes.

        Returns:
            An array of `xp`.
        """
        return self.xp.asarray(values, device=self.device)

    def to_host(self, values: Array) -> np.ndarray:
        """Read an array back. This is the only call by which the solver waits for the device.

        Args:
            values: an array of `xp`.

        Returns:
            A NumPy array with the same values.
        """
        return np.asarray(values)

    @abstractmethod
    def sweep(
        self,
        potentials: Array,
        epsilon: float,
        fit: Fit | Array,
        *,
        costs: bool = False,
        live_above: float | None = None,
    ) -> Sweep:
        """Pass messages to the anchor, give it its masses, and find all marginals.

        Args:
            potentials: (plan.slots,), in units of cost.
            epsilon: the strength of the entropy, in units of cost.
            fit: the mass on each of the anchor's slots, or a function that finds those from the log
                partition. A `fusable` plan always gets masses. They are 0 wherever there is no
                tuple, or else the result is not used.
            costs: whether `Sweep.costs` is wanted.
            live_above: if given, the engine may offer a `focus` on the elements that have more mass
                than this.

        Returns:
            What the pass found, on the engine's device.
        """

    @abstractmethod
    def cheapest(self, potentials: Array, *, costs: bool = True) -> Array:
        """Find the least reduced cost, from which the solver proves its bounds.

        Args:
            potentials: (plan.slots,), in units of cost.
            costs: if false, every allowed tuple costs nothing.

        Returns:
            For each of the anchor's slots, the least of cost - potentials over its tuples. It is
            inf where there is no tuple.
        """

    @abstractmethod
    def draw(
        self, potentials: Floats, epsilon: float, starts: Ints, rng: np.random.Generator
    ) -> Ints:
        """Draw tuples in proportion to exp((potentials - cost) / epsilon).

        The arguments and the result are on the host.

        Args:
            potentials: (plan.slots,), in units of cost.
            epsilon: the strength of the entropy. At 0, each tuple is a cheapest one.
            starts: for each tuple that is wanted, the anchor's slot that it must have.
            rng: the source of randomness.

        Returns:
            The states, as (len(starts), nodes).
        """

    def repairer(self) -> Repairer | None:
        """Optional: the passes that hold flow back, or None if the engine has none.

        The solver asks for them only if there are `plan.queues` and `plan.anchor_mass`.
        """
        return None

    def in_turn(
        self,
    ) -> Callable[[Floats, float, Fit, Callable[[Block, Floats], Floats]], None] | None:
        """Optional, on NumPy arrays: a sweep that updates the blocks one after another.

        It takes `(potentials, epsilon, fit, update)`, and calls `update(block, marginal)` once for
        each block, in any fixed order. That returns a change of the block's potentials over
        epsilon, which all later marginals must include.
        """
        return None

    def heed(self, must_end: Callable[[], bool], end: Callable[[], None]) -> None:  # noqa: B027
        """Optional: let an engine that waits for other machines notice the end of a solve.

        A solve calls this before any pass. However it ends, it then asks for a few more passes, to
        make the result.

        Args:
            must_end: tells whether a limit or Ctrl-C has ended the solve.
            end: interrupts the solve.
        """

    def close(self) -> None:  # noqa: B027
        """Release threads, workers or device memory."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


class Backend(ABC):
    """Makes engines. Register a subclass that takes no arguments under `gmot.backends`."""

    supports_cliques: bool = False
    """Whether its engines take costs on three nodes or more.

    A subclass with its own `engine` must set it again.
    """

    @abstractmethod
    def engine(self, plan: Plan) -> Engine:
        """Get ready to run a plan. Call `plan.require_memory` before allocating.

        Args:
            plan: what to compute.

        Returns:
            A new engine, which the caller closes.

        Raises:
            TooLargeError: if the engine would need more than `plan.memory_limit`.
        """

    def check(self) -> None:  # noqa: B027
        """Raise `GmotError`, saying what to install, if this machine cannot run the backend."""

    def prepare(self, plan: Plan) -> None:  # noqa: B027
        """Do what is needed only once, such as compiling. No `time_limit` counts it.

        Args:
            plan: the plan that `engine` is about to get.
        """

    def for_queries(self) -> Backend:
        """The backend that answers a finished solution's queries."""
        return self
