"""A problem stated on the core alone: staffing a week, where changing shift is unpopular.

Each worker's week is a tuple of seven shifts. The graph is a cycle, since Sunday meets Monday.
"""

import numpy as np

import gmot

DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
SHIFTS = ["off", "early", "late", "night"]
CHANGE = [[0, 1, 1, 2], [0, 0, 1, 3], [0, 4, 0, 1], [1, np.inf, np.inf, 0]]  # no day after a night

problem = gmot.Problem()
for day in DAYS:
    problem.add_node(day, len(SHIFTS))
for day, next_day in zip(DAYS, np.roll(DAYS, -1), strict=True):
    problem.add_cost((day, next_day), CHANGE)
    problem.add_cost(day, [0, 1, 1.2, 1.5])  # wages
    problem.add_constraint(
        day, at_least=[0, 10, 10, 12] if day in ("Fri", "Sat") else [0, 20, 14, 5]
    )
problem.add_constraint("Mon", equal=[11, 20, 14, 5])  # which also fixes the staff at 50

print(gmot.schedule(problem))
solution = gmot.solve(problem, gap=0)
print(solution)
print("The commonest week:", *(SHIFTS[shift] for shift in solution.most_likely().values()))
print("One more on Friday night costs", solution.potential("Fri")[3].round(2))
