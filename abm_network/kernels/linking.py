"""Functions that only compiled code calls are optimised once, inside the kernel that calls them.

numba would make machine code of each, and again at every level of calls above it.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _ForLinking(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        if hasattr(self, "_shared_module"):  # else this numba differs, and is left to itself
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"  # so the optimiser drops it as unused
            self._shared_module = self._final_module.clone()  # what callers link to
        super()._optimize_final_module()


class _RoutineCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: None, *rest: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "routine"), *rest)


NO_ENTRY: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _RoutineCompiler,
}
