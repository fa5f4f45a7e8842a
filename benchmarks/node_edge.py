"""Judges a dynamic flow without the product: the node-edge LP, and an audit of a flow."""

import numpy as np
import scipy.sparse as sp


def node_edge_lp(p):
    """Return cost, A, lower, upper of the time-expanded LP, and a map from x to `flow_of`."""
    commodities, nodes = p.supply.shape
    t, e = np.divmod(np.arange(p.horizon * len(p.tail)), len(p.tail))
    inside = t + p.transit[e] <= p.horizon
    t, e = t[inside], e[inside]
    column = np.arange(len(t))
    rows = np.r_[t * nodes + p.tail[e], (t + p.transit[e]) * nodes + p.head[e]]
    signs = np.repeat([1.0, -1.0], len(t))
    balance = sp.csr_array(
        (signs, (rows, np.r_[column, column])), ((p.horizon + 1) * nodes, len(t))
    )
    net = np.zeros((commodities, p.horizon + 1, nodes))
    net[:, : p.window], net[:, -1] = p.supply[:, None] / p.window, -p.demand
    limited = np.isfinite(p.capacity[e])
    shared = sp.kron(np.ones((1, commodities)), sp.eye(len(t), format="csr")[limited], "csc")
    cost = p.cost[:, e].ravel()
    usable = np.isfinite(cost)
    balance = sp.kron(sp.eye(commodities), balance, "csc")
    matrix = sp.vstack([balance[:, usable], shared[:, usable]], format="csc")
    lower = np.r_[net.ravel(), np.full(limited.sum(), -np.inf)]

    def flows(x):
        table = np.zeros(len(usable))
        table[usable] = np.maximum(x, 0)
        full = np.zeros((commodities, p.horizon, len(p.tail)))
        full[:, t, e] = table.reshape(commodities, -1)
        return full.__getitem__

    return cost[usable], matrix, lower, np.r_[net.ravel(), p.capacity[e][limited]], flows


def audit(p, flow_of):
    """Return cost, worst relative imbalance of a commodity, worst relative overload.

    flow_of(k) gives what of commodity k enters each edge at each step: (horizon, edges).
    """
    steps = np.arange(p.horizon)[:, None]
    nodes = p.supply.shape[1]
    leaves = (steps * nodes + p.tail).ravel()
    arrives = ((steps + p.transit) * nodes + p.head).ravel()
    size = (p.horizon + p.transit.max() + 1) * nodes
    load, cost, imbalance = np.zeros((p.horizon, len(p.tail))), 0.0, 0.0
    for k in range(len(p.supply)):
        flow = np.asarray(flow_of(k), float)
        if flow.shape != load.shape or not np.isfinite(flow).all() or flow.min() < -1e-9:
            raise ValueError(f"commodity {k}: not a finite, non-negative {load.shape} array")
        net = np.bincount(leaves, flow.ravel(), size) - np.bincount(arrives, flow.ravel(), size)
        net = net.reshape(-1, nodes)
        net[: p.window] -= p.supply[k] / p.window
        net[p.horizon] += p.demand[k]
        imbalance = max(imbalance, np.abs(net).sum() / p.supply[k].sum())
        used = flow.sum(0)
        cost += used[used > 0] @ p.cost[k][used > 0]
        load += flow
    return cost, imbalance, max(0.0, (load / p.capacity).max() - 1)
