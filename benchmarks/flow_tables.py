"""The tables and the plot of flows.py."""

import matplotlib.pyplot as plt

from reporting import header, row

LP = {"simplex": "HiGHS simplex", "ipm": "HiGHS IPM", "pdlp": "PDLP"}
OURS = {"gmot 0.01": "gap=1e-2", "gmot 0.001": "gap=1e-3", "gmot 0": "gap=0"}
EVERYONE = OURS | LP | {"columns": "Column generation", "algorithm-2": "Algorithm 2"}
FLOOR = 1e-7  # of the plot


def figure(value):
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def seconds(run):
    if run is None or "failed" in run:
        return "failed" if run else ""
    if "stopped" in run:
        return f"> {figure(run['seconds'])}"
    return figure(run["seconds"]) if "cost" in run else "NaN"


def ratio(runs, peers, ours):
    """The quickest of the peers over gmot. It is "more than" if that peer was stopped."""
    timed = [runs[peer] for peer in peers if "seconds" in runs.get(peer, {})]
    if not timed or ours not in runs:
        return ""
    best = min(timed, key=lambda run: run["seconds"])
    return "> " * ("stopped" in best) + figure(best["seconds"] / runs[ours]["seconds"])


def print_all(results):
    header("Seconds", *list(EVERYONE.values())[:-1])
    for name, runs in results.items():
        row(name, *(seconds(runs.get(key)) for key in list(EVERYONE)[:-1]))

    header("Ratio", "LP, gap=1e-2", "LP, gap=1e-3", "Column generation, gap=1e-3", "HiGHS, gap=0")
    for name, runs in results.items():
        row(
            name,
            ratio(runs, LP, "gmot 0.01"),
            ratio(runs, LP, "gmot 0.001"),
            ratio(runs, ["columns"], "gmot 0.001"),
            ratio(runs, ["simplex", "ipm"], "gmot 0"),
        )

    header("Earlier version", "gap=1e-2, s", "Ratio", "gap=1e-3, s", "Ratio", "Peak at 1e-2, GB")
    for name, runs in results.items():
        if "peak" in runs.get("earlier 0.01", {}):
            cells = []
            for gap in (0.01, 0.001):
                earlier = f"earlier {gap}"
                cells += [seconds(runs.get(earlier)), ratio(runs, [earlier], f"gmot {gap}")]
            row(name, *cells, f"{runs['earlier 0.01']['peak'] / 1e9:.2f}")

    header("At the paper's epsilon", "gmot, s", "Algorithm 2, s", "Ratio")
    for name, runs in results.items():
        if "algorithm-2" in runs:
            times = seconds(runs.get("gmot epsilon")), seconds(runs["algorithm-2"])
            row(name, *times, ratio(runs, ["algorithm-2"], "gmot epsilon"))

    shown = ["gmot 0.01", "gmot 0.001", *LP, "columns"]
    header("Peak memory, GB", *(EVERYONE[key] for key in shown))
    for name, runs in results.items():
        peaks = [runs.get(key, {}).get("peak") for key in shown]
        row(name, *(f"{peak / 1e9:.2f}" if peak else "" for peak in peaks))

    header("Audit", "Solver", "Cost", "Proven gap", "Imbalance", "Overload")
    for name, runs in results.items():
        for key, label in EVERYONE.items():
            if "cost" in (run := runs.get(key, {})):
                gap = f"{max(0, 1 - run['bound'] / run['cost']):.1e}" if "bound" in run else ""
                row(
                    name,
                    label,
                    f"{run['cost']:.8g}",
                    gap,
                    f"{run['imbalance']:.0e}",
                    f"{run['overload']:.0e}",
                )

    header(
        "Cold over warm", "Gap", "Demand +5%", "Capacity +5%", "Demand ±5%", "Sweeps in five units"
    )
    for name, runs in results.items():
        for gap in (0.01, 0.001):
            if "sweeps" in (run := runs.get(f"variants {gap}", {})):
                gains = (f"{run[change]:.1f}" for change in ("demand", "capacity", "noise"))
                row(name, gap, *gains, f"{min(run['sweeps'])} to {max(run['sweeps'])}")


def plot(results, path):
    """A run's error is the larger of its distance from the best bound, and its infeasibility."""
    picture, panels = plt.subplots(3, 5, figsize=(13, 8), sharey=True, layout="constrained")
    for spare in panels.flat[len(results) :]:
        spare.set_visible(False)
    styles = {"simplex": "C3", "ipm": "C1", "pdlp": "C4", "columns": "C2", "algorithm-2": "C7"}
    handles = {}
    for panel, (name, runs) in zip(panels.flat, results.items(), strict=False):
        best = max(run.get("bound", 0) for run in runs.values()) or 1

        def error(run, best=best):
            return max(
                abs(run["cost"] / best - 1), run.get("imbalance", 0), run.get("overload", 0), FLOOR
            )

        ours = [runs[key] for key in OURS if "cost" in runs.get(key, {})]
        times, errors = [run["seconds"] for run in ours], [error(run) for run in ours]
        (handles["gmot"],) = panel.loglog(times, errors, "o-", color="C0")
        for key, colour in styles.items():
            run = runs.get(key, {})
            if trace := run.get("trace"):
                panel.loglog([t["seconds"] for t in trace], list(map(error, trace)), color=colour)
            if "cost" in run:
                panel.loglog(run["seconds"], error(run), "s", color=colour)
            elif "stopped" in run:
                panel.loglog(run["seconds"], 3.0 ** -list(styles).index(key), ">", color=colour)
            handles[EVERYONE[key]] = plt.Line2D([], [], color=colour, marker="s")
        panel.set(title=name, xlim=(0.01, 400), ylim=(FLOOR / 3, 3))
        panel.grid(alpha=0.3)
    handles["stopped with no answer"] = plt.Line2D([], [], color="k", marker=">", linestyle="")
    picture.legend(
        handles.values(), handles, loc="outside upper center", ncols=7, frameon=False, fontsize=9
    )
    picture.supxlabel("seconds")
    picture.supylabel("relative error, in cost or in feasibility")
    picture.savefig(path, dpi=90)
