import pytest


@pytest.fixture(autouse=True)
def no_reader_fails(caplog):
    """The decoder survives a reader's own fault, which must not pass for a proper refusal."""
    yield
    assert not [record for record in caplog.get_records("call") if record.exc_info]
