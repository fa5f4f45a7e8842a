"""Turn a line of incompressible fluid end over end. No map can, so each particle must split."""

import matplotlib.pyplot as plt
import numpy as np

import gmot
from gmot_transport import EulerFlow

cells, steps = 60, 8
centres = (np.arange(cells) + 0.5) / cells
problem = EulerFlow.from_points(np.arange(cells)[::-1], centres, steps=steps)
result = gmot.solve(problem, epsilon=1e-3, tol=1e-4)
print(f"Action {steps * result.cost / 2:.4f} over one unit of time, after {result.sweeps} sweeps")

figure, panels = plt.subplots(1, 5, figsize=(10, 2.5), layout="constrained", sharey=True)
for panel, time in zip(panels, range(0, steps + 1, 2), strict=True):
    panel.imshow(result.displacement(time).T, origin="lower", extent=(0, 1, 0, 1), cmap="Blues")
    panel.set(title=f"time {time} of {steps}", xlabel="start")
panels[0].set(ylabel="position")
figure.savefig("euler_flow.png", dpi=90)
