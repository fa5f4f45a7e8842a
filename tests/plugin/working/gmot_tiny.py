"""A stranger's plug-ins. The backend shares no code with gmot's own."""

import click
import numpy as np

import gmot
from gmot.extension import Backend, Engine, Reduction, Result, Sweep, as_floats


class MatchingResult(Result):
    @property
    def partners(self):
        return self.solution.marginal("left", "right").argmax(axis=1).tolist()


class Matching(Reduction):
    def __init__(self, cost):
        self._cost = as_floats(cost, "cost")

    def reduce(self):
        problem = gmot.Problem()
        for side in ("left", "right"):
            problem.add_node(side, len(self._cost))
            problem.add_constraint(side, equal=1)
        problem.add_cost(("left", "right"), self._cost)
        return problem

    def result(self, solution):
        return MatchingResult(self, solution)

    def state(self):
        return {"cost": self._cost}


class TensorEngine(Engine):
    """Lists every tuple, so it suits only tiny problems."""

    def __init__(self, plan):
        plan.require_memory(100.0 * len(plan.sizes) * np.prod(plan.sizes, dtype=float))
        tuples = np.indices(plan.sizes).reshape(len(plan.sizes), -1)
        self.tuples, self.slots, self.groups = tuples.T, plan.slots, plan.anchor.stop
        self.costs = [cost.at(*tuples[list(nodes)]) for nodes, cost in plan.costs.items()]
        self.cost = sum(self.costs, np.zeros(len(self.tuples)))
        self.touched = [block.at(*tuples[list(nodes)]) for nodes, block in plan.blocks.items()]
        anchor = plan.anchor.at(*tuples[list(plan.anchor.nodes)])
        self.anchor = np.broadcast_to(anchor, self.cost.shape)
        allowed = np.all([self.cost < np.inf, *(s != -2 for s in [self.anchor, *self.touched])], 0)
        self.tuples, self.cost, self.anchor = (
            values[allowed] for values in (self.tuples, self.cost, self.anchor)
        )
        self.costs = [values[allowed] for values in self.costs]
        self.touched = [slots[allowed] for slots in self.touched]

    def sweep(self, potentials, epsilon, fit, *, costs=False, live_above=None):
        least, excess = self.reduced(potentials, self.cost)
        weights = np.exp(-excess / epsilon)
        totals = np.bincount(self.anchor, weights, self.groups)
        log_partition = np.log(totals) - least / epsilon
        masses = fit(log_partition) if callable(fit) else fit
        plan = weights * masses[self.anchor] / totals[self.anchor]
        marginals = np.zeros(self.slots + 1)  # the last takes the entries without a slot
        for slots in self.touched:
            np.add.at(marginals, slots, plan)
        paid = np.array([plan @ cost for cost in self.costs]) if costs else None
        return Sweep(log_partition, marginals[:-1], paid)

    def cheapest(self, potentials, *, costs=True):
        return self.reduced(potentials, self.cost * costs)[0]

    def draw(self, potentials, epsilon, starts, rng):
        excess = self.reduced(potentials, self.cost)[1]
        weights = np.exp(-excess / epsilon) if epsilon else excess == 0
        chosen = np.zeros(len(starts), int)
        for slot in np.unique(starts):
            odds, wanted = weights * (self.anchor == slot), starts == slot
            chosen[wanted] = rng.choice(len(odds), wanted.sum(), p=odds / odds.sum())
        return self.tuples[chosen]

    def reduced(self, potentials, cost):
        """The least cost - potentials for each anchor slot, and each tuple's excess over it."""
        values = cost - sum(np.append(potentials, 0)[slots] for slots in self.touched)
        least = np.full(self.groups, np.inf)
        np.minimum.at(least, self.anchor, values)
        return least, values - np.where(least < np.inf, least, 0)[self.anchor]


class TensorBackend(Backend):
    def engine(self, plan):
        return TensorEngine(plan)


@click.command()
def match():
    """Match three with three."""
    problem = Matching([[4, 1, 3], [2, 0, 5], [3, 2, 2]])
    result = gmot.solve(problem, gap=0, backend="tensor")
    click.echo(f"{result.partners} for {result.cost:g}")
