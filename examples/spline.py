"""A spline through distributions: a cost on acceleration, which joins three times."""

import matplotlib.pyplot as plt
import numpy as np

import gmot

times, x = 13, np.linspace(0, 1, 60)
bells = {0: (0.2, 0.03), 4: (0.72, 0.06), 8: (0.3, 0.04), 12: (0.6, 0.07)}  # centre and width
seen = {time: np.exp(-(((x - at) / width) ** 2) / 2) for time, (at, width) in bells.items()}
seen = {time: masses / masses.sum() for time, masses in seen.items()}


def interpolate(cost):
    """The distribution at each time, if `cost` is paid on every run of consecutive times."""
    problem = gmot.Problem()
    for time in range(times):
        problem.add_node(time, len(x))
    for first in range(times - cost.ndim + 1):
        problem.add_cost(tuple(range(first, first + cost.ndim)), cost)
    for time, masses in seen.items():
        problem.add_constraint(time, equal=masses)
    return np.array(gmot.solve(problem, epsilon=5e-4, tol=1e-4).marginals(range(times)))


before, now, after = np.ix_(x, x, x)
paths = {
    "least squared speed": interpolate(np.subtract.outer(x, x) ** 2),
    "least squared acceleration": interpolate((before - 2 * now + after) ** 2),
}

# The cost is quadratic, so the mean must follow the ordinary spline through the given means.
bend = np.diff(np.eye(times), n=2, axis=0)
known, free = list(seen), [time for time in range(times) if time not in seen]
spline = np.zeros(times)
spline[known] = [masses @ x for masses in seen.values()]
spline[free] = np.linalg.lstsq(bend[:, free], -bend @ spline)[0]
error = abs(paths["least squared acceleration"] @ x - spline).max()
print(f"The mean is within {error:.1g} of the spline through the four means")
assert error < 1e-3

figure, panels = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained", sharey=True)
for panel, (title, masses) in zip(panels, paths.items(), strict=True):
    for time, bell in enumerate(masses):
        colour = "darkorange" if time in seen else "lightsteelblue"
        panel.fill_betweenx(x, time, time + 3.6 * bell, color=colour, linewidth=0)
    panel.plot(masses @ x, ".-", color="black", linewidth=1, markersize=3)
    panel.set(title=title, xlabel="time", ylim=(0, 1))
panels[0].set_ylabel("place")
figure.savefig("spline.png", dpi=90)
