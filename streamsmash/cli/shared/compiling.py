"""Tell the user why the first command is slow, and share the compiling between two cores."""

import atexit
import functools
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress


def announce_compiling(say: Callable[[str], None]) -> None:
    """Say one line when numba first starts to compile. Kernels from the cache say nothing."""
    _on_first_compile(lambda: say("Compiling kernels, once: a minute or so."))


def share_compiling() -> None:
    """When numba first starts to compile, let a second process compile what is needed next.

    If that process fails or is late, this one compiles those kernels itself.
    """
    from streamsmash.analysis.threads import cores

    if cores() > 1:
        _on_first_compile(_start_compiler)


def _start_compiler() -> None:
    command = [sys.executable, "-P", "-m", "streamsmash.detection.later_kernels"]
    nothing = subprocess.DEVNULL
    with suppress(OSError):
        process = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
        atexit.register(process.kill)


def _on_first_compile(callback: Callable[[], None]) -> None:
    from streamsmash.operators.numba_compat import on_compile

    on_compile(functools.cache(callback))
