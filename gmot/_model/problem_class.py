"""What makes every problem class work under `jax.jit` and `torch.compile`, with no decorator."""

from typing import Any

from gmot._basics import Deferrable, deferrable, deferrable_maker
from gmot._model.problem import Problem


class DeferrableClass(Deferrable):
    """A subclass's `__init__`, its `from_...` constructors and its `reduce` can wait for values."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if name == "__init__":
                setattr(cls, name, deferrable(member))
            elif name == "reduce" and callable(member):
                setattr(cls, name, deferrable_maker(member, lambda _: Problem()))
            elif name.startswith("from_") and isinstance(member, classmethod):
                setattr(cls, name, classmethod(deferrable_maker(member.__func__, object.__new__)))
