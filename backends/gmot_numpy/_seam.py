"""All that `gmot_numba` may use of this package's insides, to put its own kernel for points in."""

from gmot_numpy._algebra import Semiring, finite
from gmot_numpy._kernels import Kernel
from gmot_numpy._points import StreamedKernel, lazy_costs

__all__ = ["Kernel", "Semiring", "StreamedKernel", "finite", "lazy_costs"]
