"""Counting the memory that a file asks for, before it is taken."""

import math

import scipy.sparse as sp

from gmot._basics import available, require_memory
from gmot._model import Declaration, pattern_of

# Sizes that a file only states may ask for so many bytes, and so many more for each that it holds.
_FOR_ANY_FILE, _PER_BYTE_HELD = 250e6, 64
_PER_ENTRY = 64  # bytes, for the bounds and slots of a marginal


class Allowance:
    """All must fit in the free memory. Unless `unbounded`, it must also be in proportion."""

    def __init__(self, name: str, *, unbounded: bool) -> None:
        self._name, self._free, self._needed, self._declared = name, available(), 0.0, 0.0
        self._in_proportion = math.inf if unbounded else _FOR_ANY_FILE

    def hold(self, size: float, *, copies: float) -> None:
        """Count bytes that are in the file, once unpacked."""
        self._in_proportion += _PER_BYTE_HELD * size
        self._take(copies * size)

    def declare(self, size: float, what: str) -> None:
        """Count bytes that follow from a shape, or from using an array again."""
        self._in_keeping(size, what)
        self._take(size)

    def declare_marginals(self, problem: Declaration) -> None:
        """A true solution holds a potential for each of their entries, so it always has room."""
        sparse = {frozenset(key) for key, cost in problem.costs if pattern_of(cost)}
        for key, term in problem.terms:
            if sp.issparse(term.parameters.get("upper")):
                sparse.add(frozenset(key))
        keys = [key for key, _ in problem.terms]
        read = [
            key for (j,) in {k for k in keys if k[0] < 0} for key, _ in problem.linear[~j].parts
        ]
        dense = {frozenset(key) for key in keys + read} - sparse
        entries = sum(math.prod(problem.shape(tuple(key))) for key in dense)
        # The model checks each against the free memory, as it knows which of them share arrays.
        self._in_keeping(_PER_ENTRY * entries, f"marginals of {entries:,} entries")

    def _in_keeping(self, size: float, what: str) -> None:
        self._declared += size
        require_memory(
            self._declared,
            f"{self._name} holds little, but declares {what}. That",
            "If you trust the file, give load a memory_limit= of enough bytes.",
            limit=self._in_proportion,
        )

    def _take(self, size: float) -> None:
        self._needed += size
        remedy = "Load it with more memory."
        require_memory(self._needed, f"Loading {self._name}", remedy, limit=self._free)
