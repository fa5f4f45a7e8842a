"""Problems for the tests of cuts, shifted starts and whole flows."""

import warnings
from itertools import count

import numpy as np

import gmot
from flow_cases import DEMAND_SIDE, OPTIONS, TERMS
from flow_lp import Programme
from gmot_flow import DynamicFlow, Network


def some_options(seed):
    """About a third of the flow model's options, with load terms among them."""
    rng = np.random.default_rng([seed, 2])
    names = [*OPTIONS, *DEMAND_SIDE, "unserved", "totals"]
    return [name for name in names if rng.random() < 0.3] + [
        name for name in TERMS if rng.random() < 0.2
    ]


def first_feasible(draw, seed):
    """The LP of the first case that has a flow, of those that `draw` makes from seeds like this."""
    programmes = (Programme(draw(each)) for each in count(seed, 1000))
    return next(lp for lp in programmes if lp.optimum() is not None)


def solve_quietly(problem, **options):
    """A solve that may stop early."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmot.ConvergenceWarning)
        return gmot.solve(problem, **options)


def grid(side, rng, **options):
    """Two-way streets with random costs and whole capacities."""
    ids = np.arange(side * side).reshape(side, side)
    a, b = np.r_[ids[:, :-1].ravel(), ids[:-1].ravel()], np.r_[ids[:, 1:].ravel(), ids[1:].ravel()]
    drawn = {"cost": rng.uniform(1, 3, 2 * len(a)), "capacity": rng.integers(2, 6, 2 * len(a))}
    return Network(np.r_[a, b], np.r_[b, a], **drawn | options)


def rush(network, commodities, horizon, rng, **options):
    """Five sources for each commodity's one sink, which is the only place to wait for free."""
    nodes = len(network.nodes)
    supply, demand = np.zeros((2, commodities, nodes))
    for k, sink in enumerate(rng.choice(nodes, commodities, replace=False)):
        supply[k, rng.choice(nodes, 5, replace=False)] = rng.integers(5, 25, 5)
        demand[k, sink] = supply[k].sum()
    ends = {"supply": supply, "demand": demand, "wait_cost": 1.0 * (demand == 0)}
    return DynamicFlow(network, horizon=horizon, **ends, **options)
