"""Choosing the methods of a solve. Nothing else chooses one."""

from gmot._planner import PlannedModel
from gmot._solver.annealing import Annealing, QueueAnnealing
from gmot._solver.exact import (
    Arcs,
    Entries,
    FullTensor,
    LinearProgramme,
    MinCostFlow,
    NetworkSimplex,
    Tuples,
)
from gmot._solver.options import Options
from gmot._solver.phase import Phase


def choose_route(planned: PlannedModel, options: Options) -> list[Phase]:
    """The phases that may run, in order. Each runs if those before have left it something to do."""
    lps = [LinearProgramme(columns) for columns in (Entries, Arcs, Tuples)]
    first_lp = [lp for lp in lps if lp.applies(planned, options)][:1]
    finishes = [each for each in (MinCostFlow(), *first_lp) if each.applies(planned, options)]
    phases = [
        NetworkSimplex(),  # two marginals need no sweeps
        QueueAnnealing(),  # where flow may wait, rough prices already give feasible plans
        *(Annealing(until=finish) for finish in finishes[:1]),
        *finishes,
        Annealing(until=None),  # only annealing can end a solve at a given epsilon
        FullTensor(),  # it wins back the digits that a sweep loses to very large costs
    ]
    return [phase for phase in phases if phase.applies(planned, options)]
