"""Calling each method of an engine, and holding its answers against the list of all tuples."""

from collections.abc import Callable
from functools import partial

import numpy as np
from array_api_compat import array_namespace

import gmot
from gmot._planner import choose_backend, supports_cliques
from gmot.conformance._cases import PROBLEMS
from gmot.conformance._compare import near, require
from gmot.conformance._running import plan_of, running
from gmot.conformance._tuples import Tuples
from gmot.extension import Array, Backend, Block, Engine, Fit, Floats, Ints, Plan, Sweep

_EXACT = 1e-9  # of the total mass, or of a cost, which is near 1
_ROUGH = 1e-4  # a live sweep only steers, so it may work in single precision
_EPSILON = 0.3
_DRAWS = 4000


def check_engine(declare: Callable[[], gmot.Problem], backend: str | Backend) -> None:
    """One engine answers every call, so that anything stale that it keeps between them shows."""
    plan = plan_of(declare())
    with running(backend, plan) as engine:
        trial = _Trial(engine, plan)
        trial.transfers()
        for epsilon in (_EPSILON, _EPSILON, 1e-3):
            trial.sweep(epsilon)
        trial.sweep_without_mass()
        trial.cheapest()
        trial.draw_by_weight()
        trial.draw_cheapest()
        trial.focus()
        trial.free_focus()
        trial.in_turn()
        trial.sweep(_EPSILON)


def check_for_queries(backend: str | Backend) -> None:
    other = choose_backend(backend).for_queries()
    require(isinstance(other, Backend), f"for_queries() returned {other!r}, which is no Backend")
    for name in ("cycle", "chain with a hub"):
        check_engine(PROBLEMS[name], other)
    lost = supports_cliques(choose_backend(backend)) and not supports_cliques(other)
    require(not lost, "the backend supports_cliques, but its for_queries() does not")


def check_heed(backend: str | Backend) -> None:
    """The passes that make a stopped solve's result must be as right as any."""
    plan, ended = plan_of(PROBLEMS["chain with a hub"]()), list[bool]()
    with running(backend, plan, ended) as engine:
        trial = _Trial(engine, plan)
        trial.sweep(_EPSILON)
        require(not ended, "the engine called the end() that heed() gave it, with no cause")
        ended.append(True)
        trial.sweep(_EPSILON)
        trial.cheapest()


def check_memory_limit(backend: str | Backend) -> None:
    for name in ("cycle", "chain with a hub"):
        try:
            plan = plan_of(PROBLEMS[name](), memory_limit=1)
            with running(backend, plan) as engine:
                _Trial(engine, plan).sweep(_EPSILON)
        except gmot.TooLargeError:
            continue
        raise AssertionError("the engine ran within 1 byte; it must call plan.require_memory")


def _fit(masses: Array, right: Array, seen: Array) -> Array:
    """The masses, off by as much as the log partition is. An engine may run it on another host."""
    return masses * (1 + array_namespace(seen).where(masses > 0, seen - right, 0.0))


