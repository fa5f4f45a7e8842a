"""What a caller's signal handler raises while HiGHS runs, such as a timeout, reaches the caller."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from gmot._solver.exact.programme import Ended, Programme


@pytest.fixture
def handle():
    before = signal.getsignal(signal.SIGTERM)
    yield lambda handler: signal.signal(signal.SIGTERM, handler)
    signal.signal(signal.SIGTERM, before)


def solve_with_a_signal(interior, calls, number=signal.SIGTERM):
    """Solve a covering LP, and raise the signal at HiGHS's second checkpoint."""

    def stop():
        calls.append(1)
        if len(calls) == 2 and number:
            signal.raise_signal(number)
        return False

    lp, rng = Programme(stop), np.random.default_rng(0)
    lp.add_rows(np.zeros(100))
    lp.add_columns(sp.csr_array(-np.eye(100)), np.zeros(100), 1.0, 1.0)
    lp.add_columns(sp.csr_array(np.eye(100)), np.full(100, 9.0), 0.0, np.inf)
    lp.add_columns(sp.csr_array(1.0 * (rng.random((400, 100)) < 0.04)), rng.random(400), 0, np.inf)
    return lp.solve(1, 1, 1, interior=interior, vertex=False)


@pytest.mark.parametrize("interior", [False, True])
def test_a_handlers_exception_stops_highs_and_is_raised(handle, interior):
    def time_out(*details):
        raise TimeoutError("the caller's own")

    handle(time_out)
    with pytest.raises(TimeoutError, match="the caller's own"):
        solve_with_a_signal(interior, calls := [])
    assert len(calls) == 2
    assert signal.getsignal(signal.SIGTERM) is time_out


def test_a_handler_that_does_not_raise_runs_and_may_replace_itself(handle):
    handle(lambda *details: handle(signal.SIG_IGN))
    assert solve_with_a_signal(True, []) is Ended.SOLVED
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_IGN


def test_another_thread_may_solve():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(solve_with_a_signal, True, [], None).result() is Ended.SOLVED
