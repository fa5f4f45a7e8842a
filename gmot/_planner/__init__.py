"""How to pass a model's messages, and the contract with the backends that pass them.

`plan_model` chooses the anchor and numbers the slots. The `Plan` that it makes gives an order of
elimination for any graph and a trellis for a chain, and knows nothing of the terms.
"""

from gmot._planner.backend_choice import DEFAULT_BACKEND, choose_backend
from gmot._planner.chain import why_not_fused
from gmot._planner.deferring import DeferringEngine
from gmot._planner.engine import (
    Backend,
    DeviceRepairer,
    Engine,
    Fit,
    FreeSweep,
    LiveSweep,
    Load,
    Repairer,
    Sweep,
)
from gmot._planner.from_model import PlannedModel, plan_model
from gmot._planner.graph import Block, neighbours, star_centre
from gmot._planner.lift import Lift
from gmot._planner.plan import Plan
from gmot._planner.queues import Queues, Room, share_out
from gmot._planner.steps import Step
from gmot._planner.support import require_support, supports_cliques
from gmot._planner.trellis import Trellis, passages, tails_of, walk_of

__all__ = [
    "DEFAULT_BACKEND",
    "Backend",
    "Block",
    "DeferringEngine",
    "DeviceRepairer",
    "Engine",
    "Fit",
    "FreeSweep",
    "Lift",
    "LiveSweep",
    "Load",
    "Plan",
    "PlannedModel",
    "Queues",
    "Repairer",
    "Room",
    "Step",
    "Sweep",
    "Trellis",
    "choose_backend",
    "neighbours",
    "passages",
    "plan_model",
    "require_support",
    "share_out",
    "star_centre",
    "supports_cliques",
    "tails_of",
    "walk_of",
    "why_not_fused",
]
