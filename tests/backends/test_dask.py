"""The Dask backend on a real local cluster of worker processes."""

import logging
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.core import Status
from distributed.nanny import WorkerProcess

import gmot
from gmot.conformance import CHECKS
from gmot_dask import DaskBackend, _cluster, _local, _resident
from gmot_dask._sharded import RemoteTeam
from gmot_flow import DynamicFlow, Network
from gmot_numba import _repairer
from linear_cases import fused_case
from networks import busy_grid

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@contextmanager
def cluster_of(workers, **options):
    options |= {"dashboard_address": None, "silence_logs": logging.CRITICAL, "host": "127.0.0.1"}
    options["protocol"] = "tcp://"
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, **{"threads_per_worker": 1} | options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


def rush_hour():
    """Trips between all 49 nodes of a grid: four groups of lanes, and flow may wait anywhere."""
    cells = np.arange(49).reshape(7, 7)
    a, b = np.r_[cells[:, :-1].flat, cells[:-1].flat], np.r_[cells[:, 1:].flat, cells[1:].flat]
    amounts = np.random.default_rng(0).random((49, 49))
    trips = {(i, j): amount for (i, j), amount in np.ndenumerate(amounts) if i != j}
    return DynamicFlow.from_trips(Network(np.r_[a, b], np.r_[b, a], capacity=2), trips, horizon=50)


@pytest.fixture(scope="module")
def queues():
    return gmot.solve(rush_hour())


@pytest.fixture(scope="module")
def general():
    return gmot.solve(busy_grid(commodities=60, horizon=40))


@pytest.fixture(params=["general", "queues"])
def local(request):
    return request.getfixturevalue(request.param)


def assert_same(remote, local):
    for name in ("status", "cost", "lower_bound", "sweeps"):
        assert getattr(remote, name) == getattr(local, name)
    np.testing.assert_array_equal(remote.load, local.load)


def assert_feasible(flow, optimal):
    assert flow.load.max() <= 2 * (1 + 1e-9)
    assert flow.lower_bound <= optimal.cost and optimal.lower_bound <= flow.cost


def before_job(name, monkeypatch, action, *, call=1):
    """Act just before that pass is asked of the team for the `call`th time."""
    calls = []

    def spying(original):
        def spy(team, job, inputs=None):
            if job.func.__name__ == name:
                calls.append(job)
                if len(calls) == call:
                    action()
            return original(team, job, inputs)

        return spy

    for method in ("run", "keep"):
        monkeypatch.setattr(RemoteTeam, method, spying(getattr(RemoteTeam, method)))
    return calls


@pytest.mark.filterwarnings("ignore:This problem is no chain")
@pytest.mark.parametrize("name", CHECKS)
def test_conformance(name, client):
    CHECKS[name](DaskBackend(client=client))


def test_the_result_is_that_of_one_machine_to_the_digit(client, local):
    assert_same(gmot.solve(local.problem, backend=DaskBackend(client=client)), local)


@pytest.mark.parametrize("gap", [0, 1e-2])
def test_linear_terms(client, gap):
    case = fused_case()
    s = gmot.solve(case.problem(True), gap=gap, backend=DaskBackend(client=client))
    assert s.cost == pytest.approx(case.optimum(), rel=1.02 * gap + 1e-8)
    assert s.marginal("rows")[-1] == pytest.approx(case.lower[-1], rel=1e-4)


def test_loads_travel_by_their_nonzeros():
    few, many = np.zeros(10**5, np.float32), np.arange(100.0)
    few[[3, 70_000]] = 1.5, np.inf
    packed = pickle.dumps(_resident.Results([(few, many)]))
    assert len(packed) < 2000
    for found, sent in zip(pickle.loads(packed).content[0], (few, many), strict=True):
        np.testing.assert_array_equal(found, sent, strict=True)


def test_threads_of_one_worker_change_no_digit(queues, monkeypatch):
    monkeypatch.setattr("gmot_dask._sharded._BULKY", 0)  # nor does sending each job as data
    with cluster_of(1, threads_per_worker=3, processes=False) as client:
        assert_same(gmot.solve(queues.problem, backend=DaskBackend(client=client)), queues)


