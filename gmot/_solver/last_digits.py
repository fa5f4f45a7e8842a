"""What can still be done when rounding, and no longer the method, limits the residual.

A sweep adds potentials and costs over epsilon, and each mass is off by the rounding of that sum.
A small tensor can be written out, so that this is done only once. On a large one, other roundings
can be tried.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gmot._basics import Array, Bools, Floats
from gmot._planner import Sweep
from gmot._results import Atoms
from gmot._solver.dual import Dual, Pass, Point
from gmot._solver.exact import columns_of
from gmot._solver.measures import Measures
from gmot._solver.promise import LIGHTEST
from gmot._solver.slots import Mix, Slots

_DIGIT = 2.0**-52  # the relative distance between floating-point numbers
_MOST_NUMBERS = 2**21  # in the list of all tuples, and in Newton's matrix: about a second's work
_BYTES_PER_NUMBER = 64
_MOST_STEPS = 50  # each cuts a mass that must vanish by a factor of e


def blur(seen: Measures, epsilon: float) -> float:
    """The share of the mass that the last two bits of a potential move."""
    return 4 * _DIGIT * seen.longest / epsilon


def blurred(seen: Measures, epsilon: float) -> bool:
    return 0 < seen.residual < blur(seen, epsilon)


def dithered(dual: Dual, potentials: Array, longest: float, attempt: int) -> Array:
    """The same plan but for rounding, from potentials that are a last bit of `longest` apart.

    They are also shorter: a constant added to the potentials of a fixed marginal changes nothing,
    as a fixed anchor takes it back.
    """
    moved = np.array(dual.engine.to_host(potentials))
    for block, terms in zip(dual.plan.blocks.values(), dual.planned.terms, strict=True):
        if terms.fixed and len(terms.lower) and dual.plan.anchor_mass is not None:
            moved[block.start : block.stop] -= moved[block.start + terms.lower.argmax()]
    bits = np.random.default_rng(attempt).uniform(-1, 1, len(moved))
    moved += np.where(moved == 0, 0.0, _DIGIT * longest * bits)
    return dual.terms.admissible(dual.engine.to_device(moved))


def can_write_out(dual: Dual) -> bool:
    plan = dual.plan
    numbers = max(math.prod(plan.sizes) * len(plan.sizes), (plan.slots + plan.anchor.stop) ** 2)
    return numbers <= min(_MOST_NUMBERS, plan.memory_limit / _BYTES_PER_NUMBER)


def written_out(dual: Dual, full: Pass, tol: float) -> tuple[Pass, Atoms] | None:
    """The plan of a nearly converged pass, tuple by tuple, with its residual well below `tol`.

    With A the tuples' slots, log M = (A u - C) / epsilon is summed once. Newton's steps d for u
    then multiply M by exp(A d / epsilon), and so keep the digits that u + d cannot hold.
    """
    plan, epsilon, engine = dual.plan, full.epsilon, dual.engine
    terms = Slots.of([*dual.all_terms, dual.planned.anchor_terms])
    own = engine.to_host(full.anchor_potentials) + dual.offset
    first = terms.admissible(np.append(engine.to_host(full.point.potentials), own))
    tuples = np.indices(plan.sizes, np.int32).reshape(len(plan.sizes), -1).T
    costs, incidence = columns_of(dual, tuples)
    masses = np.exp((incidence @ first.astype(np.longdouble) - costs) / epsilon).astype(float)
    used = np.flatnonzero(masses)
    tuples, costs, incidence, masses = tuples[used], costs[used], incidence[used], masses[used]

    moved, sizes, squares = np.zeros_like(first), abs(incidence), incidence.power(2)
    for _ in range(_MOST_STEPS):
        values = masses @ incidence
        size = np.maximum(masses @ sizes, abs(values))
        mix = Mix(size - abs(values), (masses @ squares + 1e-300) / (size + 1e-300))
        point = Point(terms, first + moved, values, 0.0, masses.sum(), mix)
        if abs(point.gradient).sum() <= tol**1.5 * point.mass:
            break
        low, high = terms.piece(point.potentials, point.gradient, point.marginals)
        step = _newton_step(point, incidence, masses, low < high, epsilon)
        step = np.clip(moved + step, low - first, high - first) - moved
        masses, moved = masses * np.exp(incidence @ step / epsilon), moved + step
    if not abs(point.gradient[plan.slots :]).sum() <= tol * point.mass:  # the promise assumes this
        return None

    potentials, own = map(engine.to_device, np.split(first + moved, [plan.slots]))
    marginals, anchor_mass = map(engine.to_device, np.split(masses @ incidence, [plan.slots]))
    paid = engine.to_device(np.array([(costs - dual.offset) @ masses]))
    mass = dual.xp.sum(anchor_mass)
    point = Point(dual.terms, potentials, marginals, full.point.smooth, mass, full.point.mix)
    sweep = Sweep(full.sweep.log_partition, marginals, paid)
    full = replace(full, point=point, sweep=sweep, anchor_mass=anchor_mass)
    return replace(full, anchor_potentials=own - dual.offset), Atoms(dual.model, tuples, masses)


def _newton_step(
    point: Point, incidence: sp.csr_array, masses: Floats, free: Bools, epsilon: float
) -> Floats:
    """For the `free` potentials, shortened so that no tuple's mass changes by more than e."""
    floor, columns = LIGHTEST * point.mass, incidence[:, free]
    hessian = (columns.T @ (sp.diags_array(masses / epsilon) @ columns)).toarray()
    # Sinkhorn's step knows how a penalty yields. The ridge is for shifts that change no mass.
    at = point.potentials, point.target, point.marginals
    stiffness = 1 / point.terms.response(*at, epsilon, floor, point.mix)[free]
    np.fill_diagonal(hessian, np.maximum(hessian.diagonal() * (1 + _DIGIT**0.5), stiffness))
    step = np.zeros_like(point.potentials)
    step[free] = np.linalg.solve(hessian, point.gradient[free])
    return step / max(1.0, abs(incidence @ step).max(initial=0.0) / epsilon)
