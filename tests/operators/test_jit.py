import os
import subprocess
import sys

import pytest

CALLEE = """
from streamsmash.operators.jit import subkernel

@subkernel
def inner():
    return {}
"""
CALLER = """
from callee import inner
from streamsmash.operators.jit import kernel

@kernel
def outer():
    return inner()

print(outer(), "cached" if outer.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "caller.py").write_text(CALLER)

    def run(value, **environment):
        (tmp_path / "code" / "callee.py").write_text(CALLEE.format(value))
        inherited = {name: each for name, each in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", tmp_path / "code" / "caller.py"]
        return subprocess.check_output(command, env=inherited | environment, text=True).strip()

    return run


def test_a_kernel_is_cached_until_one_that_it_calls_changes(run):
    assert [run(1), run(1), run(2)] == ["1 compiled", "1 cached", "2 compiled"]


def test_kernels_are_cached_where_neither_the_install_nor_the_home_can_be_written(run, tmp_path):
    # A file in a folder's place stops root too.
    blocked = tmp_path / "code" / "__pycache__"
    blocked.touch()
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert [run(1, **places), run(1, **places)] == ["1 compiled", "1 cached"]
