"""The loss as a function whose derivative JAX is told."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from gmot._basics import Delivered, Floats, Foreign, GmotError, ModelError, Recipe, wants_gradient
from gmot._gradients.backward import ONLY_ONCE, Backward

Arrays = Sequence[Foreign]


def scalar(backward: Backward) -> Foreign:
    """The value of a problem that has been solved already."""
    dtype = jnp.result_type(float, *backward.given)
    first = jax.lax.stop_gradient((backward.inputs or backward.given)[0])
    # An array of NumPy that was passed to jax.grad comes back as one, and has no device.
    placed = not wants_gradient(first) and hasattr(first, "devices") and len(first.devices()) == 1
    result = jnp.asarray(backward.value, dtype, device=first.device if placed else None)

    @jax.custom_jvp
    def objective(*inputs: Foreign) -> Foreign:
        return result

    @objective.defjvp
    def _(inputs: Arrays, steps: Arrays) -> tuple[Foreign, Foreign]:
        if any(map(wants_gradient, inputs)):
            raise GmotError(ONLY_ONCE)
        gradients = map(_narrowed, backward.gradients(), [step.dtype for step in steps])
        return result, _change(result, gradients, steps)

    return objective(*backward.inputs)


def deferred_scalar(
    solved: Callable[[Any, Any], Backward], problems: object, options: dict[str, Any]
) -> Foreign:
    """The value of `solved(problems, options)`, which runs on the host whenever JAX has values."""
    traced: list[Foreign] = []
    declared = Recipe(problems, traced)
    read = declared.read_already()
    typed = [*traced, *read]
    chosen, count = Recipe(options, traced), len(traced)
    dtype = jnp.result_type(float, *(typed or traced))

    def on_host(wanted: list[int], *inputs: Foreign) -> list[np.ndarray]:
        """The value, and its gradient in each of the `wanted` inputs."""
        arrays: list[Any] = [np.asarray(array) for array in inputs[:count]]
        gradients = {number: np.zeros(inputs[number].shape) for number in wanted}
        for number in (number for number in wanted if number < count):
            arrays[number] = Delivered(arrays[number], gradients[number])
        backward = solved(declared.finish(arrays), chosen.finish(arrays))
        places = {id(array): gradients.get(number) for number, array in enumerate(read, count)}
        found = zip(backward.inputs, backward.gradients(), strict=True) if wanted else ()
        for array, gradient in found:
            if isinstance(array, Delivered):
                array.gradient[...] += gradient
            elif id(array) not in places:
                raise ModelError(
                    "The problem holds an array that wants a gradient, but not from this trace of "
                    "JAX. Declare it inside the traced function, with JAX's arrays alone."
                )
            elif (place := places[id(array)]) is not None:
                place += gradient
        narrowed = (_narrowed(gradients[number], inputs[number].dtype) for number in wanted)
        return [np.asarray(backward.value, dtype), *narrowed]

    def called_back(wanted: list[int], *inputs: Foreign) -> list[Foreign]:
        kinds = [((), dtype), *((inputs[number].shape, inputs[number].dtype) for number in wanted)]
        results = [jax.ShapeDtypeStruct(*kind) for kind in kinds]
        call = partial(on_host, wanted)
        return jax.pure_callback(call, results, *inputs, vmap_method="sequential")

    @jax.custom_jvp
    def objective(*inputs: Foreign) -> Foreign:
        return called_back([], *inputs)[0]

    @partial(objective.defjvp, symbolic_zeros=True)
    def _(inputs: Arrays, steps: Arrays) -> tuple[Foreign, Foreign]:
        wanted = [n for n, step in enumerate(steps) if not isinstance(step, SymbolicZero)]
        with_gradients = jax.custom_jvp(lambda *given: called_back(wanted, *given))
        with_gradients.defjvp(_refuse)
        result, *gradients = with_gradients(*inputs)
        return result, _change(result, gradients, [steps[number] for number in wanted])

    return objective(*traced, *read)


def _change(result: Foreign, gradients: Iterable[Foreign], steps: Arrays) -> Foreign:
    """The first-order change of `result` along these steps."""
    changes = (jnp.sum(step * gradient) for gradient, step in zip(gradients, steps, strict=True))
    return sum(changes, jnp.zeros_like(result)).astype(result.dtype)


def _narrowed(gradient: Floats, dtype: Any) -> np.ndarray:
    """In that type, and finite."""
    most = float(jnp.finfo(dtype).max)
    return np.asarray(gradient.clip(-most, most), dtype)


def _refuse(inputs: Arrays, steps: Arrays) -> NoReturn:
    raise GmotError(ONLY_ONCE)
