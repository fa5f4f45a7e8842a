"""chicago-sketch's whole trip table over an hour, on one and on two single-threaded Dask workers.

With --threads it also times the default backend, on one thread and on two.
"""

import argparse
import logging
import sys
import time
import warnings

import dask
from distributed import Client, LocalCluster

import gmot
import gmot_flow
import instances
from gmot_dask import DaskBackend
from gmot_dask._cluster import KEEP_MEMORY
from gmot_numba import NumbaBackend
from reporting import header, peak_bytes, row

NETWORK = instances.TNTP / "Chicago-Sketch" / "ChicagoSketch_net.tntp"
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "silence_logs": logging.ERROR,
}


def timed(problem, backend):
    """To a gap of 1%, once a small solve has loaded the kernels in every process."""
    gmot.solve(instances.grid(3, 32, 30, busy=True).declare(), backend=backend)
    trips = {(0, sink): 9 for sink in range(1, 41)}
    star = gmot_flow.Network([0] * 40, range(1, 41), capacity=2)
    gmot.solve(gmot_flow.DynamicFlow.from_trips(star, trips, horizon=20), backend=backend)
    start = time.perf_counter()
    solution = gmot.solve(problem, gap=1e-2, backend=backend, progress=False)
    return time.perf_counter() - start, solution


def on_workers(problem, workers):
    with (
        dask.config.set(KEEP_MEMORY),
        LocalCluster(n_workers=workers, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        seconds, solution = timed(problem, DaskBackend(client=client))
        peak = max(client.run(peak_bytes).values())
    sizes = (f"{size / 1e6:.0f} MB" for size in (peak, peak_bytes()))
    row(workers, f"{seconds:.1f} s", repr(solution.cost), solution.sweeps, *sizes)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", action="store_true")
    threads = parser.parse_args().threads
    if not NETWORK.exists():
        sys.exit("Set GMOT_DATA to a folder that holds tntp/Chicago-Sketch.")
    with warnings.catch_warnings(action="ignore"):  # of the rounding of link times
        scenario = gmot_flow.read(NETWORK, time_unit="60s")
        problem = scenario.flow(step="120s", window="1h", horizon=160)
    header("Workers", "Time", "Cost", "Sweeps", "Worker's peak", "Client's peak")
    one, two = (on_workers(problem, workers) for workers in (1, 2))
    print(f"\nTwo workers are {one / two:.2f} times as fast as one.")
    if threads:
        one, two = (timed(problem, NumbaBackend(threads=count))[0] for count in (1, 2))
        print(f"With no cluster, one thread takes {one:.1f} s, and two take {two:.1f} s.")


if __name__ == "__main__":
    main()