class _Trial:
    """Each method calls the engine's method of that name, at new random potentials."""

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self._engine, self._plan, self._tuples = engine, plan, Tuples(plan)
        self._rng = np.random.default_rng(0)

    def transfers(self) -> None:
        values = np.array([np.pi, -np.inf, 1e-300])
        back = self._engine.to_host(self._engine.to_device(values.copy()))
        require(isinstance(back, np.ndarray), "to_host returned no NumPy array")
        near(back, values, 0, "an array after to_device and to_host")

    def sweep(self, epsilon: float) -> None:
        """With masses, and with a function that finds them if the plan may get one."""
        engine, tuples, potentials = self._engine, self._tuples, self._potentials()
        logs, on_anchor = tuples.log_partition(potentials, epsilon), self._on_anchor()
        masses = tuples.masses(potentials, epsilon, on_anchor)
        paid, tolerance = tuples.costs @ masses, _EXACT * on_anchor.sum()
        fits: dict[str, Fit | Array] = {"masses": self._moved(on_anchor)}
        if not self._plan.fusable:
            fits["a function"] = partial(_fit, self._moved(on_anchor), self._moved(logs))
        for kind, given in fits.items():
            moved = self._moved(potentials)
            found = engine.sweep(moved, epsilon, given, costs=True)
            self._near(moved, potentials, 0, "the argument `potentials` after sweep")
            self._near(found.log_partition, logs, _EXACT / epsilon, "sweep's log_partition")
            what = f"with {kind} as fit, sweep's marginals"
            self._near(found.marginals, tuples.marginals(masses), tolerance, what)
            require(found.costs is not None, "sweep returned no costs, though they were asked for")
            costs = engine.to_host(found.costs)
            if self._plan.fusable:
                near(costs.sum(), paid.sum(), 10 * tolerance, "the sum of sweep's costs")
            else:
                near(costs, paid, 10 * tolerance, "sweep's costs")

    def sweep_without_mass(self) -> None:
        """That is how the solver learns the log partition of a chain whose anchor is not fixed."""
        if self._plan.anchor_mass is None:
            potentials, nothing = self._potentials(), np.zeros(self._plan.anchor.stop)
            found = self._engine.sweep(self._moved(potentials), _EPSILON, self._moved(nothing))
            wanted = self._tuples.log_partition(potentials, _EPSILON)
            self._near(found.log_partition, wanted, _EXACT, "sweep's log_partition at no mass")

    def cheapest(self) -> None:
        tuples, potentials = self._tuples, self._potentials()
        found = self._engine.cheapest(self._moved(potentials))
        self._near(found, tuples.least(tuples.reduced(potentials)), _EXACT, "cheapest")
        found = self._engine.cheapest(self._moved(potentials), costs=False)
        self._near(found, tuples.least(-tuples.gains(potentials)), _EXACT, "cheapest without costs")

    def draw_by_weight(self) -> None:
        """Counts must lie within six standard deviations, by tuple and in their mean cost."""
        tuples, potentials = self._tuples, self._potentials()
        starts = self._rng.choice(np.flatnonzero(tuples.possible), _DRAWS)
        drawn = self._draw(potentials, _EPSILON, starts)
        on_anchor = np.bincount(starts, minlength=len(tuples.possible)).astype(float)
        expected = tuples.masses(potentials, _EPSILON, on_anchor)
        surplus = np.bincount(drawn, minlength=len(expected)) - expected
        reduced = tuples.reduced(potentials)
        reduced -= reduced @ expected / _DRAWS
        complaint = "draw does not choose tuples in proportion to their weights"
        require((abs(surplus) <= 6 * np.sqrt(expected) + 6).all(), complaint)
        require(float(reduced @ surplus) ** 2 <= 36 * float(reduced**2 @ expected), complaint)
        first, second = (self._draw(potentials, _EPSILON, starts[:50]) for _ in range(2))
        require((first == second).all(), "draw gave other tuples for the same state of rng")

    def draw_cheapest(self) -> None:
        tuples, potentials = self._tuples, self._potentials()
        starts, reduced = np.flatnonzero(tuples.possible)[::-1].copy(), tuples.reduced(potentials)
        found = reduced[self._draw(potentials, 0.0, starts)]
        near(found, tuples.least(reduced)[starts], _EXACT, "the cost of a draw at epsilon 0")

    def focus(self) -> None:
        found, potentials, on_anchor, watched = self._listing_sweep()
        if found.focus is not None and len(watched):
            live, held = found.focus(watched), on_anchor > 0
            for _ in range(2):
                shift, change, marginals = self._shifted(potentials, on_anchor, watched)
                gain, seen = live(self._moved(shift))
                tolerance = _ROUGH * on_anchor.sum()
                near(float(gain), on_anchor[held] @ change[held], tolerance, "the gain of focus")
                self._near(seen, marginals, tolerance, "the marginals of focus")

    def free_focus(self) -> None:
        found, potentials, on_anchor, watched = self._listing_sweep()
        if found.free_focus is not None and len(watched):
            free, held = found.free_focus(watched), on_anchor > 0
            for _ in range(2):
                masses = on_anchor * self._rng.uniform(0.5, 2, len(on_anchor))
                shift, change, marginals = self._shifted(potentials, masses, watched)
                seen, spread = free(self._moved(shift))
                what = "the change of log partition in free_focus"
                near(self._engine.to_host(seen)[held], change[held], _ROUGH, what)
                seen = spread(self._moved(masses))
                self._near(seen, marginals, _ROUGH * masses.sum(), "the marginals of free_focus")

    def in_turn(self) -> None:
        """The tuples' masses follow each update, and each call of `fit` sets them anew."""
        if not self._plan.slots or (sweep := self._engine.in_turn()) is None:
            return
        tuples, potentials, on_anchor = self._tuples, self._potentials(), self._on_anchor()
        masses, visited = tuples.masses(potentials, _EPSILON, on_anchor), []

        def fit(seen: Floats) -> Floats:
            wanted = tuples.log_partition(potentials, _EPSILON)
            near(seen, wanted, _EXACT, "the log partition that in_turn gave to fit")
            masses[:] = tuples.masses(potentials, _EPSILON, on_anchor)
            return on_anchor.copy()

        def update(block: Block, seen: Floats) -> Floats:
            own, change = slice(block.start, block.stop), np.zeros(len(potentials))
            near(
                seen, tuples.marginals(masses)[own], _EXACT * masses.sum(), "a marginal of in_turn"
            )
            change[own] = self._rng.uniform(-0.5, 0.5, block.stop - block.start)
            potentials[:] += _EPSILON * change
            masses[:] *= np.exp(tuples.gains(change))
            visited.append(block.nodes)
            return change[own]

        sweep(potentials.copy(), _EPSILON, fit, update)
        require(sorted(visited) == sorted(self._plan.blocks), "in_turn must update each block once")

    def _listing_sweep(self) -> tuple[Sweep, Floats, Floats, Ints]:
        """A sweep in which all is live, its potentials and masses, and what to watch."""
        watched = np.flatnonzero(np.arange(self._plan.slots) % 3 != 1)
        potentials, on_anchor = np.zeros(self._plan.slots), self._on_anchor()
        potentials[watched] = self._potentials()[watched]
        moved, masses = self._moved(potentials), self._moved(on_anchor)
        found = self._engine.sweep(moved, _EPSILON, masses, live_above=1e-12 * on_anchor.sum())
        return found, potentials, on_anchor, watched

    def _shifted(self, potentials: Floats, on_anchor: Floats, watched: Ints) -> tuple[Floats, ...]:
        """A shift of the watched potentials, the change of log partition, and their marginals."""
        tuples, shift, moved = (
            self._tuples,
            self._rng.uniform(-1, 1, len(watched)),
            potentials.copy(),
        )
        moved[watched] += _EPSILON * shift
        before, after = (tuples.log_partition(at, _EPSILON) for at in (potentials, moved))
        marginals = tuples.marginals(tuples.masses(moved, _EPSILON, on_anchor))
        return shift, after - before, marginals[watched]

    def _draw(self, potentials: Floats, epsilon: float, starts: Ints) -> Ints:
        """The drawn tuples' places in the list."""
        states = self._engine.draw(potentials.copy(), epsilon, starts, np.random.default_rng(1))
        shape = len(starts), len(self._plan.sizes)
        require(np.shape(states) == shape, f"draw returned shape {np.shape(states)}, not {shape}")
        require(((states >= 0) & (states < self._plan.sizes)).all(), "draw gave no valid state")
        drawn = self._tuples.number[tuple(states.T)]
        require((drawn >= 0).all(), "draw gave a forbidden tuple")
        require((self._tuples.root[drawn] == starts).all(), "draw gave a tuple of another start")
        return drawn

    def _potentials(self) -> Floats:
        return self._rng.normal(size=self._plan.slots) / 3

    def _on_anchor(self) -> Floats:
        """The anchor's masses if they are fixed, and otherwise any that its tuples can carry."""
        if self._plan.anchor_mass is not None:
            return self._plan.anchor_mass
        return self._rng.uniform(0.5, 1.5, self._plan.anchor.stop) * self._tuples.possible

    def _moved(self, values: Floats) -> Array:
        return self._engine.to_device(values.copy())

    def _near(self, got: Array, wanted: Floats, tolerance: float, what: str) -> None:
        near(self._engine.to_host(got), wanted, tolerance, what)
