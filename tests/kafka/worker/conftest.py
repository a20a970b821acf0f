from contextlib import ExitStack

import pytest

from tests.kafka.worker.plant import Plant


@pytest.fixture
def make_plant(broker, tmp_path):
    with ExitStack() as plants:
        yield lambda **shape: plants.enter_context(Plant(broker, tmp_path, **shape))


@pytest.fixture
def plant(make_plant):
    """Three channels in one partition."""
    return make_plant()
