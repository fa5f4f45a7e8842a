"""The cupy backend: on a stand-in that runs its kernels on the CPU, and on any real GPU."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import cuda_on_cpu
import gmot
import gmot_flow
from cuda_on_cpu import gpu
from gmot._model import Model, declaration_of
from gmot._planner import plan_model
from gmot.conformance import CHECKS
from gmot_cupy import CupyBackend
from gmot_numpy import NumpyBackend
from linear_cases import fused_case, random_linear

LANES = 37  # more than a warp, and no multiple of the strips


@pytest.fixture
def stand_in():
    if not shutil.which(cuda_on_cpu.kernels.COMPILER[0]):
        pytest.skip("there is no C++ compiler")
    gpu.reset()
    with cuda_on_cpu.installed() as module:
        yield module


@pytest.fixture(params=["stand_in", "real_gpu"])
def cupy(request):
    if request.param == "stand_in":
        return request.getfixturevalue("stand_in")
    try:
        CupyBackend().check()
    except gmot.GmotError:
        pytest.skip("there is no GPU with CuPy")
    return sys.modules["cupy"]


def ring_flow(lanes=LANES, horizon=8, wait_cost=0.1, **options):
    """A two-way ring with chords and transit times. Each commodity is barred from one chord."""
    rng, nodes = np.random.default_rng(lanes), np.arange(6)
    network = gmot_flow.Network(
        np.tile(nodes, 3),
        np.concatenate([nodes + 1, nodes - 1, nodes + 2]) % 6,
        capacity=lanes / 50,
        transit=np.concatenate([np.ones(6), np.tile([1, 2], 3), np.tile([2, 3], 3)]),
    )
    each, source = np.arange(lanes), rng.integers(6, size=lanes)
    supply, demand = np.zeros((2, lanes, 6))
    sink = (source + rng.integers(1, 6, lanes)) % 6
    supply[each, source] = demand[each, sink] = rng.uniform(0.5, 1.5, lanes)
    cost = rng.uniform(1, 2, (lanes, 18))
    cost[each, rng.integers(12, 18, lanes)] = np.inf
    return gmot_flow.DynamicFlow(
        network,
        horizon=horizon,
        supply=supply,
        demand=demand,
        cost=cost,
        wait_cost=wait_cost,
        **options,
    )


def chain(penalty=None, dense=False):
    """Three nodes with no hub. State 2 of the first is a dead end."""
    problem, rng = gmot.Problem(), np.random.default_rng(3)
    for node in range(3):
        problem.add_node(node, 3)
    for pair in ((0, 1), (1, 2)):
        cost = rng.uniform(0.1, 1, (3, 3))
        cost[2 if pair == (0, 1) else 0, pair[0] :] = np.inf
        allowed = np.nonzero(cost < np.inf)
        problem.add_cost(pair, cost if dense else sp.coo_array((cost[allowed], allowed), (3, 3)))
    problem.add_constraint(0, equal=[0.5, 0.3, 0.0])
    problem.add_constraint(1, at_most=0.3)
    if penalty:
        problem.add_penalty(2, penalty([0.1, 0.2, 0.4]))
    return problem


def plan_of(problem, **options):
    core = problem if isinstance(problem, gmot.Problem) else problem.reduce()
    return plan_model(Model(declaration_of(core)), **options).plan


def answers(backend, plan, epsilon=0.3):
    """All that an engine computes at some random potentials."""
    potentials = np.random.default_rng(0).normal(size=plan.slots)
    with backend.engine(plan) as engine, np.errstate(all="ignore"):
        moved = engine.to_device(potentials)
        sweep = engine.sweep(moved, epsilon, engine.to_device(plan.anchor_mass), costs=True)
        found = {
            "log partition": sweep.log_partition,
            "marginals": sweep.marginals,
            "cost": engine.xp.sum(sweep.costs),
            "cheapest": engine.cheapest(moved),
            "cheapest at no cost": engine.cheapest(moved, costs=False),
        }
        return {name: engine.to_host(values) for name, values in found.items()}


def assert_same(found, wanted, tolerance=1e-10):
    for name in wanted:
        assert_allclose(found[name], wanted[name], tolerance, tolerance, False, err_msg=name)


def drawn(plan, epsilon, repeats=1, backend=CupyBackend):
    potentials = np.random.default_rng(0).normal(size=plan.slots)
    starts = np.tile(np.arange(plan.anchor.stop)[::-1], repeats)
    with backend().engine(plan) as engine, np.errstate(all="ignore"):
        return engine.draw(potentials, epsilon, starts, np.random.default_rng(1))


@pytest.mark.parametrize("name", CHECKS)
def test_conformance(cupy, name):
    CHECKS[name]("cupy")


@pytest.mark.parametrize("options", [{"gap": 0}, {"gap": 1e-2}, {"epsilon": 0.3}], ids=str)
@pytest.mark.parametrize("fused", [False, True])
def test_linear_terms(cupy, fused, options):
    case = fused_case() if fused else random_linear("complete", 1, "L1")
    s = gmot.solve(case.problem(fused), backend="cupy", **options)
    assert s.lower_bound <= case.optimum() + 1e-7
    if "gap" in options:
        assert s.cost + s.penalty == pytest.approx(case.optimum(), rel=1.02 * options["gap"] + 1e-8)
    else:
        assert s.objective == pytest.approx(case.objective(0.3), rel=1e-5)


CHAINS = {
    "flow": ring_flow,
    "one lane": lambda: ring_flow(1),
    "no waiting": lambda: ring_flow(storage="none", wait_cost=None),
    "dead roots": lambda: ring_flow(horizon=2),
    "limits per lane": lambda: ring_flow(commodity_capacity=np.full((LANES, 18), 0.4)),
    "no hub": chain,
}


@pytest.mark.parametrize("epsilon", [1, 1e-3])
@pytest.mark.parametrize("name", CHAINS)
def test_the_kernels_match_numpy(cupy, name, epsilon):
    plan = plan_of(CHAINS[name]())
    assert plan.fused
    wanted = answers(NumpyBackend(), plan, epsilon)
    assert wanted["marginals"].sum() > 0.1
    assert_same(answers(CupyBackend(), plan, epsilon), wanted)


def test_a_flow_is_solved_as_numpy_solves_it(cupy):
    found, wanted = (
        gmot.solve(ring_flow(), epsilon=0.3, tol=1e-7, backend=name) for name in ("cupy", "numpy")
    )
    assert np.abs(wanted.prices).max() > 0.1
    assert found.cost == pytest.approx(wanted.cost, rel=1e-6)
    assert_allclose(found.load, wanted.load, atol=1e-5)
    assert_allclose(found.flow(LANES - 1), wanted.flow(LANES - 1), atol=1e-5)


def test_a_flow_reaches_the_exact_optimum(cupy):
    found, wanted = (gmot.solve(ring_flow(), gap=0, backend=name) for name in ("cupy", "numpy"))
    assert found.cost == pytest.approx(wanted.cost, rel=1e-9)
    assert found.load.max() == pytest.approx(LANES / 50)


def test_the_best_paths_match_numpy(cupy):
    plan = plan_of(ring_flow(storage="none", wait_cost=None))
    assert_array_equal(drawn(plan, 0.0), drawn(plan, 0.0, backend=NumpyBackend))


def test_no_path_is_made_up_from_a_dead_root(cupy):
    with pytest.raises(gmot.GmotError, match="no tuple passes"):
        drawn(plan_of(ring_flow(horizon=2)), 0.3)


def test_a_nan_is_not_hidden(cupy):
    plan = plan_of(chain())
    with CupyBackend().engine(plan) as engine:
        cheapest = engine.cheapest(engine.to_device(np.array([0.0, np.nan, 0.0])))
        assert np.isnan(engine.to_host(cheapest)).all()


def test_the_order_of_threads_changes_no_bit(stand_in):
    plan = plan_of(CHAINS["limits per lane"]())
    forwards = answers(CupyBackend(), plan)
    gpu.reverse = True
    assert_same(answers(CupyBackend(), plan), forwards, 0)


def test_lanes_go_in_batches_when_memory_is_short(stand_in):
    plan = plan_of(ring_flow(101, horizon=40, storage="edges"))
    wanted, paths = answers(CupyBackend(), plan), drawn(plan, 0.3, 3)
    assert gpu.launches.count("pay") == 1
    batches, memory = set(), 4e6
    while True:
        gpu.reset()
        gpu.memory = gpu.used + (memory := 0.85 * memory)
        try:
            found = answers(CupyBackend(), plan)
        except gmot.TooLargeError:
            break
        batches.add(gpu.launches.count("pay"))
        assert_same(found, wanted, 1e-13)
        assert_array_equal(drawn(plan, 0.3, 3), paths)
        assert gpu.peak <= gpu.memory
    assert {2, 4} < batches


@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize("short_of", ["device", "pool"])
def test_too_large_is_refused_before_allocating(stand_in, monkeypatch, fuse, short_of):
    if short_of == "pool":
        monkeypatch.setattr(cuda_on_cpu.pool, "get_limit", lambda: gpu.used + 10_000)
    else:
        gpu.memory = gpu.used + 10_000
    before = gpu.peak
    with pytest.raises(gmot.TooLargeError, match=r"On the GPU.* the limit is 9 kB"):
        CupyBackend().engine(plan_of(ring_flow(), fuse=fuse))
    assert gpu.peak == before


def test_a_dense_chain_that_would_not_fit_goes_by_the_kernels(stand_in):
    problem, rng = gmot.Problem(), np.random.default_rng(0)
    problem.add_node("hub", 200)
    own_cost = rng.random((200, 12))
    for node in range(20):
        problem.add_node(node, 12)
        problem.add_cost(("hub", node), own_cost)
        if node:
            problem.add_cost((node - 1, node), rng.random((12, 12)))
            problem.add_constraint(node, at_most=20)
    problem.add_constraint(("hub", 0), equal=np.eye(12)[np.arange(200) % 12])
    plan = plan_of(problem)
    gpu.memory = gpu.used + plan.steps_memory
    assert_same(answers(CupyBackend(), plan), answers(NumpyBackend(), plan))
    assert not plan.fused
    assert "forward" in gpu.launches


def test_closing_frees_the_device(stand_in):
    before = gpu.used
    with CupyBackend().engine(plan_of(ring_flow())) as engine:
        assert gpu.used > before + 10_000
    assert gpu.used <= before, engine


@pytest.mark.parametrize("fuse", [True, False])
def test_a_sweep_never_waits_for_the_device(stand_in, fuse):
    found = answers(CupyBackend(), plan_of(ring_flow(), fuse=fuse))
    assert gpu.reads == len(found)
    assert gpu.hidden_waits == []


SOLVES = {
    "flow": (lambda: ring_flow(9), {"gap": 0.01}),
    "cold": (chain, {"epsilon": 0.003}),
    "dense": (lambda: chain(gmot.KL, dense=True), {"epsilon": 0.01}),
    "quadratic": (lambda: chain(gmot.Quadratic), {"gap": 0.01}),
    "corners": (lambda: chain(gmot.L1), {"epsilon": 0.3}),
}


@pytest.mark.parametrize("name", SOLVES)
@pytest.mark.usefixtures("patient")
def test_a_solve_waits_once_per_sweep_or_check(stand_in, monkeypatch, name):
    """In the general loop. test_cupy_queues.py counts the same for holding flow back."""
    monkeypatch.setattr("gmot_cupy._chain.ChainEngine.repairer", lambda self: None)
    make, options = SOLVES[name]
    seen = []
    gmot.solve(
        make(), backend="cupy", callback=lambda now: seen.append((now.sweeps, gpu.reads)), **options
    )
    sweeps, reads = np.diff([(0, 0), *seen], axis=0).T
    assert sweeps.sum() > 5
    # A full sweep also reads its bound, its error, the tests of its plan, and that of a conflict.
    assert (reads <= sweeps + 6).all()
    assert gpu.hidden_waits == []


def test_the_stand_in_notices_a_wait(stand_in):
    values = stand_in.asarray([1.0, 2.0])
    assert (bool(values[0]), float(values[1]), values[values > 1].size) == (True, 2, 1)
    assert len(gpu.hidden_waits) == 3


def test_the_stand_in_refuses_what_a_kernel_would_misread(stand_in):
    kernel = stand_in.RawKernel(
        '#define KERNEL extern "C" void\nKERNEL put(long long n, double *to) { to[1] = n; }', "put"
    )
    values, seven = stand_in.zeros(4), np.int64(7)
    kernel((1,), (1,), (seven, values))
    assert values.get().tolist() == [0, 7, 0, 0]
    for wrong in [
        (np.int32(7), values),
        (seven, values[::2]),
        (seven, values.astype(np.float32)),
        (seven, values.get()),
    ]:
        with pytest.raises(TypeError):
            kernel((1,), (1,), wrong)


class DeviceSparse:
    """As cupyx's matrices: it has `get`, and unlike a dense array no CUDA array interface."""

    __module__ = "cupyx.scipy.sparse._csr"

    def __init__(self, dense):
        self._matrix = sp.csr_matrix(dense)
        self.shape, self.dtype, self.ndim, self.format = self._matrix.shape, float, 2, "csr"

    def get(self):
        return self._matrix.copy()


