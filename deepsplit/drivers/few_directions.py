"""A search that would take long goes on in the few directions that the problem has, if it has few.

Along a single direction, evenly spread ends give a step's expectation almost without noise. A steep front
needs that: a few paths stay on it and gain large weights, which multiply whatever noise a residual has.
"""

import dataclasses

from deepsplit.drivers.stage import Setting
from deepsplit.presets import LEAST_SQUARES
from deepsplit.properties import properties_of
from deepsplit.regression.linear import suits
from deepsplit.traits import moves_freely
from semilinear.analysis.directions import reduce_directions

_PAIRS = 8


def in_few_directions(setting: Setting) -> Setting | None:
    """Return a cheaper setting with the same value at ξ, if there is one. Its gradient is another."""
    equation, preset, traits = setting.equation, setting.preset, properties_of(setting.equation).traits
    if preset.pairs > 1 or equation.y or not moves_freely(equation, traits):
        return None
    smaller = found.equation if (found := reduce_directions(equation)) else equation
    is_alike = properties_of(smaller).traits == traits
    # Even bumps cannot span the tails of a geometric path, but reduced variables are its logarithms.
    is_normal_line = smaller.d == 1 and not properties_of(smaller).dynamics.is_geometric
    pairs = _PAIRS if is_normal_line and traits.nonlinear else 1
    if not (is_alike and suits(smaller)) or (smaller is equation and pairs == 1):
        return None
    effort = preset.effort if preset.regressor == LEAST_SQUARES and pairs == 1 else 1
    preset = dataclasses.replace(preset, pairs=pairs, regressor=LEAST_SQUARES, effort=effort)
    return dataclasses.replace(setting, equation=smaller, preset=preset)
