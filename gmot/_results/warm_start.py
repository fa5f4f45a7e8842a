"""A start for a problem whose nodes or states differ from those of an earlier solve."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from gmot._basics import Matrix
from gmot._results.figures import Figures
from gmot._results.solution import Solution, outcome_of

ByNames: TypeAlias = Mapping[tuple[Hashable, ...], Matrix]


@dataclass(frozen=True)
class WarmStart:
    """What a problem class can offer as `init=` where an earlier result would not fit.

    Args:
        earlier: the solution whose potentials are carried over.
        carry: a function of the new problem, as it is given to `solve`, and of a solution like
            `earlier`, whose `potential` it reads. It returns the potentials of each marginal or
            linear term that it knows, keyed by a tuple of names. All others start at 0. A pair's
            may be sparse if its terms are. It raises `ModelError` for a problem it cannot serve.
    """

    earlier: Solution
    carry: Callable[[Any, Solution], ByNames]


class Carried(NamedTuple):
    """A `WarmStart` once it has met its problem. `scale` is that of the earlier problem's costs."""

    figures: Figures
    scale: float
    potentials: ByNames
    proof: ByNames

    @classmethod
    def of(cls, start: WarmStart, problem: object) -> Carried:
        earlier = outcome_of(start.earlier)
        proving = Solution(replace(earlier, potentials=earlier.proof))
        potentials, proof = (start.carry(problem, each) for each in (start.earlier, proving))
        return cls(earlier.figures, earlier.model.scale, potentials, proof)
