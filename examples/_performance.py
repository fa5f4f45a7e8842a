"""Error and violation against time, as in sections 5.1 and 5.2 of the paper."""

import matplotlib.pyplot as plt
import numpy as np

import gmot

WAIT_COST = 0.02
ROUNDING = 1e-16


def study(instance, epsilons, path):
    """Solve the paper's instance, then one where waiting costs and so capacities bind."""
    figure, rows = plt.subplots(2, 2, figsize=(9, 6), sharex="row", layout="constrained")
    variants = {"as in the paper": 0.0, f"waiting costs {WAIT_COST}": WAIT_COST}
    for (name, wait_cost), (errors, violations) in zip(variants.items(), rows, strict=True):
        problem = instance(wait_cost=wait_cost)
        exact = gmot.solve(problem, gap=0)
        print(f"{name}: optimum {exact.cost:.4f}")
        excesses = []
        for epsilon in epsilons:
            history = []
            solution = gmot.solve(problem, epsilon=epsilon, tol=1e-4, callback=history.append)
            excesses.append(solution.cost / exact.cost - 1)
            print(
                f"  epsilon {epsilon:<6}  error {excesses[-1]:.1e}  "
                f"violation {solution.violation:.0e}  sweeps {solution.sweeps}"
            )
            seconds, cost, violation = np.array(
                [(p.seconds, p.cost, p.violation) for p in history]
            ).T
            label = rf"$\epsilon$ = {epsilon}"
            errors.semilogy(seconds, abs(cost / exact.cost - 1), "o-", ms=4, label=label)
            violations.semilogy(seconds, np.maximum(violation, ROUNDING), "o-", ms=4)
        # The check: as epsilon shrinks, the cost falls towards the linear programme's optimum.
        assert (np.diff(excesses) < 0).all() and 0 < excesses[-1] < 0.02
        errors.set(title=f"Error, {name}", xlabel="seconds", ylabel="|cost / optimum - 1|")
        violations.set(title=f"Violation, {name}", xlabel="seconds", ylabel="share of the mass")
        violations.set(xlim=(0, 1.05 * violations.dataLim.x1), ylim=(ROUNDING / 10, 100))
    rows[0, 0].legend(loc="lower left")
    figure.savefig(path, dpi=90)
    print(f"Saved {path}")
