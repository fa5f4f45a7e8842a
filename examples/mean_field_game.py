"""Three crowds cross a hall. Each walker minds effort, the distance left at the end, and the crush.

The equilibrium of this game minimises one objective, in which a cell that holds m costs
crush * m**2 / 2: its slope, crush * m, is what one more walker feels there.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import gmot

side, steps, crush, noise = 21, 20, 12.0, 0.25
cells = np.indices((side, side)).reshape(2, -1).T
squares = ((cells[:, None] - cells) ** 2).sum(axis=2)
near = np.nonzero(squares <= 2)
effort = sp.csr_array((0.5 * squares[near], near))  # a stored zero is a free wait

homes, goals = [(10, 2), (3, 16), (17, 16)], [(10, 18), (17, 5), (3, 5)]
start = np.array([((cells - home) ** 2).sum(axis=1) <= 5 for home in homes]) / 21
regret = np.array([0.3 * ((cells - goal) ** 2).sum(axis=1) for goal in goals])

game = gmot.Problem()
game.add_node("crowd", len(homes))
for time in range(steps + 1):
    game.add_node(time, len(cells))
    game.add_penalty(time, gmot.Quadratic(0, weight=crush))
for move in pairwise(range(steps + 1)):
    game.add_cost(move, effort)
game.add_constraint(("crowd", 0), equal=start)
game.add_cost(("crowd", steps), regret)

solution = gmot.solve(game, epsilon=noise)
crowds = np.array(solution.marginals([("crowd", time) for time in range(steps + 1)]))
print(f"Effort and regret {solution.cost:.2f}, crush {solution.penalty:.2f}")

# The check: walkers who take the crush as given, and each choose by a logit rule, form these very
# crowds. The weight of the ways on from each cell is found backwards in time.
ease = np.exp(-crush * crowds.sum(axis=1) / noise)
kernel = np.exp(-0.5 * squares / noise) * (squares <= 2)
onward = {steps: ease[steps] * np.exp(-regret / noise)}
for time in reversed(range(steps)):
    onward[time] = ease[time] * (onward[time + 1] @ kernel)
walkers = start
for time in range(1, steps + 1):
    walkers = (walkers / (onward[time] @ kernel)) @ kernel * onward[time]
    assert abs(walkers - crowds[time]).sum() < 1e-4

inks = 1 - np.array([[0.0, 0.45, 0.7], [0.9, 0.4, 0.0], [0.0, 0.6, 0.3]])
figure, panels = plt.subplots(1, 5, figsize=(10, 2.3), layout="constrained")
for panel, time in zip(panels, range(0, steps + 1, 5), strict=True):
    panel.imshow(np.exp(-30 * crowds[time].T @ inks).reshape(side, side, 3))
    panel.scatter(*np.transpose(goals)[::-1], c=1 - inks, marker="*", s=90, edgecolors="black")
    panel.set(title=f"time {time}", xticks=[], yticks=[])
figure.savefig("mean_field_game.png", dpi=90)
