"""How a solve ended, and its numbers."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Status(enum.StrEnum):
    """Why a solve returned. Each member equals its text, so `status == "converged"` works.

    Attributes:
        CONVERGED: "converged". The result meets its goal, which no other status promises.
        SWEEP_LIMIT: "sweep_limit". The solve reached `max_sweeps`, or could get no further.
        TIME_LIMIT: "time_limit". It reached `time_limit`.
        INTERRUPTED: "interrupted". It was stopped by Ctrl-C.
    """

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
