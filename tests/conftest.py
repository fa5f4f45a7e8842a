import math
import os
import signal

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
settings.register_profile("gmot", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("gmot")


@pytest.fixture(params=["numpy", "numba"])
def backend(request):
    return request.param


@pytest.fixture
def patient(monkeypatch):
    """No exact method gets a turn until annealing has stopped, as on a problem too large for it."""
    monkeypatch.setattr("gmot._solver.exact.Finish.sweeps_until_due", lambda *_: math.inf)


@pytest.fixture(autouse=True, scope="session")
def compiling_is_due():
    """The default backend is numba from the start, so that no test depends on what is on disk."""
    from gmot._planner.deferring import DeferringBackend

    DeferringBackend.work_done = math.inf
