"""What a user has declared, as a plain record, and finding nodes by name."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from gmot._basics import ModelError
from gmot._model.costs import Cost
from gmot._model.terms import Term

Key: TypeAlias = tuple[int, ...]
"""One node's number, or two in rising order."""


@dataclass
class Declaration:
    """Checked nodes, costs and terms, in the order added and with their nodes as named."""

    index: dict[Hashable, int] = field(default_factory=dict)
    sizes: list[int] = field(default_factory=list)
    costs: list[tuple[tuple[int, ...], Cost]] = field(default_factory=list)
    terms: list[tuple[tuple[int, ...], Term]] = field(default_factory=list)
    array_library: str | None = None  # that of any array which came from a GPU

    def snapshot(self) -> Self:
        """A copy that later additions do not reach. It shares the costs and terms themselves."""
        return type(self)(
            dict(self.index),
            list(self.sizes),
            list(self.costs),
            list(self.terms),
            self.array_library,
        )

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Costs and terms never change, and copies of their arrays would get no gradients."""
        return self.snapshot()


def locate(index: dict[Hashable, int], nodes: Hashable) -> tuple[int, ...]:
    """The numbers of one node or of two different ones."""
    names = nodes if isinstance(nodes, tuple) else (nodes,)
    try:
        key = tuple([index[name] for name in names])
    except KeyError as error:
        known = ", ".join(map(repr, list(index)[:8])) + (", ..." if len(index) > 8 else "")
        raise ModelError(
            f"There is no node {error.args[0]!r}; add it with add_node. The nodes are: {known}"
        ) from None
    except TypeError:
        raise ModelError(f"{nodes!r} names no nodes. Give a name or a tuple of names.") from None
    if len(key) not in (1, 2) or len(set(key)) < len(key):
        raise ModelError(f"{nodes!r} must name one node or two different ones.")
    return key
