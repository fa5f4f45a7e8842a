"""How a solve ended, and its numbers."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Status(enum.StrEnum):
    """Why a solve returned. Only "converged" means that the result meets its goal."""

    CONVERGED = "converged"
    SWEEP_LIMIT = "sweep_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


@dataclass
class Figures:
    """A solve's numbers. The names of the fields are keys in saved files, so they must stay."""

    status: Status
    mass: float
    cost: float
    penalty: float
    objective: float | None  # None until it is asked for
    lower_bound: float | None  # likewise
    violation: float
    epsilon: float
    sweeps: int
    resume_epsilon: float  # where cooling ended, which an exact solution's epsilon of 0 hides
    proof_epsilon: float  # where the potentials behind the lower bound were found
