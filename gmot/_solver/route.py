"""Choosing the methods of a solve. Nothing else chooses one."""

from gmot._planner import PlannedModel
from gmot._solver.annealing import Annealing, QueueAnnealing
from gmot._solver.exact import (
    Arcs,
    Entries,
    Finish,
    FullTensor,
    LinearProgramme,
    MinCostFlow,
    NetworkSimplex,
    Tuples,
)
from gmot._solver.options import Options
from gmot._solver.phase import Phase
from gmot._solver.tie_breaking import TieBreaking


def choose_route(planned: PlannedModel, options: Options) -> list[Phase]:
    """The phases that may run, in order. Each runs if those before have left it something to do."""
    lps = [LinearProgramme(columns) for columns in (Arcs, Entries, Tuples)]
    finish = Finish(planned, options, [MinCostFlow(), *lps])
    phases = [
        NetworkSimplex(),  # two marginals need no sweeps
        QueueAnnealing(finish),  # where flow may wait, rough prices already give feasible plans
        Annealing(finish),
        finish,
        Annealing(None),  # only annealing can end a solve at a given epsilon
        FullTensor(),  # it wins back the digits that a sweep loses to very large costs
    ]
    # Within a gap, a tie-break steers the whole solve. At gap=0 it needs the optimum first.
    tie_break = TieBreaking(choose_route)
    phases = [tie_break, *phases] if options.gap else [*phases, tie_break]
    return [phase for phase in phases if phase.applies(planned, options)]
