"""All that `gmot_dask` may use of this package's insides, to run its shards on other machines."""

from gmot_numba._blocks import Arcs, Workspace
from gmot_numba._engine import ChainEngine
from gmot_numba._live import LiveList, Piece, compress
from gmot_numba._shards import Loads
from gmot_numba._team import Job

__all__ = ["Arcs", "ChainEngine", "Job", "LiveList", "Loads", "Piece", "Workspace", "compress"]
