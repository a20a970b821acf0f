import subprocess
import sys

import numba

from streamsmash.cli.shared.compiling import announce_compiling


def test_compiling_is_announced_once_when_it_begins():
    said = []
    announce_compiling(said.append)
    assert said == []
    for step in (1, 2):
        assert numba.njit(lambda x: x + 1)(step) == step + 1
    assert said == ["Compiling kernels, once: a minute or so."]


def test_the_second_process_compiles_all_that_an_asset_needs_but_the_feeding_kernel():
    script = """
import numpy as np
from streamsmash import Monitor
from streamsmash.detection import later_kernels
from streamsmash.detection.kernels import feeding
from streamsmash.operators import kernel_cache

read, reading = [], kernel_cache.CacheEntry.read
kernel_cache.CacheEntry.read = lambda entry: read.append(entry._path.name) or reading(entry)
later_kernels.compile_all()
assert not feeding.take.signatures
del read[:]
samples = np.random.default_rng(0).normal(size=12_000)
monitor, times = Monitor(), 1.7e9 + np.arange(12_000)
monitor.feed("pump", samples, times)
monitor.feed_asset("fan", {"speed": samples, "flow": samples + samples[::-1] / 4}, times)
print(*(name for name in read if not name.startswith("feeding.")))
print(len(read))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["", "1"], done.stderr
