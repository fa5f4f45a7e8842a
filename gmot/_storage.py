"""Saving and loading problems and solutions. docs/files.md describes the format."""

import os
import sys
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gmot import _archive, _registry
from gmot._budget import Status
from gmot._errors import GmotError, ModelError
from gmot._model import Model
from gmot._problem import Problem
from gmot._reduction import Reduction, Result, as_problem
from gmot._solution import Figures, Solution
from gmot._tensors import Atoms, Gibbs
from gmot._terms import Term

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
        content = _pack_problem(item.problem) | {"solution": _pack_solution(item.solution)}
    elif isinstance(item, Solution):
        model = item._model
        content = _pack_core(model.names, model.sizes, *model.declared)
        content["solution"] = _pack_solution(item)
    elif isinstance(item, Problem | Reduction):
        content = _pack_problem(item)
    else:
        raise ModelError(
            f"save(item, path) takes a problem or a result, not a {type(item).__name__}."
        )
    _archive.write(Path(path).resolve(), content)


def load(path: str | os.PathLike[str], *, terms: Sequence[type[Term]] = ()) -> Any:
    """Read what `save` wrote. Nothing in the file is run.

    `terms` lists your own `Term` classes, if the problem uses any.
    """
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            content = _archive.read(file, name, terms)
            problem = _unpack_problem(content)
            if "solution" not in content:
                return problem
            with np.errstate(all="ignore"):
                solution = _unpack_solution(Model(as_problem(problem)), content["solution"])
        except GmotError:
            raise
        except _DAMAGE as error:
            raise ModelError(
                f"{name} is truncated, damaged or not a gmot file ({error}). Copy or save it again."
            ) from None
    return problem.result(solution) if isinstance(problem, Reduction) else solution


def _pack_problem(problem: Problem | Reduction[Any]) -> dict[str, Any]:
    if isinstance(problem, Problem):
        return _pack_core(list(problem._index), problem._sizes, problem._costs, problem._terms)
    kind = type(problem)
    for name, entries in _registry.registered("problems").items():
        package = entries[0].module.partition(".")[0]
        own = entries[0].attr == kind.__name__ and package in sys.modules
        if own and _registry.load("problems", name) is kind:
            return {"class": name, "state": problem.state()}
    raise ModelError(
        f"{kind.__name__} is not registered under gmot.problems, so load could not find it. "
        "Register it, or save problem.reduce() or result.solution instead."
    )


def _pack_core(names: Any, sizes: Any, costs: Any, terms: Any) -> dict[str, Any]:
    return {"nodes": list(zip(names, sizes, strict=True)), "costs": costs, "terms": terms}


def _unpack_problem(content: dict[str, Any]) -> Any:
    if "class" in content:
        return _registry.load("problems", content["class"], Reduction).from_state(content["state"])
    problem, names = Problem(), [name for name, _ in content["nodes"]]
    for name, size in content["nodes"]:
        problem.add_node(name, size)
    for key, cost in content["costs"]:
        problem.add_cost(tuple(names[node] for node in key), cost)
    for key, term in content["terms"]:
        problem.add_penalty(tuple(names[node] for node in key), term)
    return problem


def _pack_solution(solution: Solution) -> dict[str, Any]:
    known = {"status": str(solution.status), "lower_bound": solution.lower_bound}
    packed = {"figures": vars(solution._figures) | known, "potentials": solution._potentials}
    packed["proof"] = solution._proof
    if isinstance(tensor := solution._tensor, Atoms):
        return packed | {"tuples": tensor.tuples, "masses": tensor.masses}
    return packed | {"anchor": tensor.anchor, "anchor_mass": tensor.anchor_mass}


def _unpack_solution(model: Model, packed: dict[str, Any]) -> Solution:
    figures = Figures(**packed["figures"] | {"status": Status(packed["figures"]["status"])})
    potentials, proof = packed["potentials"], packed["proof"]
    for key, marginal in model.marginals.items():
        if not potentials[key].shape == proof[key].shape == marginal.slots.shape:
            raise ValueError(f"its potentials do not fit the marginal on {model.label(key)}")
    if "tuples" in packed:
        tuples, masses = packed["tuples"], packed["masses"]
        if masses.shape != tuples.shape[:1] or ((tuples < 0) | (tuples >= model.sizes)).any():
            raise ValueError("its tuples do not fit its nodes")
        return Solution(Atoms(model, tuples, masses), potentials, figures, proof)
    anchor, masses = packed["anchor"], packed["anchor_mass"]
    if len(masses) != (len(model.marginals[anchor].widened.lower) if anchor else 1):
        raise ValueError("its masses do not fit its nodes")
    tensor = Gibbs(
        model, potentials, figures.epsilon, anchor, masses, _registry.backend(None), None
    )
    return Solution(tensor, potentials, figures, proof)
