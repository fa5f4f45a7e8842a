"""Steer a crowd of random walkers across a corridor, and then round an obstacle."""

import matplotlib.pyplot as plt
import numpy as np
import ot
import scipy.sparse as sp
from scipy.special import rel_entr

import gmot
from gmot_transport import SchrodingerBridge

states, steps = 80, 40
moves = sp.diags_array([1.0, 4, 6, 4, 1], offsets=range(-2, 3), shape=(states, states))
prior = sp.diags_array(1 / moves.sum(axis=1)) @ moves

place = np.arange(states)
initial, final = (np.exp(-(((place - centre) / 6) ** 2)) for centre in (28, 52))
initial, final = initial / initial.sum(), final / final.sum()

limits = np.full((steps - 1, states), np.inf)  # row t - 1 is time t
limits[17:22] = 0.1
limits[17:22, 34:46] = 0

results = {}
for title, capacity in {"Open": None, "Blocked": limits}.items():
    bridge = SchrodingerBridge(initial, final, prior=prior, steps=steps, capacity=capacity)
    result = results[title] = gmot.solve(bridge)
    print(f"{title}: {result.divergence:.3f} nats from the prior, {result.sweeps} sweeps")

# The check: with no obstacle only the two ends matter, and POT solves that problem.
ends = initial[:, None] * np.linalg.matrix_power(prior.toarray(), steps)
coupling = ot.sinkhorn(initial, final, -np.log(ends), 1)
assert np.isclose(results["Open"].divergence, rel_entr(coupling, ends).sum(), rtol=1e-4)
assert (results["Blocked"].occupancy[1:-1] <= limits + 1e-5).all()

figure, panels = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained", sharey=True)
for panel, (title, result) in zip(panels, results.items(), strict=True):
    panel.imshow(result.occupancy.T, origin="lower", aspect="auto", cmap="Blues", vmax=0.12)
    panel.plot(result.paths(6, seed=0).T, color="darkorange", linewidth=0.9)
    panel.set(title=f"{title}: occupancy and six paths", xlabel="time")
panels[1].fill_between([17.5, 22.5], 33.5, 45.5, color="0.3")
panels[0].set(ylabel="state")
figure.savefig("bridge.png", dpi=80)
