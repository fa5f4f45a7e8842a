"""What a file holds of a problem and of an outcome, and under which keys."""

import sys
from typing import Any

import numpy as np

from gmot._basics import Floats, ModelError, load_plugin, registered
from gmot._model import Declaration, Key, Model, Problem, TieBreak, declaration_of
from gmot._planner import choose_backend, plan_model
from gmot._results import (
    Atoms,
    Figures,
    Gibbs,
    Outcome,
    Reduction,
    Repaired,
    Rounded,
    Status,
    TieBroken,
)
from gmot._solver import bound_at


def pack_problem(problem: Problem | Reduction[Any]) -> dict[str, object]:
    if isinstance(problem, Problem):
        return pack_declaration(declaration_of(problem))
    kind = type(problem)
    for name, entries in registered("problems").items():
        package = entries[0].module.partition(".")[0]
        own = entries[0].attr == kind.__name__ and package in sys.modules
        if own and load_plugin("problems", name) is kind:
            return {"class": name, "state": problem.state()}
    raise ModelError(
        f"{kind.__name__} is not registered under gmot.problems, so load could not find it. "
        "Register it, or save problem.reduce() or result.solution instead."
    )


def pack_declaration(declaration: Declaration) -> dict[str, object]:
    nodes = list(zip(declaration.index, declaration.sizes, strict=True))
    packed = {"nodes": nodes, "costs": declaration.costs, "terms": declaration.terms}
    linear = [(term.name, term.parts) for term in declaration.linear]
    optional = {"linear": linear, "tie_breaks": declaration.tie_breaks}
    return {**packed, **{name: items for name, items in optional.items() if items}}


def unpack_problem(content: dict[str, Any]) -> Problem | Reduction[Any]:
    if "class" in content:
        return load_plugin("problems", content["class"], Reduction).from_state(content["state"])
    problem, names = Problem(), [name for name, _ in content["nodes"]]
    for name, size in content["nodes"]:
        problem.add_node(name, size)
    for key, cost in content["costs"]:
        problem.add_cost(tuple(names[node] for node in key), cost)
    for key, cost in content.get("tie_breaks", []):
        if type(cost) in (list, tuple):
            raise ValueError("a tie-break is a list")
        problem.add_tie_break(tuple(names[node] for node in key), cost)
    for name, parts in content.get("linear", []):
        if any(type(matrix) in (list, tuple) for _, matrix in parts):
            raise ValueError("a matrix is a list")  # which could repeat one array without end
        problem.add_linear(name, {tuple(names[n] for n in key): matrix for key, matrix in parts})
    names += [name for name, _ in reversed(content.get("linear", []))]  # their numbers are negative
    for key, term in content["terms"]:
        problem.add_penalty(tuple(names[node] for node in key), term)
    return problem


def pack_outcome(outcome: Outcome) -> dict[str, object]:
    known = {"status": str(outcome.figures.status), "lower_bound": outcome.lower_bound()}
    packed: dict[str, object] = {
        "figures": vars(outcome.figures) | known,
        "potentials": dict(outcome.potentials),
    }
    packed["proof"], packed["method"] = dict(outcome.proof), list(outcome.method)
    return packed | _pack_tensor(outcome.tensor)


def _pack_tensor(tensor: Atoms | Gibbs | Repaired | Rounded | TieBroken) -> dict[str, object]:
    if isinstance(tensor, TieBroken):
        return _pack_tensor(tensor.steered) | {"tie_weight": tensor.weight}
    if isinstance(tensor, Rounded):
        return _pack_tensor(tensor.gibbs) | {"rounding": _pack_tensor(tensor.atoms)}
    if isinstance(tensor, Atoms):
        return {"tuples": tensor.tuples, "masses": tensor.masses}
    if isinstance(tensor, Repaired):
        return {"anchor": tensor.planned.plan.anchor.nodes, "repaired": True}
    return {"anchor": tensor.anchor, "anchor_mass": tensor.anchor_mass}


def unpack_outcome(model: Model, packed: dict[str, Any]) -> Outcome:
    figures = Figures(**packed["figures"] | {"status": Status(packed["figures"]["status"])})
    potentials, proof = packed["potentials"], packed["proof"]
    if model.marginals.keys() - potentials.keys():
        raise ValueError("it has no potentials for some of its terms")
    for key, marginal in model.marginals.items():
        if not potentials[key].shape == proof[key].shape == marginal.slots.shape:
            raise ValueError(f"its potentials do not fit the marginal on {model.label(key)}")
    method = tuple(packed.get("method", ()))
    if not all(isinstance(name, str) for name in method):
        raise ValueError("its method is not a list of names")
    if "tie_weight" not in packed:
        return Outcome(_tensor(model, packed, figures.epsilon), potentials, figures, proof, method)
    weight = float(packed["tie_weight"])
    steered = _tensor(TieBreak(model).weighted(weight), packed, figures.epsilon)
    return Outcome(TieBroken(model, weight, steered), potentials, figures, proof, method)


def _tensor(
    model: Model, packed: dict[str, Any], epsilon: float
) -> Atoms | Gibbs | Repaired | Rounded:
    if "tuples" in packed:
        return _atoms(model, packed)
    if "repaired" in packed:
        return _repaired(model, packed["anchor"], model.with_rows(packed["potentials"]), epsilon)
    gibbs = _gibbs(model, packed, epsilon)
    return Rounded(gibbs, _atoms(model, packed["rounding"])) if "rounding" in packed else gibbs


def _atoms(model: Model, packed: dict[str, Any]) -> Atoms:
    tuples, masses = packed["tuples"], packed["masses"]
    if masses.shape != tuples.shape[:1] or ((tuples < 0) | (tuples >= model.sizes)).any():
        raise ValueError("its tuples do not fit its nodes")
    return Atoms(model, tuples, masses)


def _gibbs(model: Model, packed: dict[str, Any], epsilon: float) -> Gibbs:
    anchor, masses = packed["anchor"], packed["anchor_mass"]
    if len(masses) != len((model.marginals.get(anchor) or model.probe(anchor)).widened.lower):
        raise ValueError("its masses do not fit its nodes")
    return Gibbs(
        model,
        model.with_rows(packed["potentials"]),
        epsilon,
        anchor,
        masses,
        choose_backend(None),
        None,
        bound_at,
    )


def _repaired(model: Model, anchor: Key, potentials: dict[Key, Floats], epsilon: float) -> Repaired:
    planned = plan_model(model, anchor=anchor)
    plan = planned.plan
    if plan.anchor_mass is None or plan.queues is None:
        raise ValueError("its flow was held back, but its problem has no queues")
    flat = np.concatenate([potentials[key][block.slots >= 0] for key, block in plan.blocks.items()])
    return Repaired(planned, flat[plan.trellis.shared], epsilon, choose_backend(None))
