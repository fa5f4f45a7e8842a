"""Follow two crossing crowds with two coarse, noisy sensors that only count."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import softmax

import gmot
from gmot_transport import EnsembleTracking

rng = np.random.default_rng(0)
states, steps, people = 60, 16, 2000
place = np.arange(states)


def blur(centres, width):
    """From each state, the probability of each centre."""
    return softmax(-((place[:, None] - centres) ** 2) / (2 * width**2), axis=1)


# The crowds drift towards each other, which the model's random walk does not know.
start, drift = np.repeat([[10, 50], [2.2, -1.8]], [1200, 800], axis=1)
walks = start + np.cumsum(rng.normal(drift, 0.5, (steps + 1, people)), axis=0)
walks = np.clip(np.rint(walks + rng.normal(0, 1.5, people)), 0, states - 1).astype(int)
truth = np.array([np.bincount(now, minlength=states) for now in walks])

emission = [blur(np.linspace(0, 60, 6), 5), blur(np.linspace(6, 54, 5), 5)]
counts = [rng.multinomial(truth, sensor).sum(axis=1) for sensor in emission]

problem = EnsembleTracking(counts, prior=blur(place, 2), emission=emission, initial=truth[0])
result = gmot.solve(problem, tol=1e-3)
error = abs(np.cumsum(result.occupancy - truth, axis=1)).sum(axis=1).mean() / people
print(f"The estimate is {error:.2f} states from the truth on average, after {result.sweeps} sweeps")

# The check: the sensors' symbols are 12 states apart, and the estimate is far finer than that.
assert error < 1.5

figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
pictures = {"Truth": truth, "Counts of the first sensor": counts[0], "Estimate": result.occupancy}
for panel, (title, masses) in zip(panels, pictures.items(), strict=True):
    panel.imshow(masses.T, origin="lower", aspect="auto", cmap="Blues")
    panel.set(title=title, xlabel="time", ylabel="symbol" if masses is counts[0] else "state")
figure.savefig("tracking.png", dpi=90)
