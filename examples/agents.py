"""Plan paths for robots on a map, so that no two share a cell or pass through each other."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path

import gmot
from gmot_flow import DynamicFlow, LoadTerm, Network

rng, side, robots = np.random.default_rng(1), 14, 18
cells = np.argwhere(rng.random((side, side)) > 0.22)
adjacent = abs(cells[:, None] - cells).sum(axis=2) == 1
_, part = connected_components(adjacent)
kept = part == np.bincount(part).argmax()
cells, adjacent = cells[kept], adjacent[np.ix_(kept, kept)]
start, goal = (rng.choice(len(cells), robots, replace=False) for _ in range(2))
alone = shortest_path(adjacent, unweighted=True)[start, goal]
horizon = int(alone.max()) + 4

# An edge is a move to the next cell, or a pause. Only a pause at a robot's own goal is free.
a, b = np.nonzero(np.triu(adjacent))
tail, head = np.r_[a, b, : len(cells)], np.r_[b, a, : len(cells)]
cost = 1.0 * ((tail != head) | (head != goal[:, None]))
into_cell = sp.eye_array(len(cells), format="csr")[head].T
either_way = sp.eye_array(len(a), len(tail)) + sp.eye_array(len(a), len(tail), k=len(a))
terms = {
    name: LoadTerm(sp.kron(sp.eye_array(horizon), rows), at_most=1)
    for name, rows in {"cell": into_cell, "swap": either_way}.items()
}
ends = {"supply": np.eye(len(cells))[start], "demand": np.eye(len(cells))[goal]}
network = Network(tail, head, nodes=range(len(cells)))
problem = DynamicFlow(network, horizon=horizon, cost=cost, storage="none", terms=terms, **ends)
plan = gmot.solve(problem).whole(seed=0)
print(
    f"{robots} robots take {plan.cost:.0f} steps, and no plan takes under {plan.lower_bound:.1f}."
)

# The check: follow each robot, and look for collisions.
paths = np.array([[start[k], *head[plan.flow(k).argmax(axis=1)]] for k in range(robots)])
before, after = paths[:, :-1], paths[:, 1:]
assert (paths[:, -1] == goal).all()
assert (adjacent[before, after] | (before == after)).all()
assert all(len(set(column)) == robots for column in paths.T)
assert not ((before[:, None] == after) & (after[:, None] == before) & (before != after)).any()
steps = ((before != after) | (after != goal[:, None])).sum(axis=1)
assert alone.sum() <= plan.lower_bound <= steps.sum() == round(plan.cost)
assert plan.gap <= 0.01

figure, (floor, delays) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
walls = np.ones((side, side))
walls[*cells.T] = 0
floor.imshow(walls.T, origin="lower", cmap="Greys", vmax=1.6)
colours = plt.get_cmap("turbo")(np.linspace(0.05, 0.95, robots))
for path, colour, offset in zip(paths, colours, rng.uniform(-0.25, 0.25, robots), strict=True):
    points = cells[path] + offset
    floor.plot(*points.T, color=colour, linewidth=1.3, marker="o", markevery=[0], markersize=5)
    floor.plot(*points[-1], color=colour, marker="*", markersize=10)
floor.set(title="Paths, from dot to star", xticks=[], yticks=[])
delays.bar(range(robots), alone, color="0.8", label="alone on the map")
delays.bar(range(robots), steps - alone, bottom=alone, color="C3", label="giving way")
delays.set(title="Steps of each robot", xlabel="robot", xticks=[], ylim=(0, steps.max() + 3))
delays.yaxis.get_major_locator().set_params(integer=True)
delays.legend(ncols=2)
figure.savefig("agents.png", dpi=90)