def test_passes_that_double_the_memory_grow_half_of_a_workers_workspaces(queues, monkeypatch):
    used, backward = {False: set(), True: set()}, _repairer._Pass.backward

    def noting(job, space, *arguments):
        used[job.doubles_memory].add(space)
        return backward(job, space, *arguments)

    monkeypatch.setattr(_repairer._Pass, "backward", noting)
    monkeypatch.setattr(_repairer, "_MANY_VERTICES", 0)
    with cluster_of(1, threads_per_worker=4, processes=False) as client:
        assert_same(gmot.solve(queues.problem, backend=DaskBackend(client=client)), queues)
    assert 0 < len(used[True]) <= 2 < len(used[False])


def test_without_the_compiler_a_flow_runs_whole(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    ends = {"supply": [[6, 0], [2, 0]], "demand": [[0, 6], [0, 2]]}
    flow = DynamicFlow(Network([0], [1], capacity=2), horizon=5, wait_cost=[1, 0], **ends)
    with cluster_of(1, processes=False) as client, pytest.warns(UserWarning, match="DISABLE_JIT"):
        solution = gmot.solve(flow, gap=0, backend=DaskBackend(client=client))
    assert solution.cost == pytest.approx(2 * (1 + 2 + 3 + 4))


def test_the_current_client_is_used_and_nothing_is_sent_twice(client, general, monkeypatch):
    placed, held, place = [], [], _resident.Deal.place

    def noting(deal, item, home):
        placed.append((future := place(deal, item, home), home))
        return future

    def look(progress):
        client.amm.run_once()  # its default policy drops spare replicas
        held.append(client.who_has([future for future, _ in placed]))

    monkeypatch.setattr(_resident.Deal, "place", noting)
    with client.as_current():
        gmot.solve(general.problem, backend="dask", callback=look)
    assert sorted(home for _, home in placed) == sorted([*client.nthreads()] * 2)  # arcs, shards
    assert held
    for homes in held:
        assert [list(homes[future.key]) for future, _ in placed] == [[home] for _, home in placed]
    log = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    assert not any(log.values())


@pytest.mark.parametrize(
    ("local", "job"),
    [
        ("general", "Sweeping"),
        ("general", "Compressing"),
        ("queues", "Cheapest"),
        ("queues", "_LiveSweep"),
        ("queues", "_Repair"),
    ],
    indirect=["local"],
)
def test_a_killed_worker_costs_time_and_not_the_answer(client, local, job, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    victim = min(client.run(os.getpid).values())
    calls = before_job(job, monkeypatch, lambda: os.kill(victim, 9), call=2)
    assert_same(gmot.solve(local.problem, backend=DaskBackend(client=client)), local)
    assert len(calls) >= 2


@pytest.mark.parametrize("what", ["workers", "client", "cluster"])
def test_with_the_workers_gone_it_returns_its_best_feasible_flow(what, queues, monkeypatch):
    monkeypatch.setattr(_cluster, "_REPLACEMENT", 0.5)
    with cluster_of(1, processes=False) as client:
        end = {"workers": lambda: client.cluster.scale(0), "client": client.close}
        before_job("_LiveSweep", monkeypatch, end.get(what, client.cluster.close), call=20)
        with pytest.warns(gmot.ConvergenceWarning) as warned:
            stopped = gmot.solve(queues.problem, gap=1e-6, backend=DaskBackend(client=client))
    assert "The Dask workers are" in str(warned[0].message)
    assert stopped.status == "interrupted"
    assert_feasible(stopped, queues)


def test_the_time_limit_holds_while_there_is_no_worker(local):
    with cluster_of(0) as client, pytest.warns(gmot.ConvergenceWarning, match="time_limit"):
        stopped = gmot.solve(local.problem, time_limit=0.5, backend=DaskBackend(client=client))
    assert (stopped.status, stopped.sweeps <= 2) == ("time_limit", True)


_RELEASE = threading.Event()


def occupy():
    return _RELEASE.wait(60)


def test_the_time_limit_holds_while_the_workers_serve_others(queues):
    with cluster_of(1, processes=False) as client:
        other = client.submit(occupy)
        with pytest.warns(gmot.ConvergenceWarning, match="time_limit"):
            gmot.solve(queues.problem, time_limit=0.5, backend=DaskBackend(client=client))
        assert not other.done()
        _RELEASE.set()


def test_a_cluster_that_never_has_a_worker_is_named(queues, monkeypatch):
    monkeypatch.setattr(_cluster, "_FIRST_WORKER", 0.3)
    with cluster_of(0) as client, pytest.raises(gmot.GmotError, match="has had no worker"):
        gmot.solve(queues.problem, backend=DaskBackend(client=client))


def test_an_adaptive_cluster_starts_from_no_workers(queues):
    with cluster_of(0, processes=False) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="50ms")
        backend = DaskBackend(client=client)
        assert_same(gmot.solve(queues.problem, backend=backend, time_limit=60), queues)


def test_a_closed_client_is_named(queues):
    with cluster_of(0) as client:
        client.close()
        with pytest.raises(gmot.GmotError, match="client is closed"):
            gmot.solve(queues.problem, backend=DaskBackend(client=client))


INTERRUPTED = """
import contextlib, multiprocessing, signal, sys, threading, time, warnings
import gmot

def announce(ready):
    while not ready():
        time.sleep(0.01)
    print("now", flush=True)

if __name__ == "__main__":
    from test_dask import cluster_of, rush_hour
    signal.signal(signal.SIGINT, signal.default_int_handler)
    seen, case = [], sys.argv[1]
    ready = multiprocessing.active_children if case == "starting" else lambda: len(seen) > 8
    threading.Thread(target=announce, args=[ready], daemon=True).start()
    with contextlib.ExitStack() as stack:
        if case == "the user's":
            stack.enter_context(stack.enter_context(cluster_of(2)).as_current())
        warned = stack.enter_context(warnings.catch_warnings(record=True))
        s = gmot.solve(rush_hour(), gap=1e-7, backend="dask", callback=seen.append)
        print(s.status, any("was interrupted" in str(w.message) for w in warned))
        print(case == "starting" or s.load.max() <= 2 + 1e-9)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no process groups")
@pytest.mark.parametrize("case", ["its own", "the user's", "starting"])
def test_ctrl_c_to_the_whole_process_group(case, queues, tmp_path):
    (script := tmp_path / "script.py").write_text(INTERRUPTED)
    here = os.path.dirname(__file__)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([here, os.path.dirname(here), *sys.path])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, script, case]
    with subprocess.Popen(command, env=env, start_new_session=True, **pipes) as child:
        try:
            assert child.stdout.readline() == "now\n"
            os.killpg(child.pid, signal.SIGINT)
            out, errors = child.communicate(timeout=60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
    assert out.split() == ["interrupted", "True", "True"], errors
    assert not errors or case == "the user's"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot signal one thread")
@pytest.mark.parametrize("during", ["__init__", "close"])
def test_a_second_ctrl_c_waits_for_no_call_and_cuts_none_short(during, monkeypatch):
    call, clusters, has_raised = getattr(_local.LocalCluster, during), [], threading.Event()

    def interrupted(cluster, *arguments, **options):
        if not clusters:
            clusters.append(cluster)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            assert has_raised.wait(60)
        return call(cluster, *arguments, **options)

    monkeypatch.setattr(_local.LocalCluster, during, interrupted)
    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt), _local.local_client(1):
        pass
    has_raised.set()
    wait_until(lambda: getattr(clusters[0], "status", None) == Status.closed)
    assert set(multiprocessing.active_children()) <= others


def test_its_own_cluster_does_not_wait_for_a_busy_worker(monkeypatch):
    ask, asked = WorkerProcess.kill, []

    async def noted(process, *arguments, **options):
        asked.append(process.status)
        await ask(process, *arguments, **options)

    monkeypatch.setattr(WorkerProcess, "kill", noted)
    with _local.local_client(1) as own:
        task = own.submit(time.sleep, 600)
        wait_until(lambda: any(own.call_stack().values()) and not task.done())
    assert asked == [Status.stopped]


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
