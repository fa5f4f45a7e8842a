import numpy as np
import pytest


class Torch:
    def __init__(self):
        self.xp = pytest.importorskip("torch")

    def array(self, values, dtype="float64"):
        return self.xp.tensor(np.array(values), dtype=getattr(self.xp, dtype))

    def value_and_grad(self, function, *arrays, dtype="float64"):
        tensors = [self.array(values, dtype).requires_grad_() for values in arrays]
        value = function(*tensors)
        return value.detach(), self.xp.autograd.grad(value, tensors)


class Jax:
    def __init__(self):
        self.jax = pytest.importorskip("jax")
        self.jax.config.update("jax_enable_x64", True)
        self.xp = self.jax.numpy

    def array(self, values, dtype="float64"):
        return self.xp.asarray(np.array(values), dtype)

    def value_and_grad(self, function, *arrays, dtype="float64"):
        given = [self.array(values, dtype) for values in arrays]
        return self.jax.value_and_grad(function, tuple(range(len(given))))(*given)


@pytest.fixture(params=[Torch, Jax], ids=["torch", "jax"])
def library(request):
    return request.param()


@pytest.fixture(scope="session")
def torch():
    """For the maths, which is the same in both."""
    return Torch()


@pytest.fixture(scope="session")
def jax():
    return Jax()
