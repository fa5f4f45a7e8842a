"""The array code that the cupy backend shares, on a library that allows only the array API."""

import array_api_strict as strict
import numpy as np
import pytest

import gmot
from gmot.conformance import CHECKS
from gmot.extension import Backend
from gmot_numpy import ArrayEngine
from linear_cases import random_linear


class StrictEngine(ArrayEngine):
    def to_host(self, values):
        return np.asarray(values.to_device(strict.Device("CPU_DEVICE")))


class StrictBackend(Backend):
    """Its arrays refuse to mix with those of the default device, or to turn into NumPy's."""

    supports_cliques = True

    def engine(self, plan):
        return StrictEngine(plan, xp=strict, device=strict.Device("device1"))


@pytest.mark.parametrize("name", CHECKS)
def test_conformance_on_another_device(name):
    CHECKS[name](StrictBackend())


@pytest.mark.parametrize(("penalty", "options"), [("Quadratic", {"epsilon": 0.7}), ("L1", {})])
def test_linear_terms_on_another_device(penalty, options):
    case = random_linear("pair", 2, penalty)
    s = gmot.solve(case.problem(), backend=StrictBackend(), **options)
    if options:
        assert s.objective == pytest.approx(case.objective(0.7), rel=1e-5)
    else:
        assert s.cost + s.penalty == pytest.approx(case.optimum(), rel=0.011)
