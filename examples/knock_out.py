"""Price knock_out.yaml, and see what the barrier and the crashes each do to the price."""

from pathlib import Path
from typing import Any

import mlp
import semilinear

variants: dict[str, dict[str, Any]] = {
    "as written": {},
    "no barrier": {"box": None},
    "no crashes": {"jumps": None},
}
prices = {}
for name, changes in variants.items():
    equation = semilinear.load(Path(__file__).with_name("knock_out.yaml"), **changes)
    prices[name] = mlp.solve(equation, tol=5e-3)
    print(f"{name}: {prices[name]}")
