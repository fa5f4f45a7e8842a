"""Keeping `torch.compile` out of gmot's own code.

It would spend minutes tracing the solver. It would also turn NumPy arrays into tensors and back,
which loses the notes by which a gradient finds its way to the caller's arrays.
"""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def untraced(function: F) -> F:
    """Make `torch.compile` call this function as it is. PyTorch is not imported for that."""
    disabled: list[Callable[..., Any]] = []

    def call(*args: Any, **kwargs: Any) -> Any:
        if "torch._dynamo" not in sys.modules:  # then nothing has been compiled yet
            return function(*args, **kwargs)
        if not disabled:
            disabled.append(sys.modules["torch"].compiler.disable(function))
        return disabled[0](*args, **kwargs)

    # PyTorch keeps a few versions of each code object, so every function needs one of its own.
    call.__code__ = call.__code__.replace(co_name=function.__name__)
    return cast(F, wraps(function)(call))
