"""All that `gmot_dask` may use of this package's insides, to run its shards on other machines."""

from gmot_numba._blocks import Arcs, Workspace
from gmot_numba._engine import ChainEngine
from gmot_numba._team import Job, Team

__all__ = ["Arcs", "ChainEngine", "Job", "Team", "Workspace"]
