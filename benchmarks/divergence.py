"""The Sinkhorn divergence with its gradient in one cloud, beside POT, GeomLoss and OTT.

It needs PyTorch. GeomLoss (`geomloss`) and OTT (`ott-jax`) run if they are installed.

All work in float64, on the same clouds in three dimensions. Their options for accuracy mean
different things, so each is tried at ever tighter ones, and is timed at the first that brings its
gradient within 10%, and within 1%, of a solve to 1e-9. Compiling is not timed.
"""

import time
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import ot
import torch

from gmot_transport import divergence
from reporting import header, median_seconds, row

CASES = [(100, 0.05), (1000, 0.05), (1000, 0.01)]  # points in each cloud, and epsilon
ERRORS = (0.1, 0.01)  # of the gradient, in the Euclidean norm
TOLERANCES = (0.3, 1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5)
PATIENCE = 4  # seconds for one call, after which no tighter option is tried


def in_torch(loss, x, y):
    def gradient():
        points = torch.tensor(x, requires_grad=True)
        loss(points, torch.tensor(y)).backward()
        return points.grad.numpy()

    return gradient


def with_gmot(x, y, epsilon, tol):
    return in_torch(lambda x, y: divergence(x, y, epsilon=epsilon, tol=tol), x, y)


def with_pot(x, y, epsilon, tol):
    def value(x, y):
        return ot.solve_sample(x, y, reg=epsilon, tol=tol / len(x) ** 0.5, grad="envelope").value

    return in_torch(lambda x, y: value(x, y) - (value(x, x) + value(y, y)) / 2, x, y)


def with_geomloss(x, y, epsilon, scaling):
    """Its cost is half the squared distance, and its epsilon is blur squared."""
    from geomloss import SamplesLoss

    loss = SamplesLoss(blur=(epsilon / 2) ** 0.5, scaling=scaling, backend="tensorized")
    return in_torch(lambda x, y: 2 * loss(x, y), x, y)


def with_ott(x, y, epsilon, tol):
    import jax
    from ott.geometry.pointcloud import PointCloud
    from ott.tools.sinkhorn_divergence import sinkhorn_divergence

    jax.config.update("jax_enable_x64", True)

    def loss(x, y):
        options = {"threshold": tol}
        return sinkhorn_divergence(PointCloud, x, y, epsilon=epsilon, solve_kwargs=options)[0]

    compiled = jax.jit(jax.grad(loss)).lower(x, y).compile()
    return lambda: np.asarray(compiled(x, y))


SOLVERS = [  # the name, its module, the maker of its gradient, and its options from loose to tight
    ("gmot", "gmot", with_gmot, "tol", TOLERANCES),
    ("POT", "ot", with_pot, "tol", TOLERANCES),
    ("GeomLoss", "geomloss", with_geomloss, "scaling", (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)),
    ("OTT", "ott", with_ott, "threshold", TOLERANCES),
]


def timings(make, settings, right):
    """For each of `ERRORS` that some setting meets: the first that does, its error and its time."""
    found = {}
    for setting in settings:
        gradient, start = make(setting), time.perf_counter()
        error = np.linalg.norm(gradient() - right) / np.linalg.norm(right)
        seconds = time.perf_counter() - start
        met = [goal for goal in ERRORS if error <= goal and goal not in found]
        if met and seconds < PATIENCE / 4:
            seconds = median_seconds(gradient, repeats=3 if seconds > 0.1 else 9)
        found |= dict.fromkeys(met, (setting, error, seconds))
        if len(found) == len(ERRORS) or seconds > PATIENCE:
            break
    return found


def race(points, epsilon):
    x, y = np.random.default_rng(0).random((2, points, 3))
    y = y**2
    right = with_gmot(x, y, epsilon, 1e-9)()
    results = {
        (name, option): timings(partial(make, x, y, epsilon), settings, right)
        for name, module, make, option, settings in SOLVERS
        if find_spec(module)
    }
    for goal in ERRORS:
        ours = results["gmot", "tol"][goal][2]
        for (name, option), found in results.items():
            figures = [f"none under {PATIENCE} s", "", "", ""]
            if goal in found:
                setting, error, seconds = found[goal]
                figures = [f"{option}={setting:g}", f"{error:.2%}", f"{1e3 * seconds:.0f} ms"]
                figures.append(f"{seconds / ours:.2g}")
            row(points, epsilon, f"{goal:.0%}", name, *figures)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("Points", "Epsilon", "Goal", "Solver", "Option", "Error", "Time", "Ratio")
    for case in CASES:
        race(*case)
