"""The morning rush in a generated city, with three centres of work and a river."""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image  # it comes with matplotlib

import gmot
import gmot_flow

rng = np.random.default_rng(3)
RINGS, SPOKES, HORIZON, MINUTE = 9, 24, 40, 12

# Ring roads and spokes. Some are main roads, and only those cross the river from north to south.
node = np.arange(RINGS * SPOKES)
ring, spoke = np.divmod(node, SPOKES)
radius = ring + 2.4 + rng.normal(0, 0.08, len(node))
angle = 2 * np.pi * (spoke + 0.5 + rng.normal(0, 0.06, len(node))) / SPOKES + 0.04 * radius
x, y = 1.2 * radius * np.cos(angle), radius * np.sin(angle)
a = np.append(node, node[:-SPOKES])
b = np.append(ring * SPOKES + (spoke + 1) % SPOKES, node[SPOKES:])
main = np.where(ring[a] == ring[b], np.isin(ring[a], [0, 5]), spoke[a] % 4 == 2)
north = spoke < SPOKES // 2
built = main | (north[a] == north[b]) & (rng.random(len(a)) < 0.95)
tail, head = np.append(a[built], b[built]), np.append(b[built], a[built])
main, length = np.tile(main[built], 2), np.hypot(x[tail] - x[head], y[tail] - y[head])
network = gmot_flow.Network(
    tail,
    head,
    capacity=np.where(main, 44, 14),  # vehicles a minute
    transit=np.ceil(length / np.where(main, 2.6, 1.3)),  # minutes
    positions=np.column_stack([x, y]),
)

# One commodity for each centre. People set out from everywhere over the first 12 minutes.
centres = {"Harbour": 5 * SPOKES + 18, "Old town": 6, "Campus": 5 * SPOKES + 2}
supply = np.zeros((len(centres), HORIZON + 1, len(node)))
supply[:, :12] = rng.gamma(2, 0.47, (len(centres), 1, len(node)))
demand = np.zeros((len(centres), len(node)))
demand[range(len(centres)), list(centres.values())] = supply.sum(axis=(1, 2))
problem = gmot_flow.DynamicFlow(
    network,
    horizon=HORIZON,
    supply=supply,
    demand=demand,
    wait_cost=np.where(demand > 0, 0, 1),  # a minute in a queue costs as much as one on the road
    commodities=centres,
)
solution = gmot.solve(problem, gap=0.01)

print(f"{supply.sum():.0f} trips take {solution.cost / supply.sum():.1f} minutes on average,")
print(f"which is within {solution.gap:.2%} of the least possible. The worst bottlenecks:")
print(solution.bottlenecks()[["from", "to", "value", "first_step", "last_step"]].head())

# The check: no road is overloaded, everyone arrives, and the trips' times add up to the cost.
assert (solution.load <= network.capacity * (1 + 1e-6)).all()
time, minutes = np.arange(HORIZON + 1)[:, None], 0
for released, (name, centre) in zip(supply, centres.items(), strict=True):
    flow = solution.flow(name)
    entering, leaving = flow * (head == centre), flow * (tail == centre)
    travellers = released * (node != centre)
    assert np.isclose(entering.sum() - leaving.sum(), travellers.sum())
    minutes += (entering * (time[:-1] + network.transit) - leaving * time[:-1]).sum()
    minutes -= (travellers * time).sum()
assert np.isclose(minutes, solution.cost)

figure, (city, curves) = plt.subplots(
    1, 2, figsize=(12, 6.2), width_ratios=[2, 1], layout="constrained"
)
solution.plot_load(MINUTE, ax=city)
city.set_title(f"Minute {MINUTE} of the morning rush", loc="left")
along = np.linspace(-10.8, 10.8, 99)
river = along * np.exp(0.04j * abs(along))
city.plot(1.2 * river.real, river.imag, color="#e0eef8", linewidth=13, zorder=0)
for name, centre in centres.items():
    label = {"boxstyle": "round,pad=0.25", "color": "#1d2733"}
    city.text(x[centre], y[centre], name, c="white", size=8, ha="center", va="center", bbox=label)
solution.plot_curves(ax=curves)
curves.set_title("Where the vehicles are", loc="left")
curves.set(xlabel="minutes", ylabel="vehicles")
curves.axvline(MINUTE + 0.5, color="#1d2733", linewidth=1)
figure.savefig("city.png", dpi=135)
Image.open("city.png").convert("RGB").quantize().save("city.png", optimize=True)  # a smaller file
