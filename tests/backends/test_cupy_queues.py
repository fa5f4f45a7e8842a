"""Holding flow back on the device: the kernels against NumPy, and what a solve reads from them."""

from types import SimpleNamespace

import numpy as np
import pytest
from test_cupy import assert_same, cupy, plan_of, ring_flow, stand_in  # noqa: F401

import gmot
from cuda_on_cpu import gpu
from gmot._planner import share_out
from gmot.conformance._repairers import check_repairer
from gmot_cupy import CupyBackend
from gmot_flow import LoadTerm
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


@pytest.mark.parametrize("destinations", [1, 3])
@pytest.mark.usefixtures("cupy", "patient")
def test_a_rush_hour_is_solved_by_holding_back_and_saved(destinations, tmp_path):
    case = rush(3, destinations=destinations, busy=0.6)
    found = gmot.solve(case.problem(), gap=1e-3, backend="cupy")
    assert found.solution.method == ("anneal-queues",)
    assert found.lower_bound <= case.optimum() <= found.cost <= 1.0011 * found.lower_bound
    assert case.audit(found) == pytest.approx(found.cost, rel=1e-9)
    gmot.save(found, tmp_path / "flow.gmot")
    np.testing.assert_allclose(gmot.load(tmp_path / "flow.gmot").load, found.load, atol=1e-9)


@pytest.mark.usefixtures("cupy", "patient")
def test_it_takes_about_the_sweeps_of_numpy_and_can_start_warm():
    found, wanted = (gmot.solve(rush(0).problem(), backend=name) for name in ("cupy", "numpy"))
    assert found.solution.sweeps <= 1.3 * wanted.solution.sweeps
    case = rush(0, busy=1.3)
    later = gmot.solve(case.problem(), backend="cupy", init=found)
    assert case.audit(later) <= 1.0101 * case.optimum()


@pytest.mark.parametrize(
    "penalty", [None, gmot.Quadratic(0.0, weight=0.1)], ids=["bound", "penalty"]
)
@pytest.mark.usefixtures("cupy", "patient")
def test_flow_is_held_back_under_a_load_term(penalty):
    matrix = np.kron(np.eye(12), np.r_[2.0, 1.0, np.zeros(16)])
    term = LoadTerm(matrix, penalty=penalty) if penalty else LoadTerm(matrix, at_most=1.5)
    problem = ring_flow(horizon=12, terms={"pair": term})
    found = gmot.solve(problem, backend="cupy")
    best = gmot.solve(problem, gap=1e-3, backend="numpy")
    assert found.solution.method[0] == "anneal-queues"
    assert found.cost + found.penalty == pytest.approx(best.cost + best.penalty, rel=0.011)
    assert penalty or found.term_value("pair").max() <= 1.5 * (1 + 1e-9)


@pytest.mark.usefixtures("stand_in", "patient")
def test_only_scalars_travel_until_the_answer_is_confirmed():
    seen = []

    def note(now):
        seen.append((now.sweeps, gpu.reads, gpu.numbers_read, gpu.numbers_sent))

    found = gmot.solve(rush(0).problem(), gap=1e-3, backend="cupy", callback=note)
    assert found.solution.method == ("anneal-queues",)
    # The first report follows the uploads, and the last one the exact repair.
    sweeps, reads, numbers_read, numbers_sent = np.diff(seen[:-1], axis=0).T
    assert sweeps.sum() > 50
    # A full sweep may also read the gain of its steps, a repair's figures, and three bounds.
    assert (reads <= sweeps + 5).all()
    assert (numbers_read <= 8 * reads).all()
    assert not numbers_sent.any()
    assert gpu.hidden_waits == []


@pytest.mark.usefixtures("stand_in", "patient")
def test_a_repairer_that_works_only_on_the_host_leaves_a_device_to_the_general_loop(monkeypatch):
    monkeypatch.delattr("gmot_cupy._repairer.HostRepairer.on_device")
    assert gmot.solve(ring_flow(9), backend="cupy").solution.method == ("anneal",)


@pytest.mark.parametrize("method", ["sweep", "repair"])
@pytest.mark.usefixtures("stand_in")
def test_conformance_notices_a_wrong_pass_on_the_device(monkeypatch, method):
    from gmot_cupy._repairer import HostRepairer

    def on_device(self):
        right = self._resident
        passes = {name: getattr(right, name) for name in ("sweep", "repair")}
        wrong = lambda u, epsilon, *a, **k: passes[method](u, 2 * epsilon, *a, **k)  # noqa: E731
        return SimpleNamespace(**passes | {method: wrong})

    monkeypatch.setattr(HostRepairer, "on_device", on_device)
    with pytest.raises(AssertionError, match=f"DeviceRepairer.{method}"):
        check_repairer("cupy")
