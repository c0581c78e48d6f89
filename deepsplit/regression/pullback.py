"""Functions that bring their own first derivative, which costs far less than autograd's."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Pullback = Callable[[Tensor], Tensor]
"""The weights of a function's values -> the gradient of their weighted sum in its argument."""
WithPullback = Callable[[Tensor], tuple[Tensor, Pullback]]


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, argument: Tensor, function: WithPullback) -> Tensor:
        values, context.pullback = function(argument)
        context.function = function
        context.save_for_backward(argument)
        return values.clone()  # the pullback may hold `values`, which would make a cycle

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        # Autograd is on here only if a second derivative will follow, and that needs the whole graph.
        pullback = (
            context.function(*context.saved_tensors)[1] if torch.is_grad_enabled() else context.pullback
        )
        return pullback(weights), None


def call(function: WithPullback, argument: Tensor) -> Tensor:
    """Return the function's values, which autograd can differentiate twice."""
    if not (torch.is_grad_enabled() and argument.requires_grad):
        return function(argument)[0]
    values: Tensor = _Function.apply(argument, function)  # type: ignore[no-untyped-call]
    return values
