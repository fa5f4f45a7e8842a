"""Transport between two lists of masses by POT's network simplex, and winning back its digits."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from gmot._basics import Bools, Floats, Ints
from gmot._solver.exact.pot_import import load_emd
from gmot._solver.precision import FEASIBLE, power_of_two

T = TypeVar("T")

BYTES_PER_DENSE_ENTRY, BYTES_PER_LISTED_ENTRY = 56, 120  # POT's arrays and those here
_TOTAL = 1024.0  # POT drops a mass below 1e-15, and calls a mismatch above 1e-8 infeasible


@dataclass(frozen=True)
class Table:
    """Costs at `rows, cols`: three flat lists, or a matrix with indices that broadcast to it."""

    shape: tuple[int, int]
    rows: Ints
    cols: Ints
    costs: Floats

    @classmethod
    def dense(cls, costs: Floats) -> Table:
        height, width = costs.shape
        return cls((height, width), np.arange(height)[:, None], np.arange(width)[None], costs)

    @property
    def T(self) -> Table:
        return Table((self.shape[1], self.shape[0]), self.cols.T, self.rows.T, self.costs.T)

    def less(self, u: Floats, v: Floats) -> Table:
        """The reduced costs, cost[i, j] - u[i] - v[j]."""
        costs = self.costs - u[self.rows]
        costs -= v[self.cols]
        return Table(self.shape, self.rows, self.cols, costs)

    def where(self, kept: Bools) -> Table:
        """Some entries, as lists."""
        rows, cols = (np.broadcast_to(a, self.costs.shape)[kept] for a in (self.rows, self.cols))
        return Table(self.shape, rows, cols, self.costs[kept])

    def transform(self, v: Floats) -> Floats:
        """For each row i, the least of cost[i, j] - v[j]; inf if it has no entry."""
        reduced = self.costs - v[self.cols]
        if reduced.ndim == 2:
            return reduced.min(axis=1)
        least = np.full(self.shape[0], np.inf)
        np.minimum.at(least, self.rows, reduced)
        return least

    def at(self, rows: Ints, cols: Ints) -> Floats:
        if self.costs.ndim == 2:
            return self.costs[rows, cols]
        return sp.csr_array((self.costs, (self.rows, self.cols)), self.shape)[rows, cols]


class Transport(NamedTuple):
    """A plan, with a potential for each row and each column."""

    rows: Ints
    cols: Ints
    masses: Floats
    u: Floats
    v: Floats


def transports(
    supply: Floats, demand: Floats, table: Table, ceiling: float, stop: Callable[[], bool]
) -> Iterator[Transport]:
    """Ever more accurate answers. They end if there is no plan, or once `stop` says so.

    Masses are positive and costs finite. POT's error grows with the largest cost, so the first
    pass cuts costs off at `ceiling` above the least. If a plan's reduced costs are at most r, some
    optimal potentials lie within (rows + columns) * r of its own. So each later pass solves for
    that correction alone, in which a few small reduced costs are all that matter.
    """
    least = table.costs.min(initial=np.inf)
    cut = table.costs - least
    np.minimum(cut, ceiling, out=cut)
    found = simplex(supply, demand, Table(table.shape, table.rows, table.cols, cut), stop)
    base = np.full(len(supply), least), np.zeros(len(demand))
    for _ in range(3):  # each pass gains about 8 digits
        if found is None:
            return
        found = found._replace(u=base[0] + found.u, v=base[1] + found.v)
        yield _topped_up(found, supply, demand, table)
        base = table.transform(found.v), found.v
        reduced = table.less(*base)
        reach = sum(table.shape) * reduced.at(found.rows, found.cols).max()
        if reach <= 0:
            return
        found = _within_reach(supply, demand, reduced, reach, stop)


def simplex(
    supply: Floats, demand: Floats, table: Table, stop: Callable[[], bool]
) -> Transport | None:
    """One run of POT, or None if it finds no plan or is stopped. It overwrites the costs (>= 0)."""
    if not table.costs.size:
        return None
    mass_unit = power_of_two(supply.sum() / _TOTAL)
    cost_unit = power_of_two(table.costs.max())  # POT adds 1 to the largest
    costs = np.divide(table.costs, cost_unit, out=table.costs)
    if costs.ndim == 1:
        costs = sp.coo_array((costs, (table.rows, table.cols)), table.shape)
    masses = supply / mass_unit, demand / mass_unit
    emd = load_emd()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Problem infeasible")
        answer = _unless_stopped(
            lambda: emd(*masses, costs, numItermax=2**62, log=True, check_marginals=False), stop
        )
    if answer is None or answer[1]["warning"]:
        return None
    plan, log = answer
    if sp.issparse(plan):
        (rows, cols), moved = plan.coords, plan.data
    else:
        rows, cols = np.divmod(np.flatnonzero(plan > 0), table.shape[1])
        moved = plan[rows, cols]
    return Transport(rows, cols, moved * mass_unit, log["u"] * cost_unit, log["v"] * cost_unit)


def _within_reach(
    supply: Floats, demand: Floats, reduced: Table, reach: float, stop: Callable[[], bool]
) -> Transport | None:
    """Solve with all costs cut off at 2 * reach. One more row and column stand for those cut."""
    near, (height, width) = reduced.where(reduced.costs < 2 * reach), reduced.shape
    rows = np.concatenate([near.rows, np.arange(height), np.full(width + 1, height)])
    cols = np.concatenate([near.cols, np.full(height, width), np.arange(width + 1)])
    costs = np.concatenate([np.maximum(near.costs, 0), np.full(height + width, reach), [0.0]])
    table, total = Table((height + 1, width + 1), rows, cols, costs), supply.sum()
    found = simplex(np.append(supply, total), np.append(demand, total), table, stop)
    if found is None:
        return None
    real = (found.rows < height) & (found.cols < width)
    rows, cols, masses = found.rows[real], found.cols[real], found.masses[real]
    return Transport(rows, cols, masses, found.u[:-1], found.v[:-1])


def _topped_up(found: Transport, supply: Floats, demand: Floats, table: Table) -> Transport:
    """POT leaves the totals' rounding on any row or column, which may be all that it has.

    So give each what it lacks, on its cheapest entry whose other end is too heavy to notice.
    """
    rows, cols, masses, u, v = found
    for wanted, others, prices, side in ((supply, demand, v, table), (demand, supply, u, table.T)):
        lack = wanted - np.bincount(rows, masses, len(wanted))
        short = lack > FEASIBLE * wanted
        if short.any():
            unnoticed = others * FEASIBLE >= lack[short].sum()
            able = side.where(short[side.rows] & unnoticed[side.cols])
            best = np.flatnonzero(
                able.costs - prices[able.cols] == able.transform(prices)[able.rows]
            )
            best = best[np.unique(able.rows[best], return_index=True)[1]]
            rows, cols = np.append(rows, able.rows[best]), np.append(cols, able.cols[best])
            masses = np.append(masses, lack[able.rows[best]])
        rows, cols = cols, rows
    return Transport(rows, cols, masses, u, v)


def _unless_stopped(work: Callable[[], T], stop: Callable[[], bool]) -> T | None:
    """POT cannot be interrupted, so it runs on a thread, which a stop leaves to end by itself."""
    result = Future[T]()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    if stop():
        return None
    threading.Thread(target=run, name="gmot-network-simplex", daemon=True).start()
    while not wait([result], timeout=0.02).done:
        if stop():
            return None
    return result.result()
