"""Saving and loading problems and solutions. docs/files.md describes the format."""

import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gmot._basics import GmotError, ModelError
from gmot._model import Model, Problem, Term, declaration_of
from gmot._results import Reduction, Result, Solution, as_problem, outcome_of
from gmot._storage.archive import read_archive, write_archive
from gmot._storage.contents import (
    pack_declaration,
    pack_outcome,
    pack_problem,
    unpack_outcome,
    unpack_problem,
)

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    OSError,
)


def save(
    item: Problem | Reduction[Any] | Solution | Result[Any], path: str | os.PathLike[str]
) -> None:
    """Write a problem, or a result together with its problem, to one file.

    The file is replaced in one step, so a failure or Ctrl-C leaves what was there before.
    """
    if isinstance(item, Result):
        content = pack_problem(item.problem) | {"solution": pack_outcome(outcome_of(item))}
    elif isinstance(item, Solution):
        outcome = outcome_of(item)
        content = pack_declaration(outcome.model.declaration)
        content["solution"] = pack_outcome(outcome)
    elif isinstance(item, Problem | Reduction):
        content = pack_problem(item)
    else:
        raise ModelError(
            f"save(item, path) takes a problem or a result, not a {type(item).__name__}."
        )
    write_archive(Path(path).resolve(), content)


def load(path: str | os.PathLike[str], *, terms: Sequence[type[Term]] = ()) -> Any:
    """Read what `save` wrote. Nothing in the file is run.

    `terms` lists your own `Term` classes, if the problem uses any.
    """
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            content = read_archive(file, name, terms)
            problem = unpack_problem(content)
            if "solution" not in content:
                return problem
            with np.errstate(all="ignore"):
                model = Model(declaration_of(as_problem(problem)))
                solution = Solution(unpack_outcome(model, content["solution"]))
        except GmotError:
            raise
        except _DAMAGE as error:
            raise ModelError(
                f"{name} is truncated, damaged or not a gmot file ({error}). Copy or save it again."
            ) from None
    return problem.result(solution) if isinstance(problem, Reduction) else solution
