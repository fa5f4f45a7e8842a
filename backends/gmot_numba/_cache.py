"""The kernels are kept on disk by the core's cache."""

from gmot.extension import keep_on_disk

__all__ = ["keep_on_disk"]
