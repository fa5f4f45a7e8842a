"""The conformance checks fail a backend with a fault in any one part of the contract."""

from dataclasses import replace

import numpy as np
import pytest

from gmot.conformance import CHECKS, check_backend
from gmot.extension import Backend, Engine, Room
from gmot_numba import NumbaBackend
from gmot_numpy import ArrayEngine, NumpyBackend

OFF = 1 + 1e-6
CYCLE, HUB, HOLES, REPAIRER = (
    "the engine on cycle",
    "the engine on chain with a hub",
    "the engine on dense path with holes",
    "the repairer",
)


class Faulty(Backend):
    """A right backend whose engines have `fault(the right method, *arguments)` for one method."""

    def __init__(self, method, fault, right=None):
        self.method, self.fault, self.right = method, fault, right or NumpyBackend()

    def engine(self, plan):
        return spoiled(self.right.engine(plan), self.method, self.fault)


def spoiled(target, method, fault):
    right = getattr(target, method)
    setattr(target, method, lambda *given, **options: fault(right, *given, **options))
    return target


def after(change):
    """A fault that changes what a method returns."""
    return lambda right, *given, **options: change(right(*given, **options))


def in_field(name, change):
    def changed(record):
        new = {name: None if (old := getattr(record, name)) is None else change(old)}
        return record._replace(**new) if isinstance(record, tuple) else replace(record, **new)

    return after(changed)


def in_live_sweep(change):
    return lambda focus: lambda watched: (lambda live: lambda s: change(*live(s)))(focus(watched))


def overwrites(sweep, potentials, *given, **options):
    found = sweep(potentials, *given, **options)
    potentials *= 2
    return found


def misleads_fit(sweep, potentials, epsilon, fit, **options):
    wrong = (lambda logs: fit(logs + 1)) if callable(fit) else fit
    return sweep(potentials, epsilon, wrong, **options)


def in_turn_with(change):
    """A fault that changes the `update` which a sweep in turn is given."""
    return after(
        lambda sweep: lambda p, epsilon, fit, update: sweep(p, epsilon, fit, change(update))
    )


ENGINE_FAULTS = [
    (CYCLE, "sweep", in_field("log_partition", lambda x: x + 1e-6), "log_partition"),
    (HOLES, "sweep", in_field("log_partition", np.nan_to_num), "log_partition"),
    (CYCLE, "sweep", in_field("marginals", lambda x: x * OFF), "marginals"),
    (CYCLE, "sweep", in_field("marginals", lambda x: np.append(x, 0)), "marginals has shape"),
    (CYCLE, "sweep", in_field("costs", np.flip), "costs"),
    (HUB, "sweep", in_field("costs", lambda x: x * OFF), "costs"),
    (CYCLE, "sweep", in_field("costs", lambda x: None), "no costs"),
    (CYCLE, "sweep", overwrites, "potentials"),
    (CYCLE, "sweep", misleads_fit, "a function as fit"),
    (CYCLE, "cheapest", after(lambda x: x + 1e-6), "cheapest"),
    (CYCLE, "cheapest", after(lambda x: x - 1e-6), "cheapest"),
    (HOLES, "cheapest", after(np.nan_to_num), "cheapest"),
    (CYCLE, "cheapest", lambda right, p, costs=True: right(p), "cheapest without costs"),
    (CYCLE, "draw", lambda right, p, e, *rest: right(p, 1.3 * e, *rest), "in proportion"),
    (CYCLE, "draw", lambda right, p, e, *rest: right(p, e or 0.3, *rest), "epsilon 0"),
    (CYCLE, "draw", lambda right, *given: right(*given[:3], np.random.default_rng()), "rng"),
    (CYCLE, "draw", after(np.flipud), "another start"),
    (HOLES, "draw", after(lambda x: x * [1, 0, 1] + [0, 2, 0]), "forbidden"),
    (CYCLE, "in_turn", in_turn_with(lambda update: lambda b, m: update(b, m * OFF)), "in_turn"),
    (HUB, "in_turn", in_turn_with(lambda update: lambda b, m: 0 * update(b, m)), "in_turn"),
    (HUB, "in_turn", in_turn_with(lambda update: lambda b, m: 0 * m), "each block once"),
    (CYCLE, "to_host", after(np.float32), "to_host"),
    (CYCLE, "to_device", after(np.float32), "to_device"),
    ("the engine after a solve has ended", "heed", lambda right, must_end, end: end(), "no cause"),
]


@pytest.mark.parametrize(("check", "method", "fault", "complaint"), ENGINE_FAULTS)
def test_a_faulty_engine_fails(check, method, fault, complaint):
    with pytest.raises(AssertionError, match=complaint):
        CHECKS[check](Faulty(method, fault))


