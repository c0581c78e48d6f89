"""Groups of normal vectors that cover their space evenly: Sobol points, each group shifted at random."""

import functools
import math

import torch
from torch import Tensor

_BITS = 24
_MOST_DIMENSIONS = 1024
"""Further coordinates use the same points again, with shifts of their own."""
_STRETCH = 1.8


@functools.lru_cache(maxsize=16)
def _sobol_bits(size: int, d: int) -> Tensor:
    """The first coordinate keeps its leading bits alone, which spaces it equally."""
    engine = torch.quasirandom.SobolEngine(min(d, _MOST_DIMENSIONS), scramble=True, seed=0)  # type: ignore[no-untyped-call]
    points: Tensor = engine.draw(size, dtype=torch.float64)
    bits = (points * 2**_BITS).int().clamp(max=2**_BITS - 1)[:, torch.arange(d) % _MOST_DIMENSIONS]
    bits[:, 0] &= -(2**_BITS // size)
    return bits


def even_normals(shape: tuple[int, int, int], generator: torch.Generator, dtype: torch.dtype) -> Tensor:
    """Return (groups, size, d), where size is a power of 2. Each vector is one of independent normals."""
    (groups, size, d), device = shape, generator.device
    shifts = torch.randint(2**_BITS, (groups, 1, d), generator=generator, dtype=torch.int32, device=device)
    bits = _sobol_bits(size, d).to(device) ^ shifts
    return bits.to(dtype).mul_(2.0 ** (1 - _BITS)).add_(2.0**-_BITS - 1).erfinv_().mul_(math.sqrt(2))


def along(z: Tensor, direction: Tensor) -> tuple[Tensor, Tensor]:
    """Turn the first coordinate of `even_normals` to each group's direction (groups, d), and stretch it.

    Return the vectors, and the weights (groups, size, 1) that undo the stretch. With these a function fades
    out at both ends of the equal spacing, which makes its mean far more exact.
    """
    weights = _STRETCH * torch.exp(z[..., :1].double().square() * ((1 - _STRETCH**2) / 2))
    z[..., 0] *= _STRETCH
    unit = torch.nn.functional.normalize(direction / direction.abs().amax(-1, keepdim=True).clamp(min=1e-30))
    unit = unit * torch.where(unit[:, :1] < 0, -1, 1)
    unit[:, 0] += 1
    mirror = torch.nn.functional.normalize(unit)[:, None]
    return z.addcmul_((z * mirror).sum(-1, keepdim=True), mirror, value=-2), weights
