"""Move points by gradient descent until they are the barycenter of three clouds. Needs PyTorch."""

import matplotlib.pyplot as plt
import numpy as np
import ot
import torch

import gmot
from gmot_transport import Barycenter

angle = np.linspace(0, 2 * np.pi, 80, endpoint=False)
star = (1 + 0.3 * np.cos(5 * angle))[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
clouds = [star * (1.5, 0.6) + (-3, -1.5), star * (0.5, 1.4) + (3, -1), star * 0.7 + (0, 2.5)]

count = 80
start = np.random.default_rng(0).uniform(-4, 4, (count, 2))
points = torch.tensor(start, requires_grad=True)
# A point holds 1 / count of the mass, so this step takes it to the mean of its partners.
optimiser = torch.optim.SGD([points], lr=count / 2)
losses, trail = [], [start]
for _ in range(12):
    problem = Barycenter.from_points(clouds, points).reduce()
    problem.add_constraint("barycenter", equal=1 / count)
    loss = gmot.loss(problem, epsilon=2e-3, tol=1e-3)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    losses.append(loss.item())
    trail.append(points.detach().numpy().copy())
print(f"The loss went from {losses[0]:.3f} to {losses[-1]:.3f}")

# The check: the clouds are one shape stretched along the axes, so their barycenter is their mean.
distance = ot.emd2([], [], ot.dist(trail[-1], np.mean(clouds, axis=0))) ** 0.5
print(f"The points end at a Wasserstein distance of {distance:.3f} from the barycenter")
assert distance < 0.05  # neighbours on the star are 0.1 apart
assert (np.diff(losses) < 1e-2).all()

figure, panels = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
for panel, step in zip(panels, (0, 1, 12), strict=True):
    panel.scatter(*np.concatenate(clouds).T, s=5, color="steelblue")
    panel.scatter(*trail[step].T, s=7, color="darkorange")
    panel.set(title=f"step {step}", xlim=(-5.1, 4.3), ylim=(-4.2, 4.2), xticks=[], yticks=[])
figure.savefig("free_support.png", dpi=90)
