"""Keeping BLAS to one thread while fused kernels run.

The solver's own products are small. BLAS's threads would spin on the cores that the kernels need,
and would make the last digits depend on their number.
"""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """The setting is the whole process's, so only the main thread can change it and restore it."""
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    return _controller().limit(limits=1, user_api="blas")
