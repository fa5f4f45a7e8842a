"""How far a sweep of the queue method is from the limits of this machine, on one thread.

Set OMP_NUM_THREADS and OPENBLAS_NUM_THREADS to 1. NUMBA_CPU_NAME=haswell shows AVX2 on a processor
that has AVX-512.

The counts are for one arc in a block of 16 lanes, from gmot_numba/_rough_passes.py. Every arc but
the last of its vertex has a share, so with `s` such arcs for each arc, and `1 - s` vertices:

    bytes       44 of the arc's description and weight, and 3 x 64 for a share, whose cache line is
                fetched to be written, written back, and read again
    operations  11 on vectors for any arc, 17 more for a share, and 10 for a vertex

The limits are NumPy's speed at copying a large array, and BLAS's at multiply-adds in float32.
"""

import numpy as np

import gmot
import instances
from gmot_numba import NumbaBackend
from reporting import header, median_seconds, row
from sweeps import Spy

LANES = 16


def bytes_per_second():
    source, target = np.ones((2, 2**25))
    return 2 * source.nbytes / median_seconds(lambda: np.copyto(target, source), 5)


def operations_per_second():
    """Of operations on a whole block of lanes."""
    matrix = np.ones((1024, 1024), np.float32)
    return len(matrix) ** 3 / LANES / median_seconds(lambda: matrix @ matrix, 5)


def main():
    bandwidth, pace = bytes_per_second(), operations_per_second()
    print(f"In a second, one core moves {bandwidth:.2g} bytes or makes {pace:.2g} operations.")
    limits = "Bytes", "Operations", "Memory allows", "Arithmetic allows"
    header("Instance", *limits, "Full sweep", "Over the limit")
    for name in instances.available(["rush-sioux-falls", "rush-anaheim", "busy-dense"]):
        spy = Spy()
        solution = gmot.solve(instances.BENCHMARK[name]().declare(), backend=spy)
        plan, trellis = spy.plan, spy.plan.queues.trellis
        shares = 1 - (len(trellis.start) - 1) / len(trellis.head)
        moved, operations = 44 + 3 * 64 * shares, 11 + 17 * shares + 10 * (1 - shares)
        with NumbaBackend(threads=1).engine(plan) as engine, np.errstate(all="ignore"):
            repairer, given = engine.repairer(), (np.zeros(len(trellis.shared)), solution.epsilon)
            seconds = median_seconds(lambda r=repairer, g=given: r.sweep(*g, exact=False))
        each = seconds / len(trellis.head) / -(-plan.lanes // LANES)
        least = moved / bandwidth, operations / pace
        times = (f"{1e9 * time:.1f} ns" for time in (*least, each))
        row(name, f"{moved:.0f}", f"{operations:.0f}", *times, f"{each / max(least):.1f}")


if __name__ == "__main__":
    main()