@pytest.mark.parametrize(
    ("field", "change", "complaint"),
    [
        ("focus", lambda gain, seen: (-gain, seen), "gain of focus"),
        ("focus", lambda gain, seen: (gain, 1.02 * seen), "marginals of focus"),
        ("free_focus", lambda logs, spread: (1.02 * logs, spread), "partition in free_focus"),
        ("free_focus", lambda logs, spread: (logs, lambda m: 1.02 * spread(m)), "of free_focus"),
    ],
)
def test_a_faulty_live_sweep_fails(field, change, complaint):
    with pytest.raises(AssertionError, match=complaint):
        CHECKS[HUB](Faulty("sweep", in_field(field, in_live_sweep(change)), NumbaBackend()))


def with_room(change):
    return lambda right, p, e, room, *rest, **options: right(p, e, change(room), *rest, **options)


def rough_only(right, *given, exact):
    flow, cost = right(*given, exact=exact)
    return flow * (1 if exact else 1.01), cost


@pytest.mark.parametrize(
    ("method", "fault", "complaint"),
    [
        ("sweep", in_field("log_partition", lambda x: x * OFF), "sweep's log_partition"),
        ("sweep", in_field("marginals", lambda x: x * OFF), "sweep's marginals"),
        ("sweep", in_field("cost", lambda x: x * OFF), "sweep's cost"),
        ("sweep", in_field("focus", in_live_sweep(lambda g, m: (-g, m))), "gain of Load.focus"),
        ("sweep", in_field("focus", in_live_sweep(lambda g, m: (g, m / 2))), "s of Load.focus"),
        ("repair", after(lambda found: (found[0], found[1] / OFF)), "repair's cost"),
        ("repair", with_room(lambda room: Room(room.base + np.inf, room.gain)), "repair's flow"),
        ("repair", with_room(lambda room: Room(room.base, 0 * room.gain)), "repair's flow"),
        ("repair", rough_only, "exact=False"),
        ("flows", after(np.flipud), "flows"),
        ("flows", lambda right, p, e, room, group: right(p, e, room, 0), "flows has shape"),
    ],
)
def test_a_faulty_repairer_fails(method, fault, complaint):
    spoil = after(lambda repairer: spoiled(repairer, method, fault))
    backend = Faulty("repairer", spoil, NumbaBackend())
    backend.for_queries = NumpyBackend
    with pytest.raises(AssertionError, match=complaint):
        CHECKS[REPAIRER](backend)


@pytest.mark.parametrize(
    ("check", "other", "complaint"),
    [
        ("the engine for queries", None, "no Backend"),
        ("the engine for queries", Faulty("cheapest", after(lambda x: x * OFF)), "cheapest"),
        (REPAIRER, Faulty("repairer", after(lambda repairer: None)), "has none"),
    ],
)
def test_a_faulty_backend_for_queries_fails(check, other, complaint):
    backend = NumpyBackend()
    backend.for_queries = lambda: other
    with pytest.raises(AssertionError, match=complaint):
        CHECKS[check](backend)


def test_an_engine_that_gives_up_when_a_solve_ends_fails():
    class Quitter(ArrayEngine):
        def heed(self, must_end, end):
            self.must_end = must_end

        def cheapest(self, potentials, *, costs=True):
            return super().cheapest(potentials, costs=costs) * (not self.must_end())

    backend = NumpyBackend()
    backend.engine = Quitter
    with pytest.raises(AssertionError, match="cheapest"):
        CHECKS["the engine after a solve has ended"](backend)


def test_a_backend_that_ignores_the_memory_limit_fails():
    backend = NumpyBackend()
    backend.engine = lambda plan: ArrayEngine(spoiled(plan, "require_memory", lambda *_: None))
    with pytest.raises(AssertionError, match="require_memory"):
        CHECKS["the memory limit"](backend)


@pytest.mark.parametrize("method", ["check", "prepare", "close"])
def test_an_error_in_a_method_that_returns_nothing_is_reported(method):
    def crash(*given):
        raise OSError("no device")

    backend = Faulty(method, crash) if method == "close" else spoiled(NumpyBackend(), method, crash)
    with pytest.raises(OSError, match="no device"):
        CHECKS[CYCLE](backend)


def test_only_the_required_methods_are_needed():
    class Plain(Engine):
        def __init__(self, plan):
            self.inner = ArrayEngine(plan)

        def sweep(self, potentials, epsilon, fit, *, costs=False, live_above=None):
            return self.inner.sweep(potentials, epsilon, fit, costs=costs)

        def cheapest(self, potentials, *, costs=True):
            return self.inner.cheapest(potentials, costs=costs)

        def draw(self, potentials, epsilon, starts, rng):
            return self.inner.draw(potentials, epsilon, starts, rng)

    backend = NumpyBackend()
    backend.engine = Plain
    assert check_backend(backend) == {}
