"""Share work among the processor's cores. Kernels and numpy release the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MAX_THREADS = 16


def spread(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order."""
    done = in_shares(lambda share: [function(item) for item in share], items)
    return [result for share in done for result in share]


def in_shares(function: Callable[[Sequence[T]], R], items: Sequence[T]) -> list[R]:
    """`function` of each of a few slices that together make up the items, in order."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, len(items) // 2, _MAX_THREADS)
    if threads < 2:
        return [function(items)]
    size = -(-len(items) // (4 * threads))
    shares = [items[start : start + size] for start in range(0, len(items), size)]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, shares))
    finally:
        pool.shutdown(cancel_futures=True)
