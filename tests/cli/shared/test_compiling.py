import numba

from streamsmash.cli.shared.compiling import announce_compiling


def test_compiling_is_announced_once_when_it_begins():
    said = []
    announce_compiling(said.append)
    assert said == []
    for step in (1, 2):
        assert numba.njit(lambda x: x + 1)(step) == step + 1
    assert said == ["Compiling kernels, once: half a minute or so."]
