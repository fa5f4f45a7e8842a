"""The Dask backend on a real local cluster of worker processes."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import gmot
from gmot.conformance import CHECKS
from gmot_dask import DaskBackend
from gmot_dask._sharded import RemoteTeam
from networks import busy_grid

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def client():
    options = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def local():
    return gmot.solve(busy_grid(commodities=60, horizon=40), gap=1e-2)


@pytest.mark.filterwarnings("ignore:This problem is no chain")
@pytest.mark.parametrize("name", CHECKS)
def test_conformance(name, client):
    CHECKS[name](DaskBackend(client=client))


def test_the_result_is_that_of_one_machine_to_the_digit(client, local):
    remote = gmot.solve(local.problem, gap=1e-2, backend=DaskBackend(client=client))
    assert (remote.cost, remote.lower_bound, remote.sweeps) == (
        local.cost,
        local.lower_bound,
        local.sweeps,
    )
    np.testing.assert_array_equal(remote.load, local.load)


def test_the_current_client_is_used_and_each_worker_keeps_its_own_shards(client, local):
    held = []

    def look(progress):
        held.append(
            {
                w: sorted(k for k in keys if k.startswith("Parcel"))
                for w, keys in client.has_what().items()
            }
        )

    with client.as_current():
        gmot.solve(local.problem, gap=1e-2, backend="dask", callback=look)
    assert [len(keys) for keys in held[0].values()] == [2, 2]
    assert held[-1] == held[0]


@pytest.mark.parametrize("moment", ["keep", "run"])
def test_a_killed_worker_costs_time_and_not_the_answer(client, local, moment, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    calls, original = [], getattr(RemoteTeam, moment)

    def sabotaged(engine, *arguments):
        calls.append(moment)
        if len(calls) == 3:
            os.kill(next(iter(client.run(os.getpid).values())), 9)
        return original(engine, *arguments)

    monkeypatch.setattr(RemoteTeam, moment, sabotaged)
    remote = gmot.solve(local.problem, gap=1e-2, backend=DaskBackend(client=client))
    assert len(calls) > 3
    assert (remote.status, remote.cost) == ("converged", local.cost)


def test_a_problem_with_no_hub_says_that_it_runs_whole(client):
    problem = gmot.Problem()
    problem.add_node("x", 2)
    problem.add_cost("x", [0, 1])
    problem.add_constraint("x", at_most=[0.5, 5])
    with pytest.warns(UserWarning, match="whole on one worker"):
        solution = gmot.solve(problem, epsilon=1, backend=DaskBackend(client=client))
    np.testing.assert_allclose(solution.marginal("x"), [0.5, np.exp(-1)])


def test_with_no_client_it_starts_a_cluster_and_closes_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, gmot, gmot_flow\n"
        "if __name__ == '__main__':\n"
        "    net = gmot_flow.Network([0], [1], capacity=2)\n"
        "    flow = gmot_flow.DynamicFlow(net, horizon=4, supply=[6, 0], demand=[0, 6])\n"
        "    during = []\n"
        "    note = lambda _: during.append(len(multiprocessing.active_children()))\n"
        "    s = gmot.solve(flow, backend='dask', callback=note)\n"
        "    after = len(multiprocessing.active_children())\n"
        "    print(min(during) > 0, after, f'{s.load.sum():.4f}')\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("True 0 6.0000\n", "")
