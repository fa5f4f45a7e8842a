"""chicago-sketch on one and on two single-threaded Dask workers, and a projection from that."""

import logging
import sys
import time

import dask
from distributed import Client, LocalCluster

import gmot
import instances
from gmot_dask import DaskBackend
from gmot_numba import NumbaBackend
from reporting import header, peak_bytes, row

LARGE = {"nodes": 13_000, "links": 39_000, "commodities": 1_790, "steps": 200}
# By default workers hand freed memory back at once, and pay for it again in every pass.
KEEP_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**29,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


def traffic(dask_worker):
    return dask_worker.transfer_outgoing_bytes_total


class Metered(DaskBackend):
    """Counts the full passes, and the seconds that the client waits for the workers."""

    def engine(self, plan):
        engine, self.passes, self.waited = super().engine(plan), 0, 0.0
        self.messages = 8 * sum(engine.arcs.message_rows) * plan.sizes[plan.hub]
        for name in ("_sweeps", "_bests", "_compressed"):
            setattr(engine, name, self._timed(getattr(engine, name), name == "_sweeps"))
        return engine

    def _timed(self, method, counts):
        def call(*arguments):
            start = time.perf_counter()
            result = method(*arguments)
            self.waited += time.perf_counter() - start
            self.passes += counts
            return result

        return call


def run(p, workers):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        dask.config.set(KEEP_MEMORY),
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        backend = Metered(client=client)
        gmot.solve(instances.grid(3, 32, 30, busy=True).declare(), backend=backend)  # load kernels
        start = time.perf_counter()
        solution = gmot.solve(p.declare(), gap=1e-3, backend=backend, progress=False)
        seconds = time.perf_counter() - start
        peak, sent = max(client.run(peak_bytes).values()), sum(client.run(traffic).values())
    per_pass = backend.waited / backend.passes, sent / backend.passes
    row(
        workers,
        f"{seconds:.1f} s",
        f"{solution.cost:.8g}",
        backend.passes,
        f"{per_pass[0]:.2f} s",
        f"{per_pass[1] / 1e6:.0f} MB",
        f"{peak / 1e6:.0f} MB",
        f"{peak_bytes() / 1e6:.0f} MB",
    )
    return seconds, per_pass, backend.messages


def local_seconds(p, threads):
    start = time.perf_counter()
    gmot.solve(p.declare(), gap=1e-3, backend=NumbaBackend(threads=threads), progress=False)
    return time.perf_counter() - start


def main():
    if not instances.available(["chicago-sketch"]):
        sys.exit("Set GMOT_DATA to a folder that holds tntp/Chicago-Sketch.")
    p = instances.BENCHMARK["chicago-sketch"]()
    header(
        "Workers",
        "Time",
        "Cost",
        "Full passes",
        "Wait per pass",
        "Sent per pass",
        "Worker's peak",
        "Client's peak",
    )
    (one, _, _), (two, (seconds, sent), messages) = run(p, 1), run(p, 2)
    alone = [local_seconds(p, threads) for threads in (1, 2)]
    print(f"\nTwo workers are {one / two:.2f} times as fast as one.")
    print(f"With no cluster, two threads are {alone[0] / alone[1]:.2f} times as fast as one.")
    print(f"The messages of all commodities together would take {messages / 1e6:.0f} MB.")
    elements = (LARGE["nodes"] + LARGE["links"]) * LARGE["commodities"] * LARGE["steps"]
    factor = elements / p.elements
    print(
        f"Projection, not a measurement, for {LARGE}: {factor:.0f} times the elements, so "
        f"{2 * seconds * factor:.0f} worker-seconds and {sent * factor / 1e9:.1f} GB per pass."
    )


if __name__ == "__main__":
    main()
