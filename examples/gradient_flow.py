"""Move a cloud onto a target by descending the Sinkhorn divergence. Needs PyTorch.

At the same epsilon, the entropic loss alone pulls the cloud together instead.
"""

import matplotlib.pyplot as plt
import numpy as np
import ot
import torch

import gmot
from gmot_transport import divergence

count, epsilon, steps = 150, 0.1, 40
rng = np.random.default_rng(0)
angle = rng.uniform(0, 2 * np.pi, count)
radius = 1 + 0.3 * np.cos(3 * angle) + rng.normal(0, 0.05, count)
target = radius[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
start = rng.uniform(-0.4, 0.4, (count, 2)) + np.array([-2.2, 0.9])


def debiased(points):
    return divergence(points, target, epsilon=epsilon, tol=1e-4)


def entropic(points):
    problem = gmot.Problem()
    for name in ("points", "target"):
        problem.add_node(name, count)
        problem.add_constraint(name, equal=1 / count)
    problem.add_cost(("points", "target"), gmot.PointCost(points, target))
    return gmot.loss(problem, epsilon=epsilon, tol=1e-4)


def descend(loss):
    points, trail = torch.tensor(start, requires_grad=True), [start]
    # A point holds 1 / count of the mass, so this step takes it half way to its partners.
    optimiser = torch.optim.SGD([points], lr=count / 4)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(points).backward()
        optimiser.step()
        trail.append(points.detach().numpy().copy())
    return trail


trails = {"Sinkhorn divergence": descend(debiased), "entropic loss": descend(entropic)}

# POT's exact solver judges both results.
errors = [ot.emd2([], [], ot.dist(trail[-1], target)) ** 0.5 for trail in trails.values()]
for name, error in zip(trails, errors, strict=True):
    print(f"The {name} ends at a Wasserstein distance of {error:.3f} from the target")
assert errors[0] < 0.1 and errors[0] < errors[1] / 2

figure, rows = plt.subplots(2, 4, figsize=(10, 4), layout="constrained", sharex=True, sharey=True)
for panels, (name, trail) in zip(rows, trails.items(), strict=True):
    panels[0].set_ylabel(name)
    for panel, step in zip(panels, (0, 1, 3, steps), strict=True):
        panel.scatter(*target.T, s=9, color="lightsteelblue")
        panel.scatter(*trail[step].T, s=4, color="darkorange")
        panel.set(title=f"step {step}", aspect="equal", xticks=[], yticks=[])
figure.savefig("gradient_flow.png", dpi=90)
