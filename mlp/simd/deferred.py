"""A compiler pipeline for functions that only other compiled functions call.

Numba optimises every function and makes machine code of it, and does both again in each caller.
Here that waits for the outermost caller, which halves the time to compile a unit.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _WithoutEngine:
    """A code generator that sets no variable in machine code, since there is none."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self.generator, name)


class _Unoptimised(JITCodeLibrary):
    """LLVM code that can be linked into a caller, and never runs by itself."""

    def __init__(self, generator: Any) -> None:
        super().__init__(generator, "deferred")
        self._generator, self._finalized = _WithoutEngine(generator), False

    @property
    def codegen(self) -> Any:
        return self._generator

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self._generator.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        if not self._finalized:
            self.finalize()
        return 0


class Deferred(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Unoptimised(target.codegen()), *rest)
