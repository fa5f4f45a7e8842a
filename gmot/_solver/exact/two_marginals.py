"""Recognising a problem as transport between two marginals, which needs no sweeps.

    minimise <C, M>  with bounds on M's row sums, on its column sums and on its total

Any number of nodes with one state may be present. They add to C, or bound the total.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gmot._basics import Floats, Ints
from gmot._model import Key, Model, pattern_of, structure_of
from gmot._planner import PlannedModel
from gmot._solver.exact.network_simplex import (
    BYTES_PER_DENSE_ENTRY,
    BYTES_PER_LISTED_ENTRY,
    Table,
    Transport,
    transports,
)
from gmot._solver.exact.plans import ListedPlan
from gmot._solver.options import Options
from gmot._solver.phase import Phase, Run, Stop
from gmot._solver.precision import FEASIBLE, OPTIMAL, ROUNDING
from gmot._solver.proofs import Proof, meets_bounds

_STAND_IN = 1e6  # a cost of so many times the typical one is probably meant to forbid
_TOY = 2500  # on up to so many entries, the LP is done long before POT would have loaded


@dataclass(frozen=True)
class _Side:
    """The bounds on the rows, the columns or the total, by entry."""

    key: Key | None
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, model: Model, key: Key | None) -> _Side:
        if key is None:
            return cls(key, np.zeros(1), np.full(1, np.inf))
        marginal = model.marginals[key]
        slots = marginal.slots.ravel()  # a closed entry's is -2, and a free one's -1
        lower, upper = np.append(marginal.lower, [0, 0]), np.append(marginal.upper, [0, np.inf])
        return cls(key, lower[slots], upper[slots])

    def parts(self, most: float) -> tuple[Ints, Floats, Ints]:
        """Each entry as a part that must move and one that may: entries, masses, the latter."""
        spare = np.minimum(self.upper, 2 * most) - self.lower
        must, may = np.flatnonzero(self.lower > 0), np.flatnonzero(spare > 0)
        masses = np.append(self.lower[must], spare[may])
        return np.append(must, may), masses, len(must) + np.arange(len(may))

    def admissible(self, potentials: Floats) -> Floats:
        """A price needs a bound to push against. An entry that no tuple reaches has none."""
        potentials = np.where(abs(potentials) < np.inf, potentials, 0.0)
        most = np.where((self.lower == 0) & (self.upper > 0), 0.0, np.inf)
        return np.clip(potentials, np.where(self.upper == np.inf, 0.0, -np.inf), most)

    def worth(self, potentials: Floats) -> Floats:
        return potentials * np.where(potentials < 0, self.upper, self.lower)


class NetworkSimplex(Phase):
    name = "network-simplex"

    def applies(self, planned: PlannedModel, options: Options) -> bool:
        model, nodes = planned.model, _large_nodes(planned.model)
        if options.epsilon is not None or len(nodes) != 2 or math.prod(model.sizes) <= _TOY:
            return False
        sides = None if model.read or not 0 < model.most_mass < math.inf else _sides(model, nodes)
        limit = planned.plan.memory_limit
        return sides is not None and _worth_forming(model, nodes, sides, options.gap, limit)

    def run(self, run: Run) -> Stop:
        """If it finds no plan, the next phase proves that there is none."""
        pair = _Pair(run.planned.model)
        for found in transports(*pair.balanced(), _STAND_IN * pair.model.scale, run.budget.is_up):
            if (plan := pair.plan(found)) is not None:
                run.best.offer_plan(plan)
            if run.best.converged:
                run.budget.take()
                return Stop.DONE
        return run.unless_spent(Stop.STALLED)


def _large_nodes(model: Model) -> Key:
    """Those with more than one state, unless the costs are no sum of a table, rows and columns."""
    if model.cliques:
        return ()
    return tuple(node for node, size in enumerate(model.sizes) if size > 1)


def why_not_network_simplex(model: Model, memory_limit: float) -> str | None:
    """What keeps a large problem on two nodes from the network simplex at the default gap."""
    nodes = _large_nodes(model)
    if len(nodes) != 2 or math.prod(model.sizes) <= _TOY:
        return None
    sides = _sides(model, nodes)
    if sides is None or model.read or model.most_mass == math.inf:
        return "it needs bounds on both nodes that limit the mass, and no term but one on the total"
    if not _worth_forming(model, nodes, sides, 0.0, memory_limit):
        return "its matrix does not fit in memory"
    if not _worth_forming(model, nodes, sides, 1.0, memory_limit):
        return "it gets the matrix of a GridCost or a PointCost only at gap=0"
    return None


def _sides(model: Model, nodes: Key) -> list[_Side] | None:
    """The rows, the columns and the total, if these bounds are the only terms."""
    keys: dict[Key, Key] = {}
    for key, marginal in model.marginals.items():
        on = tuple(node for node in key if node in nodes)
        if on == nodes or on in keys or marginal.penalties or marginal.pattern:
            return None
        keys[on] = key
    if nodes[:1] not in keys or nodes[1:] not in keys:
        return None
    return [_Side.of(model, keys.get(on)) for on in (nodes[:1], nodes[1:], ())]


def _worth_forming(model: Model, nodes: Key, sides: list[_Side], gap: float, limit: float) -> bool:
    """Whether the matrix fits. Grids and clouds promise to form none, unless gap is 0."""
    cost = model.costs.get(nodes)
    structure = None if cost is None else structure_of(cost)
    entries = structure.matrix_entries if structure else math.prod(model.shape(nodes))
    fixed = all((side.lower == side.upper).all() for side in sides[:2])
    each = BYTES_PER_DENSE_ENTRY if fixed and not model.pattern(nodes) else BYTES_PER_LISTED_ENTRY
    for side in sides[:2]:
        each *= 2 if ((side.lower > 0) & (side.lower < side.upper)).any() else 1
    return each * entries <= limit and not (gap and structure and structure.matrix_free)


class _Pair:
    """The problem as a balanced transport, and the way back.

    Bounds become equalities through a spare column, which takes what rows need not send, and a
    spare row, which gives what columns need not get. The mass from the one to the other is what
    moves above the least total, so that entry is left out where the total is fixed.
    """

    def __init__(self, model: Model) -> None:
        nodes = _large_nodes(model)
        sides = _sides(model, nodes)
        assert sides is not None
        self.model, self._nodes, self._sides = model, nodes, sides
        self._table = _summed_costs(model, nodes)
        self._parts = [side.parts(model.most_mass) for side in sides[:2]]
        self._spare = any(len(optional) for *_, optional in self._parts)

    def balanced(self) -> tuple[Floats, Floats, Table]:
        (rows, supply, may_send), (cols, demand, may_get) = self._parts
        table, total = _restricted(self._table, rows, cols), self._sides[2]
        if not self._spare:
            return supply, demand, table
        # Where the rows or the columns fix the total, its own bounds say nothing more.
        least = total.lower[0] if len(may_send) and len(may_get) else 0.0
        between = np.zeros(int(least < total.upper[0]), int)
        (height, width), listed = table.shape, table.where(table.costs < np.inf)
        rows = np.concatenate(
            [listed.rows, may_send, np.full(len(may_get), height), between + height]
        )
        cols = np.concatenate(
            [listed.cols, np.full(len(may_send), width), may_get, between + width]
        )
        costs = np.append(listed.costs, np.zeros(len(rows) - len(listed.rows)))
        spare_row, spare_column = max(demand.sum() - least, 0), max(supply.sum() - least, 0)
        table = Table((height + 1, width + 1), rows, cols, costs)
        return np.append(supply, spare_row), np.append(demand, spare_column), table

    def plan(self, found: Transport) -> ListedPlan | None:
        """The plan with the bound that its potentials prove, or None if it breaks a constraint."""
        model, sides = self.model, self._sides
        (row_of, *_), (col_of, *_) = self._parts
        real = (found.rows < len(row_of)) & (found.cols < len(col_of))
        states = row_of[found.rows[real]], col_of[found.cols[real]]
        flat, place = np.unique(
            np.ravel_multi_index(states, self._table.shape), return_inverse=True
        )
        states = np.divmod(flat, self._table.shape[1])
        masses = np.bincount(place, found.masses[real]).astype(float)

        mismatch = 0.0
        for side, entries in zip(sides, (*states, np.zeros_like(flat)), strict=True):
            marginal = np.bincount(entries, masses, len(side.lower)).astype(float)
            wanted = np.clip(marginal, side.lower, side.upper)
            if not meets_bounds(marginal, wanted, masses.sum(), 2 * FEASIBLE):
                return None
            mismatch += abs(marginal - wanted).sum()

        potentials, highest = self._potentials(found)
        paid = self._table.at(*states) * masses if len(flat) else masses
        worth = np.concatenate([s.worth(u) for s, u in zip(sides, potentials, strict=True)])
        # The rows' potentials are as high as the costs allow. Only `admissible` can raise them.
        excess = (potentials[0] + potentials[2] - highest).max(initial=0.0)
        rounding = ROUNDING * (abs(worth).sum() + abs(paid).sum())
        cost = float(paid.sum())
        bound = float(worth.sum() - excess * model.most_mass - rounding)
        floor = 2 * ROUNDING * model.scale * masses.sum()

        tuples = np.zeros((len(flat), len(model.sizes)), np.int32)
        tuples[:, self._nodes] = np.column_stack(states)
        by_entry = {
            side.key: values.reshape(model.shape(side.key))
            for side, values in zip(sides, potentials, strict=True)
            if side.key is not None
        }
        largest = max(float(abs(values).max()) for values in potentials)
        return ListedPlan(
            cost=cost,
            penalty=model.constant,
            mass=float(masses.sum()),
            violation=mismatch / (masses.sum() or 1.0),
            rounding=OPTIMAL * abs(cost) + min(2 * rounding, 64 * floor) + floor,
            proof=Proof(bound + model.constant, largest_potential=largest),
            model=model,
            resume_epsilon=model.scale / 100,
            tuples=tuples,
            masses=masses,
            potentials=by_entry,
        )

    def _potentials(self, found: Transport) -> tuple[list[Floats], Floats]:
        """Those of the rows, the columns and the total, with u[i] + v[j] + w <= cost[i, j].

        Also return the highest u[i] + w that the costs allow.
        """
        rows, cols, total = self._sides
        spare_u, spare_v = (found.u[-1], found.v[-1]) if self._spare else (0.0, 0.0)
        w = total.admissible(np.array([-spare_u - spare_v]))
        (col_of, *_), v = self._parts[1], np.full(len(cols.lower), -np.inf)
        np.maximum.at(v, col_of, found.v[: len(col_of)] + spare_u)
        closed = cols.upper == 0
        v = np.where(closed, -np.inf, cols.admissible(v))
        highest = self._table.transform(v)
        u = rows.admissible(highest - w)
        if closed.any():
            v[closed] = cols.admissible(self._table.T.transform(u) - w)[closed]
        return [u, v, w], highest


def _summed_costs(model: Model, nodes: Key) -> Table:
    """All costs as one table, in the model's own arrays if the pair's is the only one."""
    cost, (height, width) = model.costs.get(nodes), model.shape(nodes)
    if (sparse := pattern_of(cost)) is not None:
        table = Table((height, width), sparse.rows, sparse.cols, sparse.values)
    else:
        table = Table.dense(cost.dense() if cost else np.zeros((height, width)))
    by_row, by_column = np.full(height, model.offset), np.zeros(width)
    for key, other in model.costs.items():
        if key != nodes:
            line = by_column if nodes[1] in key else by_row
            line += other.dense().ravel()
    return table.less(-by_row, -by_column) if by_row.any() or by_column.any() else table


def _restricted(table: Table, rows: Ints, cols: Ints) -> Table:
    """The finite costs of these rows and columns, which may repeat."""
    whole = np.array_equal(rows, np.arange(table.shape[0])) and np.array_equal(
        cols, np.arange(table.shape[1])
    )
    if not whole and table.costs.ndim == 2:
        table = Table.dense(table.costs[np.ix_(rows, cols)])
    elif not whole:
        numbers = np.arange(1, len(table.costs) + 1)  # SciPy would drop a cost of 0
        picked = sp.csr_array((numbers, (table.rows, table.cols)), table.shape)[rows][
            :, cols
        ].tocoo()
        table = Table(picked.shape, picked.row, picked.col, table.costs[picked.data - 1])
    return table if table.costs.max(initial=0) < np.inf else table.where(table.costs < np.inf)
