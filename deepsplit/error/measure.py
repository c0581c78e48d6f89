"""What a learned scheme gets wrong, measured along fresh paths.

`residuals` samples the fits' error of first order, and `curvature` the term of second order. With
the first order removed, schemes with other steps can be compared, which `changes` does.
"""

import functools
import math
from collections.abc import Callable, Sequence

import torch

from deepsplit.error import step_halving
from deepsplit.error.gaps import gaps
from deepsplit.error.second_order import along_one_path, from_variance, on_forked_paths, quadratic_cost
from deepsplit.error.step_halving import LEVELS
from deepsplit.moments import Moments
from deepsplit.operators.base import matvec
from deepsplit.problem import Problem
from deepsplit.regression.linear import LinearFit
from deepsplit.splitting.forward import ForwardPass, residual_step
from deepsplit.splitting.scheme import Scheme
from deepsplit.traits import Traits

Measurements = dict[str, Moments]
_KEPT_NUMBERS = 20_000_000


def residuals(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Measurements:
    """Sample these for the first scheme.

    value:     (k,), its value with the fits' error of first order removed;
    plain:     (k,), the same from single paths, without the fits' help against noise;
    uneven:    (k,), the part of that error which is left when each residual has mean zero, as after training;
    operators: (2, k), the operators' own `errors`, as they act on the value;
    reach:     (k,), the size of the weight that a path has after time 0;
    gaps:      (2, k), if a rule is not linear in u, what its two sides add to the value.
    """
    forward = ForwardPass(problem, schemes[0], problem.origins(count))
    uneven, sizes, kept = torch.zeros_like(forward.plain), [], []
    for visit in forward.visits(substeps):
        kept += [visit] if problem.traits.nonlinear_rules else []
        problem.counter.spend(25, visit.onward.numel())
        uneven = uneven + matvec(visit.onward - visit.onward.mean(0), visit.residual)
        sizes.append(visit.weight.abs().mean(0))
    sizes.append(forward.weight.abs().mean(0))
    own = torch.stack([schemes[0].operators[n].errors @ size.T for n, size in enumerate(sizes)]).sum(0)
    samples = {
        "value": forward.corrected,
        "plain": forward.plain,
        "uneven": uneven,
        "reach": sizes[1].sum(-1).expand(count, -1),
        "operators": own.expand(count, -1, -1),
    }
    samples |= {"gaps": gaps(problem, schemes[0], kept)} if kept else {}
    return {name: Moments.of(values) for name, values in samples.items()}


def curvature(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Measurements:
    """Sample the first scheme's error of second order."""
    draw = on_forked_paths if problem.traits.moves_points else along_one_path
    # The variance misses ripples finer than a step, which bumps cannot have and a network can.
    if isinstance(schemes[0].fits[0], LinearFit) and quadratic_cost(problem.equation) is not None:
        draw = from_variance
    return {"curvature": Moments.of(draw(problem, schemes[0], substeps, count))}


def misfit(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Measurements:
    """Sample (2, k): the part of the residuals' mean square that better fits would remove, and all of it.

    Two residuals at one point share the fit's error there, and none of their noise.
    """
    total = torch.zeros(())
    for visit in ForwardPass(problem, schemes[0], problem.origins(count)).visits(substeps):
        again = residual_step(problem, schemes[0], visit.n, visit.operator.source, substeps)[0]
        first, second = matvec(visit.onward, visit.residual), matvec(visit.onward, again)
        total = total + torch.stack([first * second, (first.square() + second.square()) / 2], 1)
    return {"misfit": Moments.of(total.nan_to_num(0, 0, 0))}


def changes(problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int) -> Measurements:
    """Sample what each doubling adds to the value, the coarsest first, each (2, k):

    splitting: of the time steps, if the schemes with a half and a quarter of them are given;
    paths:     of the substeps, if paths are stepped.
    """
    are_apart = problem.traits.random or schemes[0].pairs > 1
    draw = step_halving.independently if are_apart else step_halving.on_shared_noise
    draw = step_halving.through_dates if problem.traits.dated else draw
    return {
        name: Moments.of(torch.stack(values[::-1], 1).diff(dim=1))
        for name, values in zip(("splitting", "paths"), draw(problem, schemes, substeps, count), strict=True)
        if len(values) == LEVELS
    }


Pass = Callable[[Problem, Sequence[Scheme], int, int], Measurements]


def passes(traits: Traits) -> list[Pass]:
    """Return the passes that have something to find in this equation."""
    needed: dict[Pass, bool] = {
        residuals: True,
        curvature: traits.nonlinear,
        changes: traits.stepped or traits.splitting_bias,
    }
    return [kind for kind in needed if needed[kind]]


def merged(a: Measurements, b: Measurements) -> Measurements:
    return a | {name: a[name] + moments if name in a else moments for name, moments in b.items()}


def sample(
    kind: Pass, problem: Problem, schemes: Sequence[Scheme], substeps: int, count: int
) -> Measurements:
    """Run a pass over at least `count` paths, in batches."""
    most = problem.chunk
    if (kind is curvature and not problem.traits.moves_points) or problem.traits.nonlinear_rules:
        # Whole paths are kept.
        most = min(most, max(4, _KEPT_NUMBERS // (schemes[0].steps * (len(problem.start) + 30))))
    batches = math.ceil(count / most)
    results = (kind(problem, schemes, substeps, math.ceil(count / batches)) for _ in range(batches))
    return functools.reduce(merged, results)
