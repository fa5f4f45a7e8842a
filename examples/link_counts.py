"""Bring an old table of trips up to date, from today's counts on the roads.

A count is a linear term of the table: the sum of the trips whose route uses that link. Of all the
tables that meet the counts, the likeliest is the nearest to the old one in relative entropy. That
is the entropic problem at epsilon 1, with minus the log of the old table as the cost.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay, distance_matrix

import gmot

rng, zones = np.random.default_rng(0), 25
places = np.indices((5, 5)).reshape(2, -1).T + rng.normal(0, 0.18, (zones, 2))
starts, neighbours = Delaunay(places).vertex_neighbor_vertices
lengths = distance_matrix(places, places)
joined = sp.csr_array((np.ones(len(neighbours)), neighbours, starts)).toarray() * (lengths < 1.5)
links = {link: number for number, link in enumerate(zip(*joined.nonzero(), strict=True))}
distances, before = shortest_path(joined * lengths, return_predecessors=True)

uses = sp.lil_array((len(links), zones**2))  # a column for each pair, in the order of ravel()
for pair, (origin, here) in enumerate(product(range(zones), repeat=2)):
    while here != origin:
        uses[links[before[origin, here], here], pair] = 1
        here = before[origin, here]

old = 100 * np.exp(-distances / 2) * (distances > 0)
growth = np.exp(0.3 * (places[:, 0] - 2))  # since then, the town has moved east
true = old * np.outer(growth, growth) * rng.lognormal(0, 0.15, old.shape)
counts = uses @ true.ravel()
counted = rng.random(len(links)) < 0.7

trips = gmot.Problem()
trips.add_node("origin", zones)
trips.add_node("destination", zones)
with np.errstate(divide="ignore"):
    trips.add_cost(("origin", "destination"), -np.log(old))
trips.add_linear("links", {("origin", "destination"): uses})
trips.add_constraint("links", equal=counts, where=counted)
solution = gmot.solve(trips, epsilon=1)

estimate, loads = solution.marginal("origin", "destination"), solution.marginal("links")
misses = [abs(table - true).sum() / true.sum() for table in (old, estimate)]
print("Trips misplaced: {:.0%} in the old table, and {:.0%} in the estimate".format(*misses))

# The check: the counts are met, and the estimate is the old table times one factor for each counted
# link on the route. Only the nearest table does both.
routes, travelled = uses.toarray()[counted], old.ravel() > 0
assert np.allclose(routes @ estimate.ravel(), counts[counted], rtol=1e-3)
change = np.log(estimate.ravel()[travelled] / old.ravel()[travelled])
log_factors = np.linalg.lstsq(routes[:, travelled].T, change)[0]
assert np.allclose(log_factors @ routes[:, travelled], change, atol=1e-6)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ends, load, seen in zip(links, loads, counted, strict=True):
    along = places[ends[1]] - places[ends[0]]
    lane = places[list(ends)] + 0.045 * np.array([along[1], -along[0]]) / lengths[ends]
    left.plot(*lane.T, color="royalblue" if seen else "darkorange", lw=4 * load / loads.max())
left.set(title="Loads: counted (blue) and inferred", aspect="equal", xticks=[], yticks=[])
for name, table, colour in (("old table", old, "silver"), ("estimate", estimate, "royalblue")):
    right.loglog(true[old > 0], table[old > 0], ".", ms=4, color=colour, label=name)
right.axline((1e1, 1e1), (1e2, 1e2), color="black", lw=0.8)
right.set(title="Trips between each pair of zones", xlabel="true")
right.legend()
figure.savefig("link_counts.png", dpi=90)
