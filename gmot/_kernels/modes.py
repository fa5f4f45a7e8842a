"""What happens when a kernel is not on disk: a caller may forbid compiling it, or insist."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

may_compile = ContextVar("may_compile", default=True)
must_compile = ContextVar("must_compile", default=False)


class NotOnDisk(Exception):
    """A kernel would have to be compiled, and `may_compile` forbids that."""


def runs_from_disk(action: Callable[[], object]) -> bool:
    """Run `action` up to the first kernel that would have to be compiled. True if there is none."""
    try:
        with _set(may_compile, False):
            action()
    except NotOnDisk:
        return False
    return True


@contextmanager
def compiling_everything() -> Iterator[None]:
    """Compile each loop that is called, however little work it is given."""
    with _set(must_compile, True):
        yield


@contextmanager
def _set(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
