"""What PyTorch and JAX get from gmot.loss, and what is refused."""

import copy
import gc
import subprocess
import sys

import numpy as np
import pytest

import gmot
from gmot._basics import origins
from gmot_flow import Network
from slopes import gradients
from transports import chain, clouds

COST, A, B = clouds(4, 5)
PLAN = gmot.solve(chain([COST], A, B), epsilon=0.1, tol=1e-10).marginal("x0", "x1")


def loss(cost, **options):
    return gmot.loss(chain([cost], A, B), epsilon=0.1, **options)


def test_numpy_gives_a_number_and_imports_neither():
    program = (
        "import sys, gmot, gmot_transport\n"
        "value = gmot.loss(gmot_transport.Barycenter([[1]], [[3]]), epsilon=1, backend='numpy')\n"
        "print(value, {'torch', 'jax'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "2.0 set()\n"


@pytest.mark.parametrize("dtype", ["bfloat16", "float32", "float64"])
def test_the_dtype_is_kept_and_the_chain_rule_goes_on(library, dtype):
    value, (gradient,) = library.value_and_grad(lambda c: -3 * loss(c / 2), 2 * COST, dtype=dtype)
    like = library.array(0, dtype)
    assert (type(value), value.shape, value.device) == (type(like), (), like.device)
    assert value.dtype == gradient.dtype == like.dtype
    within = 0.01 if dtype == "bfloat16" else 1e-5
    assert np.array(gradient.tolist()) == pytest.approx(-1.5 * PLAN, abs=within)


def test_whole_numbers_without_a_gradient_give_a_float(library):
    value = gmot.loss(chain([library.array([[3]], "int32")], [1]), epsilon=0.5)
    assert type(value) is type(library.array(0)) and float(value) == 2.5


def test_an_array_that_is_passed_twice_is_stored_once_and_counts_twice(library):
    def declare(cost):
        problem = chain([cost], A, B)
        problem.add_cost(("x0", "x1"), cost)
        assert len({id(cost) for _, cost in problem._declaration.costs}) == 1
        return copy.deepcopy(problem)

    assert gradients(library, declare, [COST / 2], epsilon=0.1)[0] == pytest.approx(2 * PLAN)


def test_a_solve_that_stops_early_raises(library):
    with pytest.raises(gmot.GmotError, match=r"did not converge.*max_sweeps"):
        library.value_and_grad(lambda cost: loss(cost, max_sweeps=1, tol=1e-12), COST)


def test_bad_values_are_refused_at_declaration(library):
    with pytest.raises(gmot.ModelError, match=r"cost on \('x0', 'x1'\) is NaN at \[0, 0\]"):
        library.value_and_grad(loss, COST * np.nan)
    with pytest.raises(gmot.ModelError, match="real numbers"):
        loss(library.array(COST, "complex128"))


def test_a_class_that_would_lose_the_gradient_refuses_it(library):
    with pytest.raises(gmot.ModelError, match="wants a gradient"):
        library.value_and_grad(lambda cost: Network([0], [1], cost=cost), [1.0])


def test_nothing_is_kept(library):
    gc.collect()
    before = len(origins._NOTES)
    library.value_and_grad(lambda x: loss(gmot.PointCost(x, np.arange(5))), np.arange(4))
    gc.collect()
    assert len(origins._NOTES) <= before


def test_two_libraries_do_not_mix(torch, jax):
    with pytest.raises(gmot.ModelError, match="PyTorch's, but equal= on 'x0' is JAX's"):
        gmot.loss(chain([torch.array(COST)], jax.array(A)), epsilon=0.1)


def test_a_problem_that_outlived_an_optimisers_step_is_refused(torch):
    cost = torch.array(COST).requires_grad_()
    problem = chain([cost], A, B)
    gmot.loss(problem, epsilon=0.1).backward()
    cost.data -= cost.grad
    with pytest.raises(gmot.ModelError, match="has changed since it was declared"):
        gmot.loss(problem, epsilon=0.1)


def test_torch_has_no_second_derivative(torch):
    cost = torch.array(COST).requires_grad_()
    (first,) = torch.xp.autograd.grad(loss(cost**2), cost, create_graph=True)
    with pytest.raises(gmot.GmotError, match="no second derivative"):
        first.sum().backward()


def test_jax_says_what_it_cannot_do(jax):
    cost, jax = jax.array(COST), jax.jax
    assert jax.jacfwd(lambda c: loss(jax.jit(abs)(c)))(cost) == pytest.approx(PLAN, abs=1e-6)
    with pytest.raises(gmot.GmotError, match="no second derivative"):
        jax.hessian(loss)(cost)
