"""Compiled loops, for any plug-in that has them: keeping them on disk, and when to compile.

Nothing here knows of transport. Only `cache` imports numba, and it loads with the first kernel.
"""

from gmot._kernels.loops import compiled, folders_in_use, keep_on_disk
from gmot._kernels.modes import compiling_everything, runs_from_disk

__all__ = ["compiled", "compiling_everything", "folders_in_use", "keep_on_disk", "runs_from_disk"]
