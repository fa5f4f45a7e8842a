"""The cost of one fused sweep: against Algorithm 2, on two threads, and at ten times the size."""

import tracemalloc

import numpy as np

import gmot
import instances
from algorithm2 import Algorithm2
from gmot.extension import Plan
from gmot_numba import NumbaBackend
from reporting import header, median_seconds, row

ROUNDS = 5  # the two sides of a ratio take turns, since a shared machine's speed drifts


class Spy(NumbaBackend):
    """Keeps the plan that a solve makes."""

    def engine(self, plan: Plan):
        self.plan = plan
        return super().engine(plan)


def fused(p, epsilon, threads):
    """Seconds per full sweep, and the peak bytes of declaring, planning and one sweep."""
    spy = Spy(threads=threads)
    tracemalloc.start()
    gmot.solve(p.declare(), epsilon=epsilon, tol=1e9, backend=spy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    plan = spy.plan
    with spy.engine(plan) as engine:
        return median_seconds(
            lambda: engine.sweep(np.zeros(plan.slots), epsilon, plan.anchor_mass)
        ), peak


def against_algorithm2(p, epsilon):
    with np.errstate(all="ignore"):
        peer = median_seconds(Algorithm2(p, epsilon).sweep)
    return [peer, *(fused(p, epsilon, threads)[0] for threads in (1, 2))]


def main():
    fused(instances.grid(3, 8, 20), 0.01, 1)
    header("Instance", "Algorithm 2", "gmot, 1 thread", "Ratio", "gmot, 2 threads", "Ratio")
    for kind, epsilon in instances.PAPER_EPSILON.items():
        p = instances.BENCHMARK[f"paper-{kind}"]()
        peer, *ours = np.median([against_algorithm2(p, epsilon) for _ in range(ROUNDS)], axis=0)
        cells = [cell for s in ours for cell in (f"{1e3 * s:.1f} ms", f"{peer / s:.1f}")]
        row(f"paper-{kind}", f"{1e3 * peer:.1f} ms", *cells)

    header("Ten times the", "Elements", "Time per sweep", "Peak memory")
    base = instances.dense(40, 96, 60)
    for name, p in {
        "commodities": instances.dense(40, 960, 60),
        "steps": instances.dense(40, 96, 600),
        "edges": instances.dense(126, 96, 60),
    }.items():
        rounds = [np.divide(fused(p, 0.01, 2), fused(base, 0.01, 2)) for _ in range(ROUNDS)]
        ratios = p.elements / base.elements, *np.median(rounds, axis=0)
        row(name, *(f"x {ratio:.1f}" for ratio in ratios))


if __name__ == "__main__":
    main()
