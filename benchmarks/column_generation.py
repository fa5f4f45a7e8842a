"""Path column generation on HiGHS, for instances whose commodities have one sink each.

Each round prices by a compiled dynamic programme, adds the best path of every trip that has a
better one, and solves again by primal simplex from the last basis. A capacity gets its row when
a path first uses it.
"""

import highspy
import numba
import numpy as np


@numba.njit(cache=True)
def best_paths(tail, head, transit, cost, prices, sink, sources, releases, nodes):
    """The least priced cost of each trip, and the edge entered at each step, or -1."""
    horizon = len(prices)
    value, choice = np.full((horizon + 1, nodes), np.inf), np.zeros((horizon, nodes), np.int64)
    value[horizon, sink] = 0
    for t in range(horizon - 1, -1, -1):
        for e in range(len(tail)):
            if t + transit[e] <= horizon:
                total = cost[e] + prices[t, e] + value[t + transit[e], head[e]]
                if total < value[t, tail[e]]:
                    value[t, tail[e]], choice[t, tail[e]] = total, e
    paths = np.full((len(sources), horizon), -1)
    least = np.empty(len(sources))
    for i, node in enumerate(sources):
        t = releases[i]
        least[i] = value[t, node]
        while t < horizon:
            paths[i, t] = e = choice[t, node]
            t, node = t + transit[e], head[e]
    return least, paths


def rounds(p):
    """Yield (cost, or inf while infeasible; lower bound; flow_of) after each round."""
    commodity, source, release = np.nonzero(p.supply[:, :, None] * np.ones(p.window))
    amounts, trips, edges = p.supply[commodity, source] / p.window, len(source), len(p.tail)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("simplex_strategy", 4)
    highs.addRows(trips, amounts, amounts, 0, np.zeros(trips, np.int32), [], [])
    big = np.full(trips, 10 * p.horizon * np.median(p.cost[np.isfinite(p.cost)]))
    each = np.arange(trips)
    highs.addCols(trips, big, 0 * big, big + np.inf, trips, each, each, np.ones(trips))
    row, capacity = np.full((p.horizon, edges), -1), np.broadcast_to(p.capacity, (p.horizon, edges))
    prices, worth, bound = np.zeros(row.shape), big, -np.inf
    owners, pool, masses, cost = [], [], None, np.inf

    def flow_of(k):
        flow, paths = np.zeros(row.shape), np.concatenate(pool)
        mine = commodity[np.concatenate(owners)] == k
        path, t = np.nonzero(paths[mine] >= 0)
        np.add.at(flow, (t, paths[mine][path, t]), np.maximum(masses[mine][path], 0))
        return flow

    while True:
        found = [
            best_paths(
                p.tail,
                p.head,
                p.transit,
                p.cost[k],
                prices,
                sink,
                source[commodity == k],
                release[commodity == k],
                p.supply.shape[1],
            )
            for k, sink in enumerate(p.demand.argmax(axis=1))
        ]
        least, paths = (np.concatenate(part) for part in zip(*found, strict=True))
        bound = max(bound, amounts @ least - prices[row >= 0] @ capacity[row >= 0])
        yield cost, bound, flow_of
        better = np.flatnonzero(least < worth - 1e-9)
        if not len(better):
            return
        paths, steps = paths[better], np.arange(p.horizon)
        limited = (paths >= 0) & np.isfinite(p.capacity[paths])
        fresh = np.unique((steps * edges + paths)[limited & (row[steps, paths] < 0)])
        row.flat[fresh] = highs.getNumRow() + np.arange(len(fresh))
        limits = p.capacity[fresh % edges]
        highs.addRows(
            len(fresh), limits - np.inf, limits, 0, np.zeros(len(fresh), np.int32), [], []
        )
        rows = np.column_stack([better, np.where(limited, row[steps, paths], -1)])
        counts = (rows >= 0).sum(axis=1)
        costs = np.where(paths >= 0, p.cost[commodity[better, None], paths], 0).sum(axis=1)
        entries = counts.sum(), np.cumsum(counts) - counts, rows[rows >= 0], np.ones(counts.sum())
        highs.addCols(len(costs), costs, 0 * costs, costs + np.inf, *entries)
        owners.append(better)
        pool.append(paths)
        highs.run()
        solution = highs.getSolution()
        duals, values = np.append(solution.row_dual, 0), np.array(solution.col_value)
        prices, worth, masses = np.maximum(-duals[row], 0), duals[:trips], values[trips:]
        cost = highs.getObjectiveValue() if values[:trips].max() < 1e-9 else np.inf
