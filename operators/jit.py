"""Compile a function to machine code, and keep the result on disk where that is possible."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call. The kernel releases the GIL and follows IEEE arithmetic."""
    return _compile(function)


def subkernel(function: F) -> F:
    """A part of a kernel, which allocates nothing and which Python never calls.

    It needs no wrapper and no reference counts, so it compiles and runs faster than a kernel.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def reordering_kernel(function: F) -> F:
    """As `kernel`, but sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def compiled(function: F) -> F:
    """The machine code of a kernel that has run with one set of types. It checks none of them."""
    dispatcher: Any = function
    (signature,) = dispatcher.signatures
    return cast(F, dispatcher.get_overload(signature))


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
    # numba would miss an edit to a kernel in another file that this one calls, and run stale code.
    with suppress(AttributeError):
        index = dispatcher._cache._cache_file
        folders = (Path(__file__).parent, Path(function.__code__.co_filename).parent)
        index._source_stamp = (index._source_stamp, *map(_digest, folders))
    return cast(F, dispatcher)


@cache
def _digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).digest()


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
