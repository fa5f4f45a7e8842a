"""The loss as a node of PyTorch's graph, in reverse mode and in forward mode."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any, NoReturn, TypeAlias

import numpy as np
import torch

from gmot._basics import Foreign, GmotError, untraced
from gmot._gradients.backward import ONLY_ONCE, Backward

Context: TypeAlias = Any
"""PyTorch's record of one call, on which a function may set attributes of its own."""


def scalar(backward: Backward) -> Foreign:
    kinds = [array.dtype for array in backward.given if array.is_floating_point()]
    dtype = reduce(torch.promote_types, kinds) if kinds else torch.get_default_dtype()
    device = (backward.inputs or backward.given)[0].device
    result = torch.tensor(backward.value, dtype=dtype, device=device)
    return _Objective.apply(result, backward, *backward.inputs)


class _Objective(torch.autograd.Function):
    @staticmethod
    def forward(context: Context, result: Foreign, backward: Backward, *inputs: Foreign) -> Foreign:
        context.save_for_backward(*inputs)
        context.save_for_forward(*inputs)
        context.gradients = backward.gradients
        return result.clone()

    @staticmethod
    @untraced  # a compiled training step may call backward()
    def backward(context: Context, weight: Foreign) -> tuple[Foreign, ...]:
        return None, None, *(weight.to(gradient) * gradient for gradient in _gradients(context))

    @staticmethod
    def jvp(context: Context, zero: Foreign, _: None, *steps: Foreign) -> Foreign:
        pairs = zip(_gradients(context), steps, strict=True)
        return sum(((gradient * step).sum().to(zero) for gradient, step in pairs), zero)


def _gradients(context: Context) -> Iterator[Foreign]:
    inputs = context.saved_tensors
    for array, gradient in zip(inputs, context.gradients(), strict=True):
        most = torch.finfo(array.dtype).max
        shared = torch.from_numpy(np.require(gradient, float, "W"))
        yield _Gradient.apply(shared.to(array.device, array.dtype).clamp(-most, most), *inputs)


class _Gradient(torch.autograd.Function):
    """It depends on the inputs too. Taken as a constant, it would give a wrong Hessian."""

    @staticmethod
    def forward(context: Context, gradient: Foreign, *inputs: Foreign) -> Foreign:
        return gradient.view_as(gradient)

    @staticmethod
    def backward(context: Context, weight: Foreign) -> NoReturn:
        raise GmotError(ONLY_ONCE)

    @staticmethod
    def jvp(context: Context, *steps: Foreign) -> NoReturn:
        raise GmotError(ONLY_ONCE)
