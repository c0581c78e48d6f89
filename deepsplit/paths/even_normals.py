"""Groups of normal vectors that cover their space evenly: Sobol points, each group shifted at random."""

import functools
import math

import torch
from torch import Tensor

_BITS = 24
_MOST_DIMENSIONS = 1024
"""Further coordinates use the same points again, with shifts of their own."""


@functools.lru_cache(maxsize=16)
def _sobol_bits(size: int, d: int) -> Tensor:
    engine = torch.quasirandom.SobolEngine(min(d, _MOST_DIMENSIONS), scramble=True, seed=0)  # type: ignore[no-untyped-call]
    points: Tensor = engine.draw(size, dtype=torch.float64)
    return (points * 2**_BITS).int().clamp(max=2**_BITS - 1)[:, torch.arange(d) % _MOST_DIMENSIONS]


def even_normals(
    shape: tuple[int, int, int], direction: Tensor | None, generator: torch.Generator, dtype: torch.dtype
) -> Tensor:
    """Return (groups, size, d). A vector and its negative make an antithetic pair of independent normals.

    The first coordinate is the most even, and keeps one sign so that the negatives fill the other half.
    A reflection turns it to each group's `direction` (groups, d), if that is given.
    """
    (groups, size, d), device = shape, generator.device
    shifts = torch.randint(2**_BITS, (groups, 1, d), generator=generator, dtype=torch.int32, device=device)
    bits = _sobol_bits(size, d).to(device) ^ shifts
    bits[..., 0] >>= 1
    z = bits.to(dtype).mul_(2.0 ** (1 - _BITS)).add_(2.0**-_BITS - 1).erfinv_().mul_(math.sqrt(2))
    if direction is None:
        return z
    unit = torch.nn.functional.normalize(direction / direction.abs().amax(-1, keepdim=True).clamp(min=1e-30))
    unit = unit * torch.where(unit[:, :1] < 0, -1, 1)
    unit[:, 0] += 1
    mirror = torch.nn.functional.normalize(unit)[:, None]
    return z.addcmul_((z * mirror).sum(-1, keepdim=True), mirror, value=-2)
