"""gmot beside HiGHS and PDLP on the two smallest rush hours, with up to 20 minutes for each peer.

Usage: python benchmarks/headline.py FOLDER [INSTANCE ...]

Every solver has one thread, and times are CPU seconds. Two runs go at a time, so it takes up to 40
minutes on two cores. FOLDER keeps each run's output, and a run that is there is not repeated. The
output of a peer that was stopped ends with how far it had got. PEER_SECONDS sets another limit.
"""

import json
import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from reporting import header, row

LIMIT = int(os.environ.get("PEER_SECONDS", 1200))
SET_UP = 10  # more seconds, for building the LP
NAMES = ("rush-sioux-falls", "rush-eastern-mass")
PEERS = {"HiGHS IPM": ("ipm", 0), "PDLP": ("pdlp", 0)}
OURS = {"gmot, gap=1e-2": ("gmot", 1e-2), "gmot, gap=1e-3": ("gmot", 1e-3)}
ONE_THREAD = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def result_of(folder, name, solver, value):
    """The contestant's result, or None if it was stopped."""
    output = Path(folder) / f"{name} {solver} {value}.txt"
    if not output.exists():
        script = Path(__file__).with_name("contestants.py")
        command = [sys.executable, script, solver, name, str(value)]
        env = os.environ | ONE_THREAD | {"PEER_LOG": "1"}
        with output.open("w") as file:
            process = subprocess.Popen(command, stdout=file, stderr=file, env=env)
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (LIMIT + SET_UP,) * 2)
            process.wait()
    results = [line for line in output.read_text().splitlines() if '"event": "result"' in line]
    return json.loads(results[0]) if results else None


def main(folder, *names):
    names = names or NAMES
    Path(folder).mkdir(parents=True, exist_ok=True)
    solvers = PEERS | OURS
    runs = [(name, label) for label in solvers for name in names]
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda run: result_of(folder, run[0], *solvers[run[1]]), runs)
        results = dict(zip(runs, found, strict=True))
    columns = "CPU seconds", "Over gmot at 1e-2", "Cost over the bound", "Imbalance", "Overload"
    header("Instance", "Solver", *columns)
    for name in names:
        rough, fine = (results[name, label] for label in OURS)
        for label in OURS | PEERS:
            if (run := results[name, label]) is None:
                row(name, label, f"> {LIMIT}", f"> {LIMIT / rough['cpu']:.0f}", "", "", "")
                continue
            times = f"{run['cpu']:.3g}", f"{run['cpu'] / rough['cpu']:.0f}"
            errors = (f"{run[kind]:.0e}" for kind in ("imbalance", "overload"))
            row(name, label, *times, f"{run['cost'] / fine['bound'] - 1:+.2%}", *errors)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
