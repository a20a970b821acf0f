"""Data smashing on arrays: numpy and numba, no I/O."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamsmash.operators.circuit import Circuit, smash
    from streamsmash.operators.counts import NgramCounter
    from streamsmash.operators.pfsa import Pfsa
    from streamsmash.operators.streams import Copy, FlatWhiteNoise, Invert, Sum
    from streamsmash.operators.zeta import deviation

__all__ = [
    "Circuit",
    "Copy",
    "FlatWhiteNoise",
    "Invert",
    "NgramCounter",
    "Pfsa",
    "Sum",
    "deviation",
    "smash",
]

# Loaded on first use, so that `operators.arrays` can be imported without numba.
_HOMES = {
    "Circuit": "circuit",
    "Copy": "streams",
    "FlatWhiteNoise": "streams",
    "Invert": "streams",
    "NgramCounter": "counts",
    "Pfsa": "pfsa",
    "Sum": "streams",
    "deviation": "zeta",
    "smash": "circuit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
