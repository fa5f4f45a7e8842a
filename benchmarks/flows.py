"""gmot against LP solvers, column generation and Algorithm 2. It takes an hour, and 20 GB.

Usage: python benchmarks/flows.py FOLDER [INSTANCE ...]

It keeps every run in FOLDER/flows.json, draws FOLDER/error-against-time.png, and prints the tables.
An instance that the file already holds is not run again. If GMOT_EARLIER names a Python that has
another version of gmot, that one races too. A peer is stopped after PEER_SECONDS, by default 40.
"""

import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

import flow_tables
import instances

HERE = Path(__file__).parent
EARLIER = os.environ.get("GMOT_EARLIER")
LONGEST = float(os.environ.get("PEER_SECONDS", 40))
LONGEST_OWN = 200  # seconds for any version of gmot
EXACT = ("busy-grid-10", "eastern-mass", "sioux-falls")
MOST_LP_ELEMENTS = 2e7  # a larger node-edge LP does not fit in 24 GB


def run(solver, name, value=0.0, limit=LONGEST_OWN, python=sys.executable):
    """The result; or if the clock passes `limit`, that with `stopped`. Set-up is not counted."""
    command = [python, HERE / "contestants.py", solver, name, str(value)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        lines, trace, deadline, peak = queue.Queue(), [], None, 0

        def read():
            for line in process.stdout:
                lines.put(json.loads(line))
            lines.put({"event": "failed"})

        threading.Thread(target=read).start()
        while True:
            try:
                said = lines.get(timeout=0.25)
            except queue.Empty:
                said = {"event": "silence"}
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
            event = said.pop("event")
            if event in ("start", "stop"):
                deadline = time.perf_counter() + limit if event == "start" else None
            elif event == "trace":
                trace.append(said)
            elif event == "result":
                return said | {"trace": trace}
            elif event == "failed":
                return {"failed": True, "trace": trace}
            if deadline and time.perf_counter() > deadline:
                process.kill()
                return {"stopped": True, "seconds": limit, "peak": peak, "trace": trace}


def contest(name):
    runs = {f"gmot {gap}": run("gmot", name, gap) for gap in (1e-2, 1e-3)}
    if EARLIER:
        runs["earlier 0.01"] = first = run("gmot", name, 1e-2, python=EARLIER)
        if first.get("seconds", 0) < LONGEST:
            runs["earlier 0.001"] = run("gmot", name, 1e-3, python=EARLIER)
    if name in EXACT:
        runs["gmot 0"] = run("gmot", name, 0)
    for kind, epsilon in instances.PAPER_EPSILON.items():
        if kind in name:
            runs["algorithm-2"] = run("algorithm-2", name, epsilon, 10)
            if "paper" in name:
                runs["gmot epsilon"] = run("gmot-epsilon", name, epsilon)
    if instances.BENCHMARK[name]().elements <= MOST_LP_ELEMENTS:
        for solver in ("simplex", "ipm", "pdlp") if name in EXACT else ("ipm", "pdlp"):
            runs[solver] = run(solver, name, limit=LONGEST)
        if "paper" not in name and name not in instances.RUSH:
            runs |= {f"variants {gap}": run("gmot-variants", name, gap) for gap in (1e-2, 1e-3)}
    runs["columns"] = run("columns", name, 1e-3, LONGEST)
    return runs


def first_solve_seconds():
    """Of a tiny flow in a new process: with no compiled kernels on disk, and then with them."""
    code = "import instances, gmot; p = instances.grid(3, 8, 20, busy=True).declare(); "
    code += "gmot.solve(p, backend='numba')"
    found = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            start, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], cwd=HERE, env=env, check=True)
            found.append(time.perf_counter() - start)
    return found


def main(folder, *names):
    path = Path(folder) / "flows.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    results = json.loads(path.read_text()) if path.exists() else {}
    for name in instances.available(names or instances.BENCHMARK):
        if name not in results:
            print(f"running {name}", file=sys.stderr, flush=True)
            results[name] = contest(name)
            path.write_text(json.dumps(results, indent=1))
    results = {name: results[name] for name in instances.BENCHMARK if name in results}
    flow_tables.print_all(results)
    flow_tables.plot(results, path.with_name("error-against-time.png"))
    print(
        "\nFirst solve in a process: {:.1f} s compiling, {:.1f} s cached.".format(
            *first_solve_seconds()
        )
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