def transport(given, move):
    """One problem, with the part named by `given` passed through `move`."""
    cost, plan = np.array([[1.0, 2.0], [3.0, 1.5]]), np.array([[0.4, 0.1], [0.3, 0.6]])

    def part(name, values):
        return move(np.array(values)) if name in given else values

    problem = gmot.Problem()
    problem.add_node("x", 2)
    problem.add_node("y", 2)
    problem.add_cost(("x", "y"), part("cost", cost))
    problem.add_cost(("x", "y"), gmot.GridCost([part("grid", cost)]))
    problem.add_constraint("x", equal=part("equal", [0.4, 0.6]))
    problem.add_constraint("y", at_most=0.6, where=part("where", [True, False]))
    problem.add_constraint(("x", "y"), at_most=part("bound", plan))
    problem.add_penalty("y", gmot.KL(part("target", [0.5, 0.5])))
    return problem


def assert_solved_on_the_device(problem, on_host):
    gpu.reset()
    found = gmot.solve(problem, epsilon=0.5)
    assert gpu.reads >= found.sweeps
    assert found.cost == pytest.approx(gmot.solve(on_host, epsilon=0.5, backend="numpy").cost, 1e-5)


@pytest.mark.parametrize(
    "given",
    [
        "cost",
        "equal",
        "bound",
        "grid",
        "where",
        "target",
    ],
)
def test_a_cupy_array_chooses_the_backend(stand_in, given):
    assert_solved_on_the_device(transport([given], stand_in.asarray), transport([], None))


