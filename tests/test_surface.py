from tests.surface import present, promised


def test_nothing_that_was_released_is_gone():
    assert not promised() - present(), "Users' programs rely on these. Keep them working."


def test_nothing_becomes_public_by_accident():
    assert not present() - promised(), "To keep these for ever, run: python -m tests.surface"
