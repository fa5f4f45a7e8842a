"""Staff a week of shifts, when changing from one shift to another is unpopular.

Each worker's week is a tuple of seven shifts. The graph is a cycle, since Sunday meets Monday.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from scipy.optimize import linprog

import gmot

DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
SHIFTS = ["off", "early", "late", "night"]
STAFF = 50
wages = np.array([0, 1, 1.2, 1.5])
# The cost of one shift after another. No day shift may follow a night.
change = np.array([[0, 1, 1, 2], [0, 0, 1, 3], [0, 4, 0, 1], [1, np.inf, np.inf, 0]])
needed = np.array([[0, 10, 10, 12] if day in ("Fri", "Sat") else [0, 20, 14, 5] for day in DAYS])
needed[0, 0] = STAFF - needed[0].sum()  # the others have Monday off

problem = gmot.Problem()
for day in DAYS:
    problem.add_node(day, len(SHIFTS))
for day, next_day, least in zip(DAYS, np.roll(DAYS, -1), needed, strict=True):
    problem.add_cost((day, next_day), change)
    problem.add_cost(day, wages)
    problem.add_constraint(day, at_least=least)
problem.add_constraint("Mon", equal=needed[0])  # which also fixes the number of staff

print(gmot.schedule(problem))
solution = gmot.solve(problem, gap=0)
print(solution)
print("The commonest week:", *(SHIFTS[shift] for shift in solution.most_likely().values()))
print("One more on Friday night costs", solution.potential("Fri")[3].round(2))

# The check: a linear programme with a variable for every allowed week.
weeks = np.indices([len(SHIFTS)] * len(DAYS)).reshape(len(DAYS), -1)
costs = (wages[weeks] + change[weeks, np.roll(weeks, -1, axis=0)]).sum(axis=0)
weeks, costs = weeks[:, costs < np.inf], costs[costs < np.inf]
on_duty = np.eye(len(SHIFTS))[:, weeks].swapaxes(0, 1).reshape(needed.size, -1)
optimum = linprog(costs, -on_duty, -needed.ravel(), np.ones((1, len(costs))), [STAFF]).fun
assert np.isclose(solution.cost, optimum)

colours = ["0.92", "gold", "darkorange", "midnightblue"]
figure, (staffing, roster) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
planned = np.array(solution.marginals(DAYS))
below = planned.cumsum(axis=1) - planned
for shift, (name, colour) in enumerate(zip(SHIFTS, colours, strict=True)):
    staffing.bar(DAYS, planned[:, shift], bottom=below[:, shift], color=colour, label=name)
staffing.set(title="Workers on each shift", ylim=(0, 1.2 * STAFF))
staffing.legend(ncols=len(SHIFTS), loc="upper center", frameon=False)
drawn = sorted(solution.sample(STAFF, seed=0).tolist())
roster.imshow(drawn, cmap=ListedColormap(colours), aspect="auto", interpolation="nearest")
roster.set(title="Weeks drawn from the plan, one in each row", yticks=[])
roster.set_xticks(range(len(DAYS)), DAYS)
figure.savefig("shifts.png", dpi=90)
