"""Traffic between all 57 junctions of a town: section 5.3 of Haasler, Ringh, Chen and Karlsson.

The street map is generated, since the paper does not give its own. See docs/paper.md.
"""

import matplotlib.pyplot as plt
import numpy as np
from _paper import JUNCTIONS, road_use, street_map, traffic, whereabouts
from matplotlib.collections import LineCollection

import gmot

network, highways = street_map()
figure, ((town, status), (small, large)) = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")


def solve(**options):
    return gmot.solve(traffic(network, highways, **options), epsilon=0.01, tol=4e-3)


solutions = {cost: solve(source_cost=cost) for cost in (0.01, 0.1, 0.0)}
mean_steps = {}
for colour, (cost, solution) in enumerate(solutions.items()):
    sources, roads, sinks = whereabouts(solution)
    mean_step = mean_steps[cost] = np.average(np.arange(len(roads)), weights=roads)
    print(f"Source cost {cost:<4}: traffic on the roads is centred on step {mean_step:.1f}")
    status.plot(roads, f"C{colour}-", label=f"source cost {cost}")
    status.plot(sources, f"C{colour}--", sinks, f"C{colour}:", lw=1)
status.set(title="Roads; sources dashed, sinks dotted", ylabel="agents")

mixed = solve(trucks=True)
cars, trucks = range(JUNCTIONS), range(JUNCTIONS, 2 * JUNCTIONS)
fleets = {
    "half of the cars, without trucks": np.divide(road_use(solutions[0.01], cars, highways), 2),
    "cars, with trucks": road_use(mixed, cars, highways),
    "trucks": road_use(mixed, trucks, highways),
}
shares = {}
for name, (on_small_roads, on_highways) in fleets.items():
    share = shares[name] = on_highways.sum() / (on_highways + on_small_roads).sum()
    print(f"{name.capitalize()}: {share:.1%} of the edges taken are highways")
    small.plot(on_small_roads, label=name)
    large.plot(on_highways)
small.set(title="Entering small roads", ylabel="agents")
large.set(title="Entering highways", ylabel="agents", ylim=small.get_ylim())

# The check: the paper's findings. Dear waiting sends traffic out earlier, free waiting centres it
# on the middle of the 30 steps, and trucks take the highways.
assert mean_steps[0.1] < mean_steps[0.01] < mean_steps[0.0]
assert abs(mean_steps[0.0] - 14.5) < 0.1
assert shares["trucks"] > 1.3 * shares["cars, with trucks"]

streets = LineCollection(
    network.positions[np.c_[network.tail, network.head]],
    array=solutions[0.01].load[:10].mean(axis=0) / network.capacity,
    linewidths=np.where(highways, 6, 2),
    cmap="viridis_r",
    clim=(0, 1),
)
town.add_collection(streets)
town.plot(*network.positions.T, "k.")
town.set(title="The generated town; highways are broad", aspect="equal", xticks=[], yticks=[])
figure.colorbar(streets, label="load / capacity in the first 10 steps")
for axes in (status, small, large):
    axes.set_xlabel("step")
status.legend(loc="center right")
small.legend()
figure.savefig("paper_traffic.png", dpi=90)
print("Saved paper_traffic.png")
