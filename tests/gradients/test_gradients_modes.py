"""Every mode and order of differentiation is right or refused, traced or not."""

import gc
import weakref

import numpy as np
import pytest

import gmot
from gmot_transport import Barycenter, EnsembleTracking, EulerFlow, SchrodingerBridge, divergence
from slopes import unit
from transports import Huber, chain, clouds

COST, A, B = clouds(4, 5)
PLAN = gmot.solve(chain([COST], A, B), epsilon=0.1, tol=1e-10).marginal("x0", "x1")
STEP, X, Y = np.random.default_rng(0).random((3, 4, 5))
SQUARE, ONCE = COST[:, :4], "no second derivative"
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit:DeprecationWarning")


def loss(cost, epsilon=0.1):
    return gmot.loss(chain([cost], A, B), epsilon=epsilon, tol=1e-10)


def test_torch_in_forward_mode(torch):
    xp, forward = torch.xp, torch.xp.autograd.forward_ad
    cost, step = torch.array(COST), torch.array(STEP)
    with forward.dual_level():
        value = 3 * loss(forward.make_dual(cost, step))
        assert float(forward.unpack_dual(value).tangent) == pytest.approx(3 * (PLAN * STEP).sum())
        with pytest.raises(gmot.ModelError, match="wants a gradient"):
            chain([COST]).add_tie_break(("x0", "x1"), forward.make_dual(cost, step))
    found = xp.autograd.functional.jvp(loss, cost, step)[1]
    assert float(found) == pytest.approx((PLAN * STEP).sum())
    found = xp.autograd.functional.jacobian(loss, cost, vectorize=True)
    assert found.numpy() == pytest.approx(PLAN)


def test_torch_refuses_every_second_derivative(torch):
    xp, forward = torch.xp, torch.xp.autograd.forward_ad
    cost, step = torch.array(COST).requires_grad_(), torch.array(STEP)
    with forward.dual_level():
        value = loss(forward.make_dual(cost, step) ** 2)
        with pytest.raises(gmot.GmotError, match=ONCE):  # reverse over forward
            xp.autograd.grad(forward.unpack_dual(value).tangent, cost, retain_graph=True)
        with pytest.raises(gmot.GmotError, match=ONCE):  # forward over reverse
            xp.autograd.grad(value, cost)
    with pytest.raises(gmot.GmotError, match=ONCE):
        xp.autograd.functional.hessian(loss, cost)


def test_torch_transformations_that_hide_values_are_refused(torch):
    xp, cost = torch.xp, torch.array(COST)
    for call in (
        lambda: xp.func.grad(loss)(cost),
        lambda: xp.func.jvp(loss, (cost,), (cost,)),
        lambda: xp.func.vmap(loss)(cost[None]),
        lambda: xp.jit.trace(lambda c: divergence(c, c, epsilon=1), cost),
    ):
        with pytest.raises(gmot.ModelError, match=r"torch\.(func|jit)"):
            call()


def test_epsilon_may_be_an_array_and_gets_its_gradient(library):
    value, (_, found) = library.value_and_grad(loss, COST, 0.1)
    assert float(value) == pytest.approx(loss(COST, np.array([0.1])))
    assert float(found) == pytest.approx((PLAN * (np.log(PLAN) - 1)).sum())
    single = library.array(COST, "float32")
    assert loss(single, library.array(0.1)).dtype == single.dtype
    with pytest.raises(gmot.ModelError, match="epsilon="):
        loss(COST, library.array([0.1, 0.2]))


def with_every_term(x, a):
    grid = gmot.GridCost(axis for axis in (x[:2, :2], x[2:, :2]))
    problem = chain([gmot.PointCost(x, Y), grid, SQUARE], unit(a))
    problem.add_linear("row", {"x1": x[:, :1].T})
    problem.add_constraint("row", at_most=0.6, where=a[:1] > 0)
    problem.add_penalty("x2", gmot.KL(a, weight=x[0, 0]))
    problem.add_penalty("x3", Huber(2 * a, 0.1))
    problem.add_cost(("x1", "x3", "x2"), x[:, :4, None] * a)
    return gmot.loss(problem, epsilon=a[0], tol=1e-9)


def reduced_and_extended(x, a):
    problem = Barycenter.from_points([Y, 2 * Y], x, weights=[a[0], 1]).reduce()
    problem.add_constraint("barycenter", equal=unit(a))
    return gmot.loss(problem, epsilon=0.3, tol=1e-9)


def of_class(make, epsilon=0.3):
    return lambda x, a: gmot.loss(make(x, a), epsilon=epsilon, tol=1e-9, backend="numpy")


LOSSES = {
    "every term": with_every_term,
    "reduced": reduced_and_extended,
    "barycenter": of_class(lambda x, a: Barycenter(x.T[:3], SQUARE, relax=a[0])),
    "images": of_class(lambda x, a: Barycenter.from_images([unit(x), unit(Y * a[:, None])])),
    "bridge": of_class(lambda x, a: SchrodingerBridge.from_points(unit(a), A, x, steps=2)),
    "tracking": of_class(
        lambda x, a: EnsembleTracking([unit(a), None, A], cost=x[:, :4], emission=np.eye(4)), None
    ),
    "euler": of_class(lambda x, a: EulerFlow.from_points([1, 0, 3, 2], x * a[0], steps=2)),
    "divergence": lambda x, a: divergence(x, Y, unit(a), epsilon=0.3, tol=1e-9),
}


