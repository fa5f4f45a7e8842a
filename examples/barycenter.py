"""Morph a ring into a cross: barycenters of two images under changing weights."""

import matplotlib.pyplot as plt
import numpy as np
import ot

import gmot
from gmot_transport import Barycenter

y, x = np.mgrid[-1:1:48j, -1:1:48j]
ring = abs(np.hypot(x, y) - 0.7) < 0.12
cross = (np.minimum(abs(x), abs(y)) < 0.14) & (np.maximum(abs(x), abs(y)) < 0.8)
images = [shape / shape.sum() for shape in (ring, cross)]
epsilon = 3e-4

# The check: POT's exact squared distance between the two shapes, in a square of side 1.
pixels = [np.argwhere(shape) / (len(shape) - 1) for shape in (ring, cross)]
apart = ot.emd2([], [], ot.dist(*pixels))

figure, panels = plt.subplots(1, 5, figsize=(10, 2.3), layout="constrained")
for panel, share in zip(panels, np.linspace(0, 1, 5), strict=True):
    problem = Barycenter.from_images(images, weights=[1 - share, share])
    result = gmot.solve(problem, epsilon=epsilon, tol=1e-4)
    print(f"{share:4.0%} cross: mean squared distance {result.cost:.5f}, {result.sweeps} sweeps")
    # The exact barycenter lies on the geodesic. The blur adds about epsilon for each image.
    assert 0 <= result.cost - share * (1 - share) * apart <= 2.5 * epsilon
    panel.imshow(result.barycenter, cmap="Blues", vmin=0)
    panel.set(title=f"{share:.0%} cross", xticks=[], yticks=[])
figure.savefig("barycenter.png", dpi=90)
