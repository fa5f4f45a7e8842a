"""Counting the memory that a file asks for, before it is taken."""

import math
from collections import Counter, defaultdict

import numpy as np
import scipy.sparse as sp

from gmot._basics import available, require_memory
from gmot._model import Cost, Declaration, Key, in_rising_order, pattern_of, structure_of

# The sizes that a file declares may take _FOR_ANY_FILE + _PER_BYTE_HELD * its unpacked bytes.
_FOR_ANY_FILE, _PER_BYTE_HELD = 250e6, 64
_PER_ENTRY = 64  # bytes, for the bounds and slots of a marginal
_PER_FURTHER_TERM = 16  # bytes an entry, for each term on a marginal after the first


class Allowance:
    """A running count of the memory that loading a file will take.

    The total must fit in the free memory. Unless `unbounded`, the sizes that the file only declares
    must also be in proportion to the bytes that it holds, so that a small file cannot ask for much.
    """

    def __init__(self, name: str, *, unbounded: bool) -> None:
        self._name, self._free, self._needed, self._declared = name, available(), 0.0, 0.0
        self._may_declare = math.inf if unbounded else _FOR_ANY_FILE

    def hold(self, size: float, *, copies: float) -> None:
        """Count bytes that are in the file, once unpacked."""
        self._may_declare += _PER_BYTE_HELD * size
        self._take(copies * size)

    def declare(self, size: float, what: str) -> None:
        """Count bytes that follow from a shape, or from using an array again."""
        self._require_in_proportion(size, what)
        self._take(size)

    def declare_marginals(self, problem: Declaration) -> None:
        """Count the entries of the marginals that have terms.

        A real solution holds a potential for each such entry, so its file is never refused here.
        """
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
        self._require_in_proportion(_PER_ENTRY * entries, f"marginals of {entries:,} entries")
        self._declare_further_terms(problem, sparse)

    def declare_sums(self, problem: Declaration) -> None:
        """Adding a cost makes a new array, so each further use of a cost in a sum is counted."""
        on_nodes: dict[Key, list[Cost]] = defaultdict(list)
        for key, cost in problem.costs:
            on_nodes[tuple(sorted(key))].append(in_rising_order(key, cost))
        sums = {tuple(map(id, parts)): parts for parts in on_nodes.values() if len(parts) > 1}
        seen: set[int] = set()
        for ids, parts in sums.items():
            again = min(len(parts) - len(set(ids) - seen), len(parts) - 1)
            seen.update(ids)
            if again:
                self.declare(again * _bytes_of_sum(parts), "sums that use the same costs again")

    def _declare_further_terms(self, problem: Declaration, sparse: set[frozenset[int]]) -> None:
        counts = Counter(frozenset(key) for key, _ in problem.terms)
        entries = sum(
            (count - 1) * math.prod(problem.shape(tuple(key)))
            for key, count in counts.items()
            if key not in sparse
        )
        self._require_in_proportion(_PER_FURTHER_TERM * entries, "many terms on the same marginals")

    def _require_in_proportion(self, size: float, what: str) -> None:
        self._declared += size
        require_memory(
            self._declared,
            f"{self._name} holds little, but declares {what}. That",
            "If you trust the file, give load a memory_limit= of enough bytes.",
            limit=self._may_declare,
        )

    def _take(self, size: float) -> None:
        self._needed += size
        remedy = "Load it with more memory."
        require_memory(self._needed, f"Loading {self._name}", remedy, limit=self._free)


def _bytes_of_sum(parts: list[Cost]) -> float:
    """An upper bound on the bytes of any partial sum of these costs."""
    if patterns := [pattern.entries for pattern in map(pattern_of, parts) if pattern]:
        return 16.0 * max(patterns)
    first, distinct = structure_of(parts[0]), {id(part): part for part in parts[1:]}
    if all(map(first.compact_sum, distinct.values())):
        arrays = (array for part in parts for array in structure_of(part).arrays())
        return 8.0 * sum(np.asarray(array).size for array in arrays)
    return 8.0 * math.prod(parts[0].shape)
