"""Sorting slots by the kinds of penalty that they carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gmot._basics import Array, Ints
from gmot._model import Marginal, Penalty, Term, kind_of, minimiser_of

_Part: TypeAlias = tuple[int, Ints, list[Penalty]]
"""A marginal's first slot, some of its slots counted from there, and the penalties on them."""


@dataclass(frozen=True)
class Group:
    """Slots that carry the same kinds of penalty, so that one call serves them all."""

    index: Array
    terms: list[tuple[Term, dict[str, Array]]]

    def total(self, method: str, mass: Array) -> Array:
        return sum(getattr(term, method)(mass, **given) for term, given in self.terms)

    @property
    def piecewise_linear(self) -> bool:
        return all(term.piecewise_linear for term, _ in self.terms)

    @property
    def smooth(self) -> bool:
        """Whether f is known to be strictly convex, so that D has no corner."""
        return any(minimiser_of(term) and not term.piecewise_linear for term, _ in self.terms)


def groups_of(marginals: Sequence[Marginal]) -> list[Group]:
    """Their slots are numbered one marginal after another."""
    members: dict[tuple[object, ...], list[_Part]] = defaultdict(list)
    start = 0
    for marginal in marginals:
        if marginal.penalties:
            codes = np.stack([penalty.applies for penalty in marginal.penalties], axis=1)
            for code in np.unique(codes, axis=0) if codes.shape[1] > 1 else [[True]]:
                on = [p for p, used in zip(marginal.penalties, code, strict=True) if used]
                kinds = tuple(kind_of(p.term) for p in on)
                if on:
                    members[kinds].append((start, np.flatnonzero((codes == code).all(1)), on))
        start += len(marginal.lower)
    return [_merged(parts) for parts in members.values()]


def _merged(parts: list[_Part]) -> Group:
    index = np.concatenate([start + local for start, local, _ in parts])
    terms = []
    for number, penalty in enumerate(parts[0][2]):
        given = {
            name: np.concatenate([on[number].parameters[name][local] for _, local, on in parts])
            for name in penalty.parameters
        }
        terms.append((penalty.term, given))
    return Group(index, terms)
