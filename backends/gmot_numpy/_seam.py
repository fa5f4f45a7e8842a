"""All that `gmot_numba` may use of this package's insides, to put its own kernel for points in."""

from gmot_numpy._algebra import Semiring, finite
from gmot_numpy._kernels import DenseKernel
from gmot_numpy._points import is_lazy

__all__ = ["DenseKernel", "Semiring", "finite", "is_lazy"]
