"""The first solve compiles every kernel, on nobody's clock."""

import time

import numpy as np

import gmot
from gmot_flow import DynamicFlow, Network
from gmot_numba import NumbaBackend, _live, _passes
from rush_hours import rush

KERNELS = [
    *(getattr(_passes, name) for name in ("backward", "forward", "hold_back", "list_live")),
    *(_passes.weigh, _passes.best_paths, _passes.walk, _live._compress, _live._sweep_all),
]


def test_no_solve_needs_a_kernel_that_the_first_did_not_compile(monkeypatch):
    from gmot_numba._compiling import compile_once

    monkeypatch.setitem(_passes.best_paths.stats.cache_misses, "as on a fresh machine", 1)
    compile_once.__wrapped__()
    assert [len(kernel.signatures) for kernel in KERNELS] == [2, 2, 2, 2, 2, 1, 1, 1, 1]
    for destinations in (1, 3):
        for options in ({"gap": 1e-3}, {"gap": 0}, {"epsilon": 0.1}):
            solution = gmot.solve(rush(0, destinations=destinations).problem(), **options)
            solution.solution.sample(2, seed=0)
    assert [len(kernel.signatures) for kernel in KERNELS] == [2, 2, 2, 2, 2, 1, 1, 1, 1]


def test_preparing_does_not_count_towards_the_time_limit(monkeypatch):
    clock = time.perf_counter

    class Slow(NumbaBackend):
        def prepare(self, plan):
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e4)

    roads = Network([0], [1], capacity=1)
    problem = DynamicFlow(roads, horizon=9, wait_cost=[1, 0], supply=[4, 0], demand=[0, 4])
    solution = gmot.solve(problem, gap=1e-4, time_limit=1e3, backend=Slow())
    np.testing.assert_allclose(solution.cost, 1 + 2 + 3 + 4, rtol=1e-4)
