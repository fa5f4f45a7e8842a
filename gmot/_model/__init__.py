"""What is to be solved: nodes, costs and terms.

A `Problem` checks what users add, and notes it in a `Declaration`. A `Model` is that record in
canonical form, which the rooms above read.
"""

from gmot._model.canonical import Model
from gmot._model.costs import (
    Cost,
    DenseCost,
    GridCost,
    PointCost,
    SparseCost,
    in_rising_order,
    pattern_of,
    sparse_form,
    structure_of,
)
from gmot._model.declaration import Declaration, Key
from gmot._model.marginal import CLOSED, FREE, Marginal, Penalty
from gmot._model.penalties import KL, L1, Quadratic
from gmot._model.problem import Problem, declaration_of
from gmot._model.problem_class import DeferrableClass
from gmot._model.terms import Bounds, Term, kind_of, minimiser_of, signed_limits
from gmot._model.tie_break import TieBreak

__all__ = [
    "CLOSED",
    "FREE",
    "KL",
    "L1",
    "Bounds",
    "Cost",
    "Declaration",
    "DeferrableClass",
    "DenseCost",
    "GridCost",
    "Key",
    "Marginal",
    "Model",
    "Penalty",
    "PointCost",
    "Problem",
    "Quadratic",
    "SparseCost",
    "Term",
    "TieBreak",
    "declaration_of",
    "in_rising_order",
    "kind_of",
    "minimiser_of",
    "pattern_of",
    "signed_limits",
    "sparse_form",
    "structure_of",
]
