"""Static multi-commodity flow, as `total_capacity` over a horizon, against HiGHS.

Usage: python benchmarks/static.py [INSTANCE ...]

The instances are CommaLab's (University of Pisa), read from $GMOT_DATA/mcf. HiGHS gets the static
node-arc LP, which has no time axis, with one commodity per origin or per destination, whichever are
fewer. gmot gets the same commodities. Its time includes declaring the problem; that of HiGHS
leaves out building the matrix.
"""

import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

import gmot
from gmot_flow import DynamicFlow, Network
from reporting import header, median_seconds, row

MCF = Path(os.environ.get("GMOT_DATA", "data")) / "mcf"
PUBLISHED = {
    "grid1": 827_319,
    "grid3": 1_524_642,
    "grid5": 5_049_688.5,
    "planar30": 44_350_624,
    "planar50": 122_199_689,
}
HORIZON = 30  # the most edges in a route. That the published optima are met shows it to be enough.
GAPS = (1e-2, 1e-3, 0)
REPEATS, LONG = 3, 3.0  # a run that takes longer, in seconds, is not repeated


class Instance(NamedTuple):
    tail: np.ndarray
    head: np.ndarray
    cost: np.ndarray
    capacity: np.ndarray
    net: np.ndarray  # (commodities, nodes): supply less demand


def read(name):
    numbers = np.array((MCF / name).read_text().split(), int)
    nodes, arcs, _ = numbers[:3]
    tail, head, cost, capacity = numbers[3 : 3 + 4 * arcs].reshape(-1, 4).T
    origin, destination, amount = numbers[3 + 4 * arcs :].reshape(-1, 3).T
    groups = (np.unique(ends, return_inverse=True)[1] for ends in (destination, origin))
    commodity = min(groups, key=max)
    net = np.zeros((commodity.max() + 1, nodes))
    np.add.at(net, (commodity, origin - 1), amount)
    np.add.at(net, (commodity, destination - 1), -amount)
    return Instance(tail - 1, head - 1, cost, capacity, net)


def ours(p, gap):
    nodes = range(p.net.shape[1])
    network = Network(p.tail, p.head, cost=p.cost, total_capacity=p.capacity, nodes=nodes)
    ends = {"supply": np.maximum(p.net, 0), "demand": np.maximum(-p.net, 0)}
    return gmot.solve(DynamicFlow(network, horizon=HORIZON, **ends), gap=gap, progress=False)


def node_arc_lp(p):
    (commodities, nodes), arcs = p.net.shape, len(p.tail)
    entries = np.repeat([1.0, -1.0], arcs), (np.r_[p.tail, p.head], np.tile(np.arange(arcs), 2))
    balance = sp.kron(sp.eye(commodities), sp.csr_array(entries, (nodes, arcs)))
    matrix = sp.vstack([balance, sp.hstack([sp.eye(arcs)] * commodities)], format="csc")
    model, cost = highspy.HighsLp(), np.tile(p.cost, commodities).astype(float)
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, 0 * cost, cost + np.inf
    model.row_lower_ = np.r_[p.net.ravel(), np.full(arcs, -np.inf)]
    model.row_upper_ = np.r_[p.net.ravel(), p.capacity]
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    return model


def highs(model, solver):
    lp = highspy.Highs()
    for option, value in {"output_flag": False, "solver": solver, "run_crossover": "off"}.items():
        lp.setOptionValue(option, value)
    lp.passModel(model)
    lp.run()
    return lp.getObjectiveValue()


def timed(solve, *arguments):
    start = time.perf_counter()
    result = solve(*arguments)
    seconds = time.perf_counter() - start
    if seconds < LONG:
        seconds = median_seconds(lambda: solve(*arguments), REPEATS)
    return seconds, result


def race(name):
    p, best = read(name), PUBLISHED[name]
    model, theirs, mine = node_arc_lp(p), [], []
    for solver in ("simplex", "ipm"):
        seconds, cost = timed(highs, model, solver)
        assert abs(cost / best - 1) < 1e-6, f"HiGHS {solver} gives {cost} on {name}"
        theirs.append(seconds)
    for gap in GAPS:
        seconds, s = timed(ours, p, gap)
        assert -1e-6 < 1 - best / s.cost < gap + 1e-6, f"gap={gap} gives {s.cost} on {name}"
        assert (s.load.sum(axis=0) <= p.capacity * (1 + 1e-7)).all()
        mine.append(seconds)
    cells = [f"{seconds:.3f}" for seconds in theirs]
    cells += [f"{seconds:.3f} ({min(theirs) / seconds:.2g}x)" for seconds in mine]
    row(name, len(p.tail), len(p.net), *cells)


if __name__ == "__main__":
    if not MCF.is_dir():
        sys.exit(f"Set GMOT_DATA to a folder that holds mcf/{', mcf/'.join(PUBLISHED)}.")
    ours(read("grid1"), 0)  # loads the compiled kernels
    peers, gaps = ["HiGHS simplex, s", "HiGHS IPM, s"], [f"gap={gap:g}, s" for gap in GAPS]
    header("Instance", "Arcs", "Commodities", *peers, *gaps)
    for name in sys.argv[1:] or PUBLISHED:
        race(name)
