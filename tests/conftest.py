import gc
import os

import pytest
from hypothesis import settings

pytest_plugins = ["tests.broker.plugin"]

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

gc.set_threshold(50_000)  # as the program does


def pytest_configure(config):
    if config.pluginmanager.hasplugin("xdist"):
        config.pluginmanager.import_plugin("tests.scheduling")


@pytest.fixture(autouse=True, scope="module")
def _earlier_objects_frozen():
    """Spare each garbage collection a walk through numba, pandas and the collected tests."""
    gc.collect()
    gc.freeze()
