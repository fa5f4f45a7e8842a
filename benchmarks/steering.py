"""How much the numbers in gmot/_solver/steering.py matter: the sweeps when each is changed."""

import sys
from contextlib import ExitStack
from unittest import mock

import numpy as np

import gmot
import instances
from gmot._solver import steering
from reporting import header, row

FACTOR = 1.5  # twice the cooling factor would heat
CASES = ("busy-grid-5", "busy-grid-10", "sioux-falls", "eastern-mass")


def sweeps(problems):
    solutions = [gmot.solve(p, gap=gap, progress=False) for p in problems for gap in (1e-2, 1e-3)]
    return np.array([s.sweeps if s.status == "converged" else np.inf for s in solutions])


def changed(name, value):
    """Every module of the solver sees the new value."""
    patches = ExitStack()
    for module in [m for key, m in sys.modules.items() if key.startswith("gmot._solver.")]:
        if hasattr(module, name):
            patches.enter_context(mock.patch.object(module, name, value))
    return patches


def main():
    problems = [instances.BENCHMARK[name]().declare() for name in instances.available(CASES)]
    usual = sweeps(problems)
    header("Sweeps over the usual, geometric mean", f"Over {FACTOR}", f"Times {FACTOR}")
    for name, value in [item for item in vars(steering).items() if item[0].isupper()]:
        ratios = []
        for other in (value / FACTOR, value * FACTOR):
            with changed(name, type(value)(other)):
                ratios.append(np.exp(np.log(sweeps(problems) / usual).mean()))
        row(name, *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
