import os
import subprocess
import sys
from pathlib import Path

from hypothesis import settings

pytest_plugins = ["tests.broker.plugin"]

ROOT = Path(__file__).parent.parent

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile once, rather than at the same time in every process of a parallel run."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        subprocess.run([sys.executable, ROOT / "docker" / "compile_kernels.py"], check=True)
