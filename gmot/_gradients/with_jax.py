"""The objective as a function whose derivative JAX is told."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from gmot._basics import Foreign, GmotError, wants_gradient
from gmot._gradients.backward import ONLY_ONCE, Backward


def scalar(value: float, backward: Backward) -> Foreign:
    dtype = jnp.result_type(float, *backward.given)
    first = jax.lax.stop_gradient((backward.inputs or backward.given)[0])
    placed = not wants_gradient(first) and len(first.devices()) == 1
    result = jnp.asarray(value, dtype, device=first.device if placed else None)

    @jax.custom_jvp
    def objective(*inputs: Foreign) -> Foreign:
        return result

    @objective.defjvp
    def _(inputs: tuple[Foreign, ...], steps: tuple[Foreign, ...]) -> tuple[Foreign, Foreign]:
        if any(map(wants_gradient, inputs)):
            raise GmotError(ONLY_ONCE)
        change = jnp.zeros_like(result)
        for step, gradient in zip(steps, backward.gradients(), strict=True):
            most = float(jnp.finfo(step.dtype).max)
            change += jnp.sum(jnp.asarray(gradient.clip(-most, most), step.dtype) * step)
        return result, change

    return objective(*backward.inputs)
