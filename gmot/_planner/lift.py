"""From the solver's slots to a backend's, where linear terms make them differ.

A row's potential u adds u * coefficient to every entry that the row reads. So the backend has a
slot for each such entry, and knows nothing of rows. With R the rows' matrix over those slots:

    backend's potentials = the entries' own + R.T @ u        rows' values = R @ backend's marginals
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._model import Key
from gmot._planner.from_model import PlannedModel, number_blocks
from gmot._planner.graph import Block
from gmot._planner.plan import Plan

# If a few of a row's coefficients are below this share of its largest, they count as rounded zeros.
_NOISE = 1e-12
# If a row's coefficients span less than this ratio, a miss is measured against the largest of them.
_NARROW = 1e4


class _Renumbered(Plan):
    """A plan as the solver counts its slots. The trellis and the steps keep the backend's count."""

    def __init__(self, plan: Plan, blocks: dict[Key, Block], slots: int) -> None:
        self._plan, self.blocks, self.slots, self.queues = plan, blocks, slots, None
        if plan.fused:
            self.trellis = plan.trellis

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plan, name)


class Lift:
    """The solver's slots are the entries with terms of their own, and then the rows.

    Vectors on the backend's side list the anchor's slots last.

    Attributes:
        plan: the backend's plan, but with the solver's `blocks` and `slots`.
        rows: where each linear term's slots lie.
        first_row: the number of slots before the rows.
        places: the backend's slot for each slot before the rows.
        matrix: R, in the units of `Rows`.
        depth: the most rows that read one entry.
        heft: the most that one tuple adds to |R| @ marginals, in any row.
    """

    def __init__(self, planned: PlannedModel) -> None:
        model, plan = planned.model, planned.plan
        own = number_blocks(model, dict(zip(plan.blocks, planned.terms, strict=True)))
        self.first_row = sum(len(terms.lower) for terms in planned.terms)
        on_rows = {key: rows.terms for key, rows in model.linear.items()}
        self.rows = number_blocks(model, on_rows, self.first_row)
        self.plan: Plan = _Renumbered(plan, own, max(block.stop for block in self.rows.values()))
        places = [
            block.slots[own[key].slots >= 0] + block.start for key, block in plan.blocks.items()
        ]
        self.places: Ints = np.concatenate([np.zeros(0, int), *places])

        parts = []
        for key, rows in model.linear.items():
            first = self.rows[key].start - self.first_row
            for nodes, matrix in rows.matrices.items() if rows.used.any() else ():
                block, entries = plan.blocks.get(nodes, plan.anchor), matrix.tocoo()
                start = plan.slots if block is plan.anchor else block.start
                row, slot = rows.terms.slots[entries.row], block.slots.ravel()[entries.col]
                kept = (row >= 0) & (slot >= 0)
                scaled = entries.data / rows.units[entries.row]
                parts.append((scaled[kept], row[kept] + first, slot[kept] + start))
        data, row, slot = map(np.concatenate, zip(*parts, strict=True))
        shape = self.plan.slots - self.first_row, plan.slots + plan.anchor.stop
        self.matrix = sp.csr_array((data, (row, slot)), shape)
        self._transposed = self.matrix.T
        self.depth = int(np.bincount(slot, minlength=1).max())
        self.heft = 2.0 * max(len(rows.matrices) for rows in model.linear.values())

    def potentials(self, own: Floats) -> Floats:
        """The backend's potentials, from the solver's."""
        lifted = self._transposed @ own[self.first_row :]
        lifted[self.places] += own[: self.first_row]
        return lifted

    def marginals(self, masses: Floats) -> Floats:
        """The solver's marginals, from the backend's."""
        return np.concatenate([masses[self.places], self.matrix @ masses])

    @cached_property
    def fineness(self) -> Floats:
        """For each of the solver's slots, the factor by which its tolerance is tightened.

        It is 1, except for a row whose coefficients span a wide range. A miss that is negligible
        beside the largest coefficient may there be large beside the others.
        """
        entries, count = self.matrix.tocoo(), self.matrix.shape[0]
        rows, sizes = entries.row[entries.data != 0], abs(entries.data[entries.data != 0])
        tiny = sizes < _NOISE
        few = 2 * np.bincount(rows, tiny, count) < np.bincount(rows, minlength=count)
        smallest = np.full(count, 1 / _NARROW)
        np.minimum.at(smallest, rows, np.where(tiny & few[rows], 1.0, sizes))
        return np.append(np.ones(self.first_row), _NARROW * smallest)

    @cached_property
    def whole(self) -> sp.csr_array:
        """The linear map that `marginals` applies, as one matrix."""
        count = self.first_row
        lists = np.ones(count), self.places, np.arange(count + 1)
        chosen = sp.csr_array(lists, (count, self.matrix.shape[1]))
        return sp.vstack([chosen, self.matrix], format="csr")
