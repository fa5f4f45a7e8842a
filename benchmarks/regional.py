"""Birmingham's whole trip table over an hour, in steps of a minute, to a proven 1%."""

import sys
import time
import warnings

import gmot
import gmot_flow
import instances
from contestants import warm_up
from reporting import header, peak_bytes, row


def main():
    files = sorted(instances.TNTP.glob("Birmingham/*.tntp*"))
    files = [path for part in ("_net", "_trips") for path in files if part in path.name]
    if len(files) != 2:
        sys.exit("Set GMOT_DATA to a folder that holds tntp/Birmingham.")
    warm_up()
    start, reports = time.perf_counter(), []
    with warnings.catch_warnings(action="ignore"):
        problem = gmot_flow.read(*files, time_unit="1min").flow(step="1min", window="1h")
    built = time.perf_counter()
    solution = gmot.solve(problem, callback=lambda _: reports.append(time.perf_counter()))
    times = [f"{moment - start:.0f} s" for moment in (built, reports[0], time.perf_counter())]
    header("Steps", "Built", "First sweep", "Done", "Sweeps", "Cost", "Bound", "Peak memory")
    figures = f"{solution.cost:,.0f}", f"{solution.lower_bound:,.0f}"
    row(problem.horizon, *times, solution.sweeps, *figures, f"{peak_bytes() / 1e9:.1f} GB")


if __name__ == "__main__":
    main()
