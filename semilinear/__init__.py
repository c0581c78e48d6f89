"""Semilinear parabolic PDEs: how to state one, and its true value where that can be had."""

from semilinear.deterministic import exact, exact_function
from semilinear.equation import Equation
from semilinear.errors import EquationError
from semilinear.files import load
from semilinear.results.estimate import Estimate

__all__ = ["Equation", "EquationError", "Estimate", "exact", "exact_function", "load"]
