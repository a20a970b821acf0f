"""Compile a function to machine code, and keep the result on disk where that is possible."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy

from streamsmash.operators.linking import PART_COMPILER

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call. The kernel releases the GIL and follows IEEE arithmetic."""
    return _compile(function)


def subkernel(function: F) -> F:
    """A part of a kernel, which allocates nothing and which Python never calls.

    It needs no wrapper and no reference counts, so it compiles and runs faster than a kernel.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(error_model="numpy", pipeline_class=PART_COMPILER, **options)(function)
    with suppress(AttributeError):
        # numba would compile it again for each constant that it is called with.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: template(
            tuple(map(numba.types.unliteral, given)), named
        )
    return cast(F, dispatcher)


def reordering_kernel(function: F) -> F:
    """As `kernel`, but sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def compiled(function: F) -> F:
    """The machine code of a kernel that has run with one set of types. It checks none of them."""
    dispatcher: Any = function
    (signature,) = dispatcher.signatures
    return cast(F, dispatcher.get_overload(signature))


def code_address(function: Callable[[int], bool]) -> int:
    """Where a kernel's machine code lies, for kernels that are to be compiled without it."""
    dispatcher: Any = function
    if not dispatcher.overloads:
        dispatcher.compile((numba.int64,))
    code = dispatcher.overloads[numba.int64,]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


def _compile(function: F, **options: object) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # numba can write neither beside the source nor in the user's cache folder.
        folder = None if numba.config.CACHE_DIR else _private_folder()
        if folder is None:
            return cast(F, numba.njit(**options)(function))
        numba.config.CACHE_DIR = str(folder)
        return _compile(function, **options)
    with suppress(AttributeError):
        _stamp_by_content(dispatcher)
    return cast(F, dispatcher)


def _stamp_by_content(dispatcher: Any) -> None:
    """numba looks only at a kernel's own file, and would run stale code after an edit to another.

    So the cache is stamped with all that the kernel reaches, once that has been defined.
    """
    cache = dispatcher._cache
    index, load = cache._cache_file, cache.load_overload

    def load_if_unchanged(*arguments: Any) -> Any:
        digest = hashlib.sha256(f"{numba.config.BOUNDSCHECK} {numpy.__version__}".encode())
        for part in _parts(dispatcher, (), set()):
            digest.update(part)
        index._source_stamp = digest.digest()
        return load(*arguments)

    cache.load_overload = load_if_unchanged


def _parts(value: Any, names: Sequence[str], seen: set[int]) -> Iterator[bytes]:
    """What a compiler makes of a value. Of a module it uses only those `names`."""
    function = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
    if isinstance(function, FunctionType) and not _installed(function.__module__):
        if id(function) not in seen:
            seen.add(id(function))
            yield repr(sorted(map(_shown, getattr(value, "targetoptions", {}).items()))).encode()
            yield from _parts(function.__defaults__, (), seen)
            yield from _code_parts(function.__code__, function.__globals__, seen)
    elif isinstance(value, ModuleType):
        members = {} if _installed(value.__name__) else vars(value)
        for name in names:
            if name in members and not isinstance(members[name], ModuleType):
                yield from _parts(members[name], (), seen)
    elif isinstance(value, numpy.ndarray):
        yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, (), seen)
    elif isinstance(value, int | float | str | numpy.generic | numpy.dtype | None):
        yield f"{value!r};".encode()
    else:
        yield f"{getattr(value, '__name__', '')} {getattr(value, '_fields', '')};".encode()


def _code_parts(code: CodeType, namespace: dict[str, Any], seen: set[int]) -> Iterator[bytes]:
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, namespace, seen)
        else:
            yield _shown(constant).encode()
    for name in code.co_names:
        if name in namespace:
            yield from _parts(namespace[name], code.co_names, seen)


def _shown(value: Any) -> str:
    """As `repr`, but the same in every process."""
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_shown, value)))
    return repr(list(map(_shown, value))) if isinstance(value, tuple) else repr(value)


def _installed(module: str) -> bool:
    """Whether a module is one whose version stands for its content."""
    return module.partition(".")[0] in {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write to: cached kernels are code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"streamsmash-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if found.st_uid == os.getuid() and not found.st_mode & 0o077 else None