@pytest.mark.parametrize("given", ["cost", "bound"])
def test_a_cupyx_matrix_chooses_the_backend(stand_in, given):
    assert_solved_on_the_device(transport([given], DeviceSparse), transport([], None))


def test_a_named_backend_overrules_the_arrays(stand_in):
    problem = transport(["cost"], stand_in.asarray)
    gpu.reset()
    assert gmot.solve(problem, epsilon=0.5, backend="numpy").status == "converged"
    assert gpu.reads == 0


def test_without_cupy_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gmot.GmotError, match="pip install cupy-cuda12x"):
        gmot.solve(chain(), backend="cupy")


def test_without_a_gpu_the_error_says_what_to_install(stand_in, monkeypatch):
    monkeypatch.setattr(stand_in.cuda, "is_available", lambda: False)
    with pytest.raises(gmot.GmotError, match=r"NVIDIA GPU.*Install a driver"):
        gmot.solve(chain(), backend="cupy")


def test_cupy_13_without_a_driver_gets_the_same_advice(stand_in, monkeypatch):
    class CUDARuntimeError(RuntimeError):
        pass

    def is_available():
        raise CUDARuntimeError("cudaErrorInsufficientDriver")

    monkeypatch.setattr(stand_in.cuda, "is_available", is_available)
    with pytest.raises(gmot.GmotError, match=r"cudaErrorInsufficientDriver.*Install a driver"):
        gmot.solve(chain(), backend="cupy")


def test_importing_the_backend_leaves_cupy_alone(tmp_path):
    (tmp_path / "cupy.py").write_text("raise SystemExit('cupy was imported')")
    subprocess.run([sys.executable, "-c", "import gmot_cupy"], cwd=tmp_path, check=True)
