"""Gradients in x, by torch's autograd."""

import torch
from torch import Tensor

from deepsplit.formulas import Function


def raw_slope(function: Function, x: Tensor) -> tuple[Tensor, Tensor]:
    """The values (..., k) at x, and their gradients (..., k, d). Within another such call, they nest."""
    nested = torch.is_grad_enabled() and x.requires_grad
    with torch.enable_grad():
        x = x.view_as(x) if nested else x.detach().requires_grad_()
        values = function(x)
        if not values.requires_grad:
            return values, x.new_zeros(*values.shape, x.shape[-1])
        rows = [
            torch.autograd.grad(part.sum(), x, retain_graph=True, create_graph=nested, materialize_grads=True)
            for part in values.unbind(-1)
        ]
    return values if nested else values.detach(), torch.stack([row for (row,) in rows], -2)


def with_slope(function: Function, x: Tensor) -> tuple[Tensor, Tensor]:
    """As `raw_slope`, with 0 where a gradient is undefined, as that of sqrt(maximum(x, 0)) is below 0."""
    values, slopes = raw_slope(function, x)
    return values, slopes.nan_to_num(0, 0, 0)
