"""Decorators that compile a function to machine code with numba.

With `NUMBA_DISABLE_JIT=1` nothing is compiled. The same functions then run as plain Python, far
more slowly, so that a debugger can step into them and `print` works.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

from streamsmash.operators import numba_compat
from streamsmash.operators.numba_compat import JIT_DISABLED

F = TypeVar("F", bound=Callable[..., Any])

_inside_kernel = ContextVar("inside_kernel", default=False)
_interpreted_by_address: dict[int, Callable[[int], bool]] = {}


def kernel(function: F) -> F:
    """Compile on first call. The kernel releases the GIL and follows IEEE arithmetic."""
    return _kernel(function)


def reordering_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered, which lets them use vector instructions."""
    return _kernel(function, fastmath={"reassoc", "contract", "nsz"})


def subkernel(function: F) -> F:
    """Compile a function that only kernels call, and that allocates nothing.

    It needs no wrapper and no reference counts, so it compiles and runs faster than a kernel.
    """
    return _subkernel(function, inline=False)


def inline_subkernel(function: F) -> F:
    """A subkernel that is copied into its callers. Use it for what runs for every sample."""
    return _subkernel(function, inline=True)


def intrinsic(definition: Callable[..., Any]) -> Callable[[F], F]:
    """Replace a function by the machine instructions of a definition in `numba_compat`.

    Only kernels can call the result. The function's own body runs when the JIT is off.
    """

    def replace(function: F) -> F:
        return function if JIT_DISABLED else cast(F, numba_compat.make_intrinsic(definition))

    return replace


def compiled(function: F) -> F:
    """The machine code of a kernel that has run with one set of types. It checks no types."""
    return function if JIT_DISABLED else cast(F, numba_compat.entry_point(function))


def code_address(function: Callable[[int], bool]) -> int:
    """The address of a kernel, so that another can call it without being compiled with it."""
    if not JIT_DISABLED:
        return numba_compat.function_pointer(function)
    _interpreted_by_address[id(function)] = function
    return id(function)


def interpreted_at(address: int) -> Callable[[int], bool]:
    """The kernel at a `code_address`, when the JIT is off."""
    return _interpreted_by_address[address]


def _subkernel(function: F, *, inline: bool) -> F:
    if JIT_DISABLED:
        return function
    return cast(F, numba_compat.make_subkernel(function, inline=inline))


def _kernel(function: F, **options: object) -> F:
    made = _interpreted(function) if JIT_DISABLED else numba_compat.make_kernel(function, **options)
    return cast(F, made)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a call from Python behave as a call of compiled code does.

    Numbers go in as 64-bit numpy scalars, which wrap around and divide by zero as machine numbers
    do, without a warning. They come out as Python numbers.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _inside_kernel.get():
            return function(*arguments)
        token = _inside_kernel.set(True)
        try:
            with np.errstate(all="ignore"):
                return _to_python(function(*map(_to_numpy, arguments)))
        finally:
            _inside_kernel.reset(token)

    return call


def _to_numpy(value: Any) -> Any:
    return np.array(value)[()] if isinstance(value, int | float) else value


def _to_python(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_python, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value