@pytest.mark.parametrize("name", LOSSES)
def test_jit_gives_what_plain_jax_does(jax, name):
    x, a, jax = jax.array(X), jax.array(A), jax.jax
    both = jax.value_and_grad(LOSSES[name], (0, 1))
    (value, wanted), (traced, found) = both(x, a), jax.jit(both)(x, a)
    assert float(traced) == pytest.approx(float(value))
    for one, other in zip(found, wanted, strict=True):
        assert abs(other).max() > 0 and np.asarray(one) == pytest.approx(np.asarray(other))


@pytest.mark.filterwarnings("ignore")  # PyTorch's own, of each break in its graph
def test_torch_compile_gives_what_plain_torch_does(torch):
    traced = []

    def backend(graph, inputs):
        traced.extend(node.meta.get("stack_trace") or "" for node in graph.graph.nodes)
        return graph.forward

    for name in ("reduced", "divergence", "every term"):
        value, wanted = torch.value_and_grad(LOSSES[name], X, A)
        compiled = torch.xp.compile(LOSSES[name], backend=backend)
        got, found = torch.value_and_grad(compiled, X, A)
        assert float(got) == pytest.approx(float(value))
        assert all(map(torch.xp.allclose, found, wanted))
    assert traced and not any("_solver" in stack or "_model" in stack for stack in traced)


def test_jax_transformations_compose(jax):
    cost, step, xp, jax = jax.array(COST), jax.array(STEP), jax.xp, jax.jax
    twice = xp.stack([cost, cost + 1])

    def scanned(c):
        return jax.lax.scan(lambda total, one: (total + loss(one), None), 0.0, c[None])[0]

    for found in (
        jax.grad(loss)(COST),
        jax.grad(jax.jit(loss))(cost),
        jax.jit(jax.jacfwd(loss))(cost),
        jax.vmap(jax.grad(loss))(twice)[1],
        jax.grad(lambda c: jax.vmap(loss)(c).sum())(twice)[1],
        jax.grad(jax.checkpoint(loss))(cost),
        jax.grad(scanned)(cost),
    ):
        assert np.asarray(found) == pytest.approx(PLAN)
    assert float(jax.jvp(jax.jit(loss), (cost,), (step,))[1]) == pytest.approx((PLAN * STEP).sum())
    assert np.diff(jax.jit(jax.vmap(loss))(twice)) == pytest.approx(1)
    assert jax.jit(loss)(cost.astype("bfloat16")).dtype == "bfloat16"
    for outer in (jax.jacfwd, jax.jacrev):
        for inner in (jax.jacfwd, jax.jacrev):
            for function in (loss, jax.jit(loss)):
                with pytest.raises(gmot.GmotError, match=ONCE):
                    outer(inner(function))(cost)


def test_an_array_that_was_read_before_the_batch_keeps_its_gradient(jax):
    def of(x, a):
        return gmot.loss(chain([gmot.PointCost(x, Y)], a, A), epsilon=0.3)

    x, batch, jax = jax.array(X), jax.array([A, A[::-1]]), jax.jax
    found = jax.grad(lambda x: jax.vmap(lambda a: of(x, a))(batch).sum())(x)
    assert np.asarray(found) == pytest.approx(sum(np.asarray(jax.grad(of)(x, a)) for a in batch))


def test_a_jitted_loss_keeps_what_it_was_given_and_no_tracer(jax):
    masses, tracers = B.copy(), []

    @jax.jax.jit
    def traced(cost):
        tracers.append(weakref.ref(cost))
        problem = chain([cost], A, masses)
        masses[:] = 0
        value = gmot.loss(problem, epsilon=0.1)
        problem.add_cost("x0", np.ones(4))
        return value

    assert float(traced(jax.array(COST))) == pytest.approx(loss(COST))
    gc.collect()
    assert tracers[0]() is None


@pytest.mark.parametrize(
    "use",
    [
        lambda cost: gmot.solve(chain([cost], A, B)),
        lambda cost: gmot.solve(Barycenter([A], cost)),
        lambda cost: gmot.PointCost(cost, cost).dense(),
        lambda cost: gmot.save(chain([cost], A, B), "never.gmot"),
    ],
)
def test_only_a_loss_can_wait_for_values(jax, use):
    with pytest.raises(gmot.ModelError, match=r"no values yet.*gmot\.loss"):
        jax.jax.jit(use)(jax.array(COST))


def test_bad_values_under_jit_are_named_when_they_arrive(jax):
    with pytest.raises(Exception, match=r"cost on \('x0', 'x1'\) is NaN"):
        jax.jax.jit(loss)(jax.array(COST * np.nan)).block_until_ready()
