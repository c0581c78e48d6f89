"""The second point y of a non-local f; see `mlp.kernel.nonlocal_term`."""

from mlp.compiler.codegen import Unit
from mlp.compiler.model import Model, Part
from mlp.compiler.vector_code import VectorModule
from semilinear.parts.nonlocal_term import Kernel


class NonlocalPart(Part):
    unit_name = "draw_y"

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def unit(self, model: Model, dtype: str) -> Unit:
        module, (first, second) = VectorModule(dtype), self.kernel.parameters
        module.flags(NORMAL=self.kernel.law == "normal")
        module.into("law_into(p, t, x, first, second)", {"first": first, "second": second})
        return module.unit("nonlocal_term")
