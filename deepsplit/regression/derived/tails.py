"""Points in the tails of the main inputs, where paths seldom go and a fit must hold all the same."""

import functools

import torch
from torch import Tensor

from deepsplit.formulas import with_slope
from deepsplit.problem import Problem
from deepsplit.regression.bumps import Whitening
from deepsplit.regression.derived.inputs import Inputs


def pushed_out(problem: Problem, inputs: Inputs, x: Tensor, variance: float) -> Tensor:
    """Move each point by the likeliest noise that adds this variance to the whitened main inputs.

    More noise in every coordinate would instead carry sums of squares far from where any path has them.
    """
    if not (count := inputs.main_count):
        return x
    whitening = Whitening.of(inputs(problem, x)[:, :count], count, 0)
    if not whitening.main:
        return x
    shifts = torch.randn(len(x), whitening.main, generator=problem.generator, dtype=x.dtype, device=x.device)

    def along(shifts: Tensor, x: Tensor) -> Tensor:
        return (whitening(inputs(problem, x)[:, :count]) * shifts).sum(-1, keepdim=True)

    paths, noise, d = problem.motion.diffusion, problem.motion.noise, problem.equation.d
    spread = paths.variance(0, inputs.outlook.t, x).sqrt()
    slopes = with_slope(functools.partial(along, shifts), x)[1][:, 0, :d] * spread
    loadings = noise.loadings(slopes * x[:, :d] if paths.logarithmic else slopes)
    wanted, reach = shifts.square().sum(-1, keepdim=True), loadings.square().sum(-1, keepdim=True)
    # Where the inputs are flat, the noise is kept to the length that it has where they are linear.
    z = loadings * (variance**0.5 * torch.minimum(wanted / reach, (wanted / reach).sqrt())).nan_to_num(
        0, 0, 0
    )
    change = problem.formulas.padded(noise.mix(z) * spread)
    return x * change.exp() if paths.logarithmic else x + change
