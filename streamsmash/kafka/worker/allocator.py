"""Make glibc's allocator hand freed memory back. Other C libraries are left as they are.

Left alone, it keeps for each thread the most that the thread ever held. Checkpoints and backlogs
come to each in turn, so a worker that leaks nothing would still seem to grow for a long time.
"""

import ctypes
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call before threads start. It costs nothing, as Python's lock makes them take turns."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def trim() -> None:
    """Give the heap's free pages to the system."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)
