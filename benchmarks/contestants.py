"""One solver on one instance, in a process of its own: `contestants.py SOLVER INSTANCE [VALUE]`.

It prints a line of JSON when its clock starts, for each point of its trace, and at the end.
"""

import json
import os
import sys
import time
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import instances
from node_edge import audit, node_edge_lp
from reporting import peak_bytes

REPEATS = 3  # of runs that take under 3 s; the median counts
THREADS = int(os.environ.get("NUMBA_NUM_THREADS", 2))  # PDLP gets as many as gmot
LOG = os.environ.get("PEER_LOG")  # if set, the LP solvers print their progress


def say(**fields):
    print(json.dumps(fields), flush=True)


class Clock:
    def __enter__(self):
        say(event="start")
        self.start, self.cpu_start = time.perf_counter(), time.process_time()
        return self

    def __exit__(self, *details):
        self.seconds, self.cpu = self.now(), time.process_time() - self.cpu_start
        self.peak = peak_bytes()
        say(event="stop")

    def now(self):
        return time.perf_counter() - self.start


def repeated(run):
    clocks = []
    while len(clocks) < REPEATS and (not clocks or clocks[0].seconds < 3):
        with Clock() as clock:
            result = run()
        clocks.append(clock)
    return sorted(clocks, key=lambda clock: clock.seconds)[len(clocks) // 2], result


def warm_up():
    """Load the compiled kernels, and HiGHS."""
    import gmot
    from gmot_flow import DynamicFlow, Network

    roads = Network([0, 0, 1], [2, 1, 2], capacity=2)
    gmot.solve(DynamicFlow.from_trips(roads, {(0, 2): 90, (0, 1): 9}, horizon=40), backend="numba")
    gmot.solve(instances.grid(3, 8, 20, busy=True).declare(), gap=0, backend="numba")
    return gmot


def gmot_gap(p, gap):
    gmot = warm_up()
    clock, s = repeated(lambda: gmot.solve(p.declare(), gap=gap, progress=False))
    return clock, p.flow_of(s), {"bound": s.lower_bound, "sweeps": s.sweeps, "status": s.status}


def gmot_epsilon(p, epsilon):
    gmot = warm_up()
    clock, s = repeated(lambda: gmot.solve(p.declare(), epsilon=epsilon, progress=False))
    return clock, s.flow, {"bound": s.lower_bound, "sweeps": s.sweeps, "status": s.status}


def gmot_variants(p, gap):
    """Seconds after changes of 5%, warm and cold, and sweeps in other units."""
    gmot, found = warm_up(), {}
    clock, first = repeated(lambda: gmot.solve(p.declare(), gap=gap))
    noise = np.random.default_rng(0).uniform(0.95, 1.05, (len(p.supply), 1))
    for name, q in {
        "demand": replace(p, supply=p.supply * 1.05, demand=p.demand * 1.05),
        "capacity": replace(p, capacity=p.capacity * 1.05),
        "noise": replace(p, supply=p.supply * noise, demand=p.demand * noise),
    }.items():
        cold, warm = (
            repeated(lambda q=q, init=init: gmot.solve(q.declare(), gap=gap, init=init))[0].seconds
            for init in (None, first)
        )
        found[name] = cold / warm
    units = [replace(p, cost=p.cost * f) for f in (1e6, 1e-6)]
    units += [
        replace(p, supply=p.supply * f, demand=p.demand * f, capacity=p.capacity * f)
        for f in (1e6, 1e-6)
    ]
    found["sweeps"] = [gmot.solve(q.declare(), gap=gap).sweeps for q in [p, *units]]
    return clock, first.flow, found


def algorithm2(p, epsilon):
    from algorithm2 import Algorithm2

    def run():
        state, sweeps = Algorithm2(p, epsilon), 1
        while (moved := state.sweep()) > 1e-6:
            sweeps += 1
        return state, sweeps, moved

    with np.errstate(all="ignore"):
        clock, (state, sweeps, moved) = repeated(run)
    return clock, None if np.isnan(moved) else state.flow, {"sweeps": sweeps}


def highs(p, solver):
    import highspy

    cost, matrix, lower, upper, flows = node_edge_lp(p)
    lp, model = highspy.Highs(), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, 0 * cost, cost + np.inf
    model.row_lower_, model.row_upper_ = lower, upper
    columns = model.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    lp.setOptionValue("output_flag", bool(LOG))
    lp.passModel(model)
    lp.setOptionValue("solver", solver)
    lp.setOptionValue("run_crossover", "off")
    with Clock() as clock:
        lp.run()
    return (
        clock,
        flows(np.array(lp.getSolution().col_value)),
        {"status": lp.modelStatusToString(lp.getModelStatus())},
    )


def pdlp(p, _):
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    cost, matrix, lower, upper, flows = node_edge_lp(p)
    lp, options = pdlp.QuadraticProgram(), solvers_pb2.PrimalDualHybridGradientParams()
    lp.objective_vector, lp.constraint_matrix = cost, sp.csc_matrix(matrix)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = lower, upper
    lp.variable_lower_bounds, lp.variable_upper_bounds = 0 * cost, cost + np.inf
    criteria = options.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative = criteria.eps_optimal_absolute = 1e-4
    options.num_threads, options.verbosity_level = THREADS, 2 if LOG else 0
    options.log_interval_seconds = 10
    with Clock() as clock:
        result = pdlp.primal_dual_hybrid_gradient(lp, options)
    status = solve_log_pb2.TerminationReason.Name(result.solve_log.termination_reason)
    return clock, flows(result.primal_solution), {"status": status}


def column_generation(p, gap):
    from column_generation import rounds

    list(rounds(instances.grid(3, 2, 8)))
    with Clock() as clock:
        for cost, bound, flow_of in rounds(p):  # noqa: B007
            if cost < np.inf:
                say(event="trace", seconds=clock.now(), cost=cost, bound=bound)
                if cost - bound <= gap * cost:
                    break
    return clock, flow_of, {"bound": bound}


SOLVERS = {
    "gmot": gmot_gap,
    "gmot-epsilon": gmot_epsilon,
    "gmot-variants": gmot_variants,
    "algorithm-2": algorithm2,
    "simplex": lambda p, _: highs(p, "simplex"),
    "ipm": lambda p, _: highs(p, "ipm"),
    "pdlp": pdlp,
    "columns": column_generation,
}

if __name__ == "__main__":
    solver, name, value = sys.argv[1], sys.argv[2], float(sys.argv[3])
    instance = instances.BENCHMARK[name]()
    clock, flow_of, details = SOLVERS[solver](instance, value)
    if flow_of:
        details |= dict(
            zip(("cost", "imbalance", "overload"), audit(instance, flow_of), strict=True)
        )
    say(event="result", seconds=clock.seconds, cpu=clock.cpu, peak=clock.peak, **details)
