"""Turn a line of incompressible fluid end over end. No map can, so each particle must split."""

import matplotlib.pyplot as plt
import numpy as np

import gmot
from gmot_transport import EulerFlow

cells, steps = 60, 8
centres = (np.arange(cells) + 0.5) / cells
problem = EulerFlow.from_points(np.arange(cells)[::-1], centres, steps=steps)
result = gmot.solve(problem, epsilon=1e-3, tol=1e-4)
action = steps * result.cost / 2
print(f"Action {action:.4f} over one unit of time, after {result.sweeps} sweeps")

# The check: in the exact flow, every particle swings about the middle through half a period of a
# sine. The entropy adds a little to that action.
least = steps**2 * (1 - np.cos(np.pi / steps)) * centres.var()
assert least <= action <= 1.05 * least

figure, panels = plt.subplots(1, 5, figsize=(10, 2.5), layout="constrained", sharey=True)
for panel, time in zip(panels, range(0, steps + 1, 2), strict=True):
    panel.imshow(result.displacement(time).T, origin="lower", extent=(0, 1, 0, 1), cmap="Blues")
    panel.set(title=f"time {time} of {steps}", xlabel="start")
panels[0].set(ylabel="position")
figure.savefig("euler_flow.png", dpi=90)
