"""Follow a growing population of cells through five snapshots, which do not say who is who.

Every marginal has the same total, so each day gets one more state, for the cells not yet born.
Cells cannot jump between the two fates, so the plan must find where the births took place.
"""

import matplotlib.pyplot as plt
import numpy as np

import gmot

# One gene's expression drifts towards -1 or 1. Cells that express it divide far more often.
rng = np.random.default_rng(0)
cells, true_births = [rng.normal(0, 0.3, 80)], []
for _ in range(4):
    moved = cells[-1] + 0.6 * cells[-1] * (1 - cells[-1] ** 2)
    daughters = moved[rng.random(len(moved)) < np.where(moved > 0, 0.6, 0.1)]
    cells.append(rng.normal(np.append(moved, daughters), 0.06))
    true_births.append([sum(cells[-1][len(moved) :] * sign > 0) for sign in (1, -1)])

population = gmot.Problem()
for day, seen in enumerate(cells):
    population.add_node(day, len(seen) + 1)
    population.add_constraint(day, equal=[*np.ones(len(seen)), len(cells[-1]) - len(seen)])
for day in range(4):
    cost = np.zeros((len(cells[day]) + 1, len(cells[day + 1]) + 1))  # any cell may be a newborn
    cost[:-1, :-1] = np.subtract.outer(cells[day], cells[day + 1]) ** 2
    cost[:-1, -1] = np.inf  # and none is unborn again
    population.add_cost((day, day + 1), cost)
solution = gmot.solve(population, epsilon=0.02)

newborn = [solution.marginal(day, day + 1)[-1, :-1] for day in range(4)]
births = np.array([[n @ (c > 0), n @ (c < 0)] for n, c in zip(newborn, cells[1:], strict=True)])
ends_high = np.append(cells[-1] > 0, 0)
fates = [solution.push(ends_high, 4, day)[:-1] for day in range(4)] + [ends_high[:-1]]
print(f"Births, high and low: {births.sum(0).round()}, and in truth {np.sum(true_births, 0)}")
assert abs(births - true_births).max() < 5  # on any day, of up to 107

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
for day, (seen, fate) in enumerate(zip(cells, fates, strict=True)):
    dots = left.scatter(rng.normal(day, 0.08, len(seen)), seen, 8, fate, cmap="coolwarm")
figure.colorbar(dots, label="chance to end high")
left.set(title="The snapshots, and each cell's fate", xlabel="day", ylabel="expression")
for fate, (name, colour) in enumerate({"high": "firebrick", "low": "royalblue"}.items()):
    right.plot(range(1, 5), births[:, fate], color=colour, label=f"{name}, estimated")
    right.plot(range(1, 5), np.array(true_births)[:, fate], "o", color=colour, label="true")
right.set(title="Births", xlabel="day", xticks=range(1, 5))
right.legend()
figure.savefig("cell_growth.png", dpi=90)
