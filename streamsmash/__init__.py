"""Anomaly and similarity events for sensor streams, by data smashing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamsmash.analysis.comparison import compare, distance_matrix
    from streamsmash.detection.events import AnomalyEvent, SimilarityEvent
    from streamsmash.detection.library import Library
    from streamsmash.detection.monitor import Monitor
    from streamsmash.errors import InputError, StreamsmashError

__all__ = [
    "AnomalyEvent",
    "InputError",
    "Library",
    "Monitor",
    "SimilarityEvent",
    "StreamsmashError",
    "compare",
    "distance_matrix",
]

# Loaded on first use, so that `streamsmash --help` does not wait for numba.
_HOMES = {
    "AnomalyEvent": "detection.events",
    "InputError": "errors",
    "Library": "detection.library",
    "Monitor": "detection.monitor",
    "SimilarityEvent": "detection.events",
    "StreamsmashError": "errors",
    "compare": "analysis.comparison",
    "distance_matrix": "analysis.comparison",
    "read": "formats.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamsmash' has no attribute {name!r}")
    return getattr(import_module(f"streamsmash.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
