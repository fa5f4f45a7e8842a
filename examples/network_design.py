"""Choose which roads to build by Benders' method, with gmot's prices as the cuts."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import gmot
from gmot_flow import DynamicFlow, Network

rng = np.random.default_rng(3)
side, horizon, commodities, unserved_cost = 4, 14, 3, 60
ids = np.arange(nodes := side * side).reshape(side, side)
places = np.c_[ids.ravel() % side, ids.ravel() // side]
streets = np.r_[np.c_[ids[:, :-1].flat, ids[:, 1:].flat], np.c_[ids[:-1].flat, ids[1:].flat]]
projects = np.c_[ids[:-1, :-1].flat, ids[1:, 1:].flat]  # diagonals, which start closed
tail, head = np.r_[streets, projects, streets[:, ::-1], projects[:, ::-1]].T
existing = np.tile(np.r_[np.full(len(streets), 2.0), np.zeros(len(projects))], 2)
added = 4 * np.tile(np.eye(len(streets) + len(projects))[:, len(streets) :], (2, 1))
price = rng.uniform(25, 50, len(projects)).round()

supply, demand = np.zeros((2, commodities, nodes))
for k, sink in enumerate([0, 15, 6]):
    supply[k, rng.choice(nodes, 4, replace=False)] = rng.integers(6, 14, 4)
    demand[k, sink] = supply[k].sum()
wait_cost = 1.0 * (demand == 0)
ends = {"supply": supply, "demand": demand, "wait_cost": wait_cost, "unserved_cost": unserved_cost}

# The master problem chooses the projects y, and a running cost that lies above every cut.
built, cuts, bounds, best = np.zeros(len(projects)), [], [], (np.inf, None)
while not bounds or best[0] > 1.005 * bounds[-1][0]:
    network = Network(tail, head, capacity=existing + added @ built)
    s = gmot.solve(DynamicFlow(network, horizon=horizon, **ends), gap=0.002)
    best = min(best, (s.cost + price @ built, built), key=lambda design: design[0])
    saving = s.cut_prices.sum(axis=0) @ added  # running cost >= lower_bound - saving @ (y - built)
    cuts.append(LinearConstraint(np.append(saving, 1), lb=s.lower_bound + saving @ built))
    is_choice = np.append(np.ones(len(projects)), 0)
    limits = Bounds(0, np.where(is_choice, 1, np.inf))
    master = milp(np.append(price, 1), constraints=cuts, integrality=is_choice, bounds=limits)
    built = master.x[:-1].round()
    bounds.append((master.mip_dual_bound, best[0]))
total, built = best
print(f"Build {built.sum():.0f} roads, for {total:.1f} in all. That took {len(cuts)} cuts.")

# The check: design and flow as one integer programme on the time-expanded network. A commodity's
# variables are what takes each edge or waits at each node in each step, and what stays behind.
leave, enter = (sp.eye_array(nodes, format="csr")[np.r_[end, :nodes]].T for end in (tail, head))
moves = sp.kron(sp.eye_array(horizon + 1, horizon), leave)
moves -= sp.kron(sp.eye_array(horizon + 1, horizon, k=-1), enter)
balance = sp.block_diag([sp.hstack([moves, sp.eye_array(moves.shape[0], nodes)])] * commodities)
between = np.zeros((commodities, (horizon - 1) * nodes))
least, most = (np.c_[supply, between, last].ravel() for last in (-demand, 0 * demand))
load = sp.kron(sp.eye_array(horizon), sp.eye_array(len(tail), len(tail) + nodes))
load = sp.hstack([load, sp.csr_array((load.shape[0], nodes))] * commodities)
rows = sp.block_array([[balance, None], [load, -np.tile(added, (horizon, 1))]])
per_step = np.c_[np.ones((commodities, len(tail))), wait_cost]
costs = np.c_[np.tile(per_step, horizon), np.full(supply.shape, unserved_cost)].ravel()
is_choice = np.r_[np.zeros(len(costs)), np.ones(len(projects))]
room = np.tile(existing, horizon)
optimum = milp(
    np.r_[costs, price],
    constraints=LinearConstraint(rows, np.r_[least, 0 * room - np.inf], np.r_[most, room]),
    integrality=is_choice,
    bounds=Bounds(0, np.where(is_choice, 1, np.inf)),
).fun
print(f"HiGHS finds {optimum:.1f} on the whole problem.")
assert bounds[-1][0] - 0.1 <= optimum <= total + 0.1 <= 1.006 * optimum

figure, (town, progress) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
town.plot(*places[streets].T, color="0.75", linewidth=2)
for project, cost, is_built in zip(places[projects], price, built, strict=True):
    style = {"color": "C1", "linewidth": 4} if is_built else {"color": "0.6", "linestyle": ":"}
    town.plot(*project.T, **style)
    town.text(*project.mean(axis=0) + np.array([0.08, -0.2]), f"{cost:.0f}", color="0.3")
town.scatter(*places.T, s=14 * supply.sum(axis=0), zorder=3)
town.scatter(*places[demand.argmax(axis=1)].T, marker="*", s=220, color="black", zorder=4)
town.set(title="Roads built, their prices, supplies and sinks", aspect="equal")
town.set_axis_off()
progress.plot(range(1, len(cuts) + 1), bounds, "o-", label=["proven bound", "best design"])
progress.axhline(optimum, color="0.4", linestyle="--", label="optimum, by HiGHS")
progress.set(title="Benders' method", xlabel="cuts", ylabel="cost of building and running")
progress.xaxis.get_major_locator().set_params(integer=True)
progress.legend()
figure.savefig("network_design.png", dpi=90)
