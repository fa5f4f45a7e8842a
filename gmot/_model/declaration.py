"""What a user has declared, as a plain record, and finding nodes by name."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Self, TypeAlias

from gmot._basics import ModelError
from gmot._model.costs import Cost
from gmot._model.linear import Linear
from gmot._model.terms import Term

Key: TypeAlias = tuple[int, ...]
"""The numbers of some nodes, in rising order. Linear term j has the negative key (~j,)."""


@dataclass
class Declaration:
    """Checked nodes, costs and terms, in the order added and with their nodes as named."""

    index: dict[Hashable, int] = field(default_factory=dict)
    sizes: list[int] = field(default_factory=list)
    costs: list[tuple[tuple[int, ...], Cost]] = field(default_factory=list)
    terms: list[tuple[tuple[int, ...], Term]] = field(default_factory=list)
    array_library: str | None = None  # that of any array which came from a GPU
    linear: list[Linear] = field(default_factory=list)
    linear_index: dict[Hashable, int] = field(default_factory=dict)  # name: ~j
    tie_breaks: list[tuple[tuple[int, ...], Cost]] = field(default_factory=list)

    def locate(
        self, nodes: Hashable, *, linear: bool = False, clique: bool = False
    ) -> tuple[int, ...]:
        """The numbers of one node or of two different ones, in the order named.

        With `linear` it may be a linear term instead, and with `clique` three nodes or more.
        """
        names = nodes if isinstance(nodes, tuple) else (nodes,)
        try:
            key = tuple([self.linear_index.get(name) or self.index[name] for name in names])
        except KeyError as error:
            known = ", ".join(map(repr, list(self.index)[:8])) + ", ..." * (len(self.index) > 8)
            raise ModelError(
                f"There is no node {error.args[0]!r}; add it with add_node. The nodes are: {known}"
            ) from None
        except TypeError:
            raise ModelError(
                f"{nodes!r} names no nodes. Give a name or a tuple of names."
            ) from None
        if not key or len(set(key)) < len(key):
            more = ", or more" * clique
            raise ModelError(f"{nodes!r} must name one node or two different ones{more}.")
        if len(key) > 2 and not clique:
            raise ModelError(
                f"{nodes!r} must name one node or two different ones. Only a cost can join more."
            )
        if min(key) < 0 and not (linear and len(key) == 1):
            raise ModelError(
                f"{self.linear[~min(key)].name!r} is a linear term, which is no axis of the "
                "tensor. Name a node here."
            )
        return key

    def shape(self, key: tuple[int, ...]) -> tuple[int, ...]:
        return tuple([self.sizes[n] if n >= 0 else self.linear[~n].size for n in key])

    def snapshot(self) -> Self:
        """A copy that later additions do not reach. It shares the costs and terms themselves."""
        return type(self)(
            dict(self.index),
            list(self.sizes),
            list(self.costs),
            list(self.terms),
            self.array_library,
            list(self.linear),
            dict(self.linear_index),
            list(self.tie_breaks),
        )

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Costs and terms never change, and copies of their arrays would get no gradients."""
        return self.snapshot()
