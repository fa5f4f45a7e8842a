"""Holding flow back on the device: the kernels against NumPy, and what a solve reads from them."""

import numpy as np
import pytest
from test_cupy import assert_same, cupy, plan_of, ring_flow, stand_in  # noqa: F401

from cuda_on_cpu import gpu
from gmot._planner import share_out
from gmot_cupy import CupyBackend
from gmot_numpy import NumpyBackend
from rush_hours import rush

FLOWS = {
    "a rush hour": lambda: rush(0).problem(),
    "one lane": lambda: rush(1, destinations=1).problem(),
    "three groups": lambda: rush(2, nodes=37, destinations=37, window=3, horizon=25).problem(),
    "lanes with their own costs": lambda: ring_flow(horizon=12),
    "flow that may stay behind": lambda: ring_flow(horizon=4, unserved_cost=9.0),
}


def passes(backend, plan, epsilon=0.3):
    """All that a repairer computes at some random prices, with a third of the planned room."""
    slots = len(plan.queues.trellis.shared)
    potentials = -np.random.default_rng(0).random(slots)
    with backend.engine(plan) as engine, np.errstate(all="ignore"):
        if (repairer := engine.repairer()) is None:
            return None
        load = repairer.sweep(potentials, epsilon, exact=True)
        room = share_out(np.full(slots, load.marginals.max() / 3), load.marginals, plan.lanes)
        on_arcs, cost = repairer.repair(potentials, epsilon, room, exact=True)
        last = repairer.flows(potentials, epsilon, room, (plan.lanes - 1) // 16)
    found = {"log partition": load.log_partition, "load": load.marginals, "cost": load.cost}
    return found | {"repaired": on_arcs, "repaired cost": cost, "last group": last}


@pytest.mark.parametrize("epsilon", [1, 1e-3])
@pytest.mark.parametrize("name", FLOWS)
def test_the_repair_matches_numpy(cupy, name, epsilon):  # noqa: F811
    plan = plan_of(FLOWS[name]())
    wanted = passes(NumpyBackend(), plan, epsilon)
    assert abs(wanted["repaired cost"] - wanted["cost"]) > 1e-4
    assert_same(passes(CupyBackend(), plan, epsilon), wanted, 1e-8)


@pytest.mark.usefixtures("cupy")
def test_a_cold_repair_loses_no_mass():
    plan = plan_of(rush(0).problem())
    trellis, flow = plan.queues.trellis, passes(CupyBackend(), plan, 1e-9)["repaired"]
    leaves = np.add.reduceat(flow, trellis.start[:-2].astype(int))
    enters = np.bincount(trellis.head, flow)[:-1]
    inner = np.flatnonzero(enters)
    np.testing.assert_allclose(leaves[inner], enters[inner], rtol=1e-13, atol=1e-100)


@pytest.mark.usefixtures("stand_in")
def test_the_order_of_threads_changes_no_bit_of_a_repair():
    plan = plan_of(FLOWS["three groups"]())
    forwards = passes(CupyBackend(), plan)
    gpu.reverse = True
    assert_same(passes(CupyBackend(), plan), forwards, 0)


@pytest.mark.usefixtures("stand_in")
def test_groups_go_in_batches_when_memory_is_short():
    plan = plan_of(ring_flow(101, horizon=30))
    wanted, batches, memory = passes(CupyBackend(), plan), set(), 3e6
    while True:
        gpu.reset()
        gpu.memory = gpu.used + (memory := 0.93 * memory)
        if (found := passes(CupyBackend(), plan)) is None:
            break
        batches.add(gpu.launches.count("pay_repaired"))
        assert_same(found, wanted, 1e-12)
        assert gpu.peak <= gpu.memory
    assert {1, 2, 4} <= batches
