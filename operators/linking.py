"""Compile the parts of a kernel only as far as it needs to link them in.

numba optimises each function with all that it calls, and makes machine code of it. So a part five
calls deep goes through LLVM six times, and only the last of those ever runs.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_NUMBA = (0, 68)
"""This leans on numba's insides. With a later one than was tried, compiling is merely slower."""


class _NoCode:
    """Stands for the engine, which would store a pointer in code that was never made."""

    def set_env(self, *_: object) -> None:
        pass


class _Part(JITCodeLibrary):  # type: ignore[misc]
    _codegen: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized, self._codegen = True, _NoCode()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PartCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _library: None, *more: Any) -> None:
        super().__init__(typing, target, _Part(target.codegen(), "part"), *more)


PART_COMPILER: Any = _PartCompiler if numba.version_info.short <= _NEWEST_NUMBA else Compiler
